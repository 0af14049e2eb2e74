"""The ranking of information series by how close they come to an anchor, and its notice."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import datarich as dr
from datarich.errors import NearDuplicateWarning
from datarich.panel.factors.duplicates import closest_series
from datarich.panel.series import in_factors
from tests.panel.samples import random_frame

pytestmark = pytest.mark.filterwarnings("error")
NOISE = random_frame(120, ["y", *"abcdefghijklmn"], seed=3)


def panel_of(frame, **table):
    information = {"data": frame.drop(columns="y"), **table}
    return dr.Panel.from_frame(frame[["y"]], {"y": "y"}, information=information)


def noticed(frame, **table):
    with pytest.warns(NearDuplicateWarning) as caught:
        panel = panel_of(frame, **table)
    (notice,) = caught
    return panel, str(notice.message)


def ranking_of(panel):
    return closest_series(panel.data.to_numpy(), list(panel.series.values()))


def correlated(y, noise, correlation):
    """Return a series with exactly this sample correlation with y."""
    rest = noise - y * noise.cov(y) / y.var()
    return correlation * y / y.std() + np.sqrt(1 - correlation**2) * rest / rest.std()


def persistent(frame, rho):
    return frame.apply(lambda x: lfilter([1], [1, -rho], x))


def test_series_on_both_sides_of_the_rule_for_leaving_out_are_ranked():
    wanted = {"a": 0.9, "b": -0.977, "c": 0.981}
    frame = NOISE.assign(**{x: correlated(NOISE.y, NOISE[x], r) for x, r in wanted.items()})
    panel, notice = noticed(frame)
    assert re.findall(r"(\w+) with y \((\S+), \S+; (.+?)\)", notice) == [
        ("c", "0.981", "left out"),
        ("b", "-0.977", "kept"),
        ("a", "0.900", "kept"),
    ]
    assert "`exclude`" in notice and "shared = true" in notice
    assert [x for x, one in panel.series.items() if not in_factors(one)] == ["y", "c"]
    _, notice = noticed(frame, errors="independent")
    assert notice.count("; in the likelihood)") == 3 and "factors" not in notice
    assert len(panel_of(frame, exclude=list(wanted)).series) == 12
    assert len(panel_of(frame, feedback=False).series) == 15


@pytest.mark.parametrize("rho", [0, 0.9, 0.97])
def test_a_close_series_is_named_though_none_is_left_out(rho):
    frame = persistent(NOISE, rho)
    panel, notice = noticed(frame.assign(a=correlated(frame.y, NOISE.a, 0.977)))
    assert re.search(r"changes: a with y \(0.977, \S+; kept\)\. ", notice)
    assert in_factors(panel.series["a"])


def test_a_copy_is_found_in_levels_or_in_growth():
    y = NOISE.y
    frame = NOISE.assign(a=y.diff() + 0.4 * NOISE.a, b=y.cumsum(), c=y + np.arange(120) / 10)
    frame.iloc[:30, 1] = np.nan
    panel, _ = noticed(frame)
    top = ranking_of(panel).iloc[:3].sort_index()
    assert list(top["closest"]) == ["the change in y", "y as its change", "y"]
    pairs = [(frame.a, y.diff()), (frame.b.diff(), y), (frame.c, y)]
    assert_allclose(top["correlation"], [a.corr(b) for a, b in pairs])
    assert_allclose(top["of changes"], [a.diff().corr(b.diff()) for a, b in pairs])


def test_the_notice_names_the_closest_ten_and_the_ranking_has_all():
    frame = (0.3 * NOISE).add(NOISE.y, axis=0).assign(y=NOISE.y)
    panel, notice = noticed(frame)
    both = pd.concat([frame.corr().y, frame.diff().corr().y], axis=1).drop("y")
    expected = list(both.max(axis=1).sort_values(ascending=False).index)
    assert list(ranking_of(panel).index) == expected
    assert re.findall(r"(\w+) with y", notice) == expected[:10]


def test_a_series_that_is_merely_informative_gets_no_notice():
    ranking = ranking_of(panel_of(NOISE.assign(a=correlated(NOISE.y, NOISE.a, 0.6))))
    assert list(ranking.index[ranking["beyond chance"]]) == ["a"]


def test_a_series_in_its_anchors_error_group_gets_no_notice():
    series = {"y": {"concept": "y", "error_group": "g"}, "a": {"error_group": "g"}}
    panel = dr.Panel.from_frame(NOISE.assign(a=NOISE.y + 0.3 * NOISE.a), series)
    assert ranking_of(panel).empty


@pytest.mark.parametrize("periods", [20, 120])
@pytest.mark.parametrize(("rho", "drift"), [(0, 0), (0.9, 0), (1, 0), (1, 1)])
def test_unrelated_series_get_no_notice_however_persistent(periods, rho, drift):
    for seed in range(5):
        frame = random_frame(periods, ["y", *(f"x{i}" for i in range(60))], seed)
        ranking = ranking_of(panel_of(persistent(frame + drift, rho)))
        assert len(ranking) == 60 and not ranking["beyond chance"].any()
