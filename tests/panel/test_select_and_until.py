"""`until` and `select` give the panel that one would have written directly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.panel.panel import factors_in, stated_by, with_stated

DATES = pd.period_range("2000Q1", periods=60, freq="Q", name="date")
DATA = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 6)), DATES, list("yxabcd"))
DATA["copy"] = DATA["x"] + 0.01 * np.random.default_rng(1).standard_normal(60)
ANCHORS = {"y": "y", "x": "x"}


def panel_of(names, data=DATA, **keys):
    return dr.Panel.from_frame(data, {name: ANCHORS.get(name, {}) for name in names}, **keys)


def assert_same(panel, direct):
    assert dict(panel.series) == dict(direct.series)
    pd.testing.assert_frame_equal(panel.data, direct.data)
    factors = [getattr(factors_in(x), "factors", np.zeros(0)) for x in (panel, direct)]
    np.testing.assert_array_equal(*factors)


@pytest.mark.parametrize("last", ["2002Q2", "2009Q4"])
@pytest.mark.parametrize(
    ("names", "information"),
    [("yabc", None), (["y", "x", "a", "b", "c", "copy"], None), ("yx", {})],
)
def test_until_is_the_panel_with_that_sample(names, information, last):
    stored = dr.Panel.from_json(panel_of(names, information=information).to_json())
    direct = panel_of(names, information=information, sample=["2000Q1", last])
    assert_same(stored.until(last), direct)
    assert (factors_in(direct) is None) == (last == "2002Q2")


@pytest.mark.parametrize(
    "names", ["ya", "yab", "yabc", ["y", "a", "b", "copy"], ["y", "x", "copy"]]
)
def test_select_is_the_panel_with_those_series(names):
    whole = panel_of(DATA)
    assert not whole.series["copy"].feedback
    assert_same(dr.Panel.from_json(whole.to_json()).select(list(names)), panel_of(names))


def test_a_group_cut_to_one_series_is_no_group():
    assert_same(panel_of("yab").select(["y", "a"]), panel_of("ya"))


def test_a_model_file_s_sample_is_as_the_panel_s_own():
    model = dr.parse_model(
        """var y; varexo e; model(linear); y = 0.5*y(-1) + e; end;
        shocks; var e; stderr 1; end; varobs y; estimation(nobs=10, prefilter=1);"""
    )
    direct = panel_of("yabc", sample=["2000Q1", "2002Q2"], defaults={"transform": ["demean"]})
    assert_same(dr.Posterior(model, panel_of("yabc")).panel, direct)


def test_leaving_out_series_with_no_feedback_keeps_the_likelihood():
    """Though the two that are left would be an error group, if they were written alone."""
    whole = panel_of(["y", "x", "a", "b", "copy"])
    assert whole.select(whole.series).to_json() == whole.to_json()
    heard = whole.select(["y", "x", "a", "b"])
    assert all(one == whole.series[name] for name, one in heard.series.items())
    assert factors_in(heard) is factors_in(whole) is not None


def test_the_series_of_an_earlier_release_stay_where_they_are():
    whole = panel_of("yabc")
    stated = replace(stated_by(whole), routing=None)
    assert with_stated(whole, stated).select(["y", "a"]).series["a"] == whole.series["a"]
