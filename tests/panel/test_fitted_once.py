"""A panel keeps what was fitted to it, and an update only applies that."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from datarich.errors import PanelError
from datarich.panel import Panel
from datarich.panel.factors import components
from datarich.panel.factors.winsorising import Scaler
from datarich.panel.original_units import OriginalUnits
from datarich.panel.panel import factors_in, imputation_variances_in, stated_by
from datarich.panel.pipeline import fit_pipeline
from datarich.panel.replaced_data import with_shifted_information
from datarich.panel.transforms import TRANSFORMS, Difference
from datarich.panel.vintages.releases import Effects, Snapshot, releases
from datarich.panel.vintages.updates import Updater
from datarich.panel.vintages.vintage import vintage_of
from tests.panel.newer_data import updated_panel

NAMES = [*TRANSFORMS, *"abcdefgh"]
SHOCKS = np.random.default_rng(0).normal(size=(188, len(NAMES) + 1))
NEWER = pd.DataFrame(
    100 * np.exp(0.01 * np.cumsum(SHOCKS[:, 1:] + SHOCKS[:, :1], axis=0)),
    pd.period_range("1990-01", periods=188, freq="M"),
    NAMES,
)
OLDER = NEWER[:180]
SERIES = {name: {"concept": f"x_{name}", "transform": [name]} for name in TRANSFORMS}
TABLE = {"transform": ["log", "diff"]}
KEYS = {
    "factors": {"information": TABLE | {"leading": 2}},
    "components": {"information": TABLE | {"components": 2, "errors": "independent"}},
    "winsorised": {
        "information": TABLE | {"components": 3, "leading": 2},
        "volatility": {"shocks": "student"},
    },
}


def panel_of(case, series=SERIES):
    return Panel.from_frame(OLDER, series, frequency="quarterly", **KEYS[case])


def updated(panel):
    return updated_panel(panel, NEWER)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_transform_has_its_inverse_and_its_slopes(name):
    whole = NEWER["a"].to_numpy()[:50]
    pipeline, sample = fit_pipeline(whole[:40], [name], 1, "Q", str)
    values = pipeline.apply(whole)
    assert_array_equal(values[1:40], sample)
    known = np.where(np.arange(50) < 40, whole, np.nan)
    assert_allclose(pipeline.invert(values[None, 40:], known, 40)[0], whole[40:], rtol=1e-12)

    other, weights = NEWER["b"].to_numpy()[:50], np.append(0, SHOCKS[:49, 0])
    change = weights[1:] @ (pipeline.apply(other) - values)[1:]
    assert pipeline.pullback(whole, other, weights) @ (other - whole) == pytest.approx(
        change, 1e-10
    )


@pytest.mark.parametrize("case", KEYS)
def test_a_stored_panel_is_updated_with_nothing_fitted_again(case, monkeypatch):
    panel = panel_of(case)
    expected, text = updated(panel), panel.to_json()

    def refuse(*_, **__):
        raise AssertionError("something was fitted again")

    for kind in (*TRANSFORMS.values(), Scaler):
        monkeypatch.setattr(kind, "fit", refuse)
    monkeypatch.setattr(components, "principal_components", refuse)
    with pytest.raises(AssertionError, match="fitted again"):
        panel_of(case)

    stored = Panel.from_json(text)
    update = updated(stored)
    assert update.to_json() == expected.to_json()
    assert_array_equal(update.data[: len(panel.data)], panel.data)
    assert imputation_variances_in(update)[-1].all()
    assert OriginalUnits(update, "hp", 63).values[61] == pytest.approx(NEWER["hp"][183:186].mean())

    fitted = Updater(stored, len(update.data))
    stages = [Snapshot.of(fitted, x) for x in (vintage_of(stored), vintage_of(update))]
    ones = np.ones(update.data.shape)
    on_factors = np.ones_like(getattr(factors_in(update), "factors", 0.0))
    table = releases(fitted, *stages, Effects(ones, ones, on_factors, 1.0), revised=False)
    assert len(table) == NEWER[180:].size


def test_an_update_uses_the_mean_that_was_stored():
    panel = panel_of("factors")
    document = json.loads(panel.to_json())
    [[mean]] = document["fitted"][0]["pipelines"][NAMES.index("demean")]
    assert mean == pytest.approx(OLDER["demean"].mean())
    document["fitted"][0]["pipelines"][NAMES.index("demean")] = [[mean + 5]]
    gap = updated(panel).data - updated(Panel.from_json(json.dumps(document))).data
    assert_allclose(gap["demean"][-3:], 5)


def test_a_new_transform_needs_only_its_class(monkeypatch):
    @dataclass(frozen=True)
    class OverAYear(Difference):
        name = "over_a_year"
        lag = 4

    monkeypatch.setitem(TRANSFORMS, "over_a_year", OverAYear)
    series = {"a": {"concept": "y", "transform": ["over_a_year"]}}
    panel = Panel.from_json(Panel.from_frame(OLDER, series, frequency="quarterly").to_json())
    levels = NEWER["a"][:186].to_numpy().reshape(-1, 3).mean(axis=1)
    changes = levels[4:] - levels[:-4]
    assert_allclose(updated(panel).data["a"][:-1], changes)
    restored = OriginalUnits(panel, "a", len(changes)).restore(changes[None, -2:], len(changes) - 2)
    assert_allclose(restored[0], levels[-2:])


def test_a_table_with_no_series_left_does_not_stop_an_update():
    late = OLDER.copy()
    late.loc[:"2003-12", list("abcdefgh")] = np.nan
    panel = Panel.from_frame(late, SERIES, frequency="quarterly", information=TABLE).until("2002Q4")
    assert list(updated(panel).series) == list(SERIES)


def test_factors_that_were_moved_in_time_cannot_be_updated():
    panel = with_shifted_information(panel_of("factors"), 7)
    with pytest.raises(PanelError, match="factors cannot be made again"):
        Snapshot.of(Updater(panel, len(panel.data)), vintage_of(panel))


def earlier_panel_of(case):
    keys = KEYS[case]
    if case != "components":
        keys = keys | {
            "information": {k: x for k, x in keys["information"].items() if k != "leading"}
        }
    return Panel.from_frame(OLDER, SERIES, frequency="quarterly", **keys)


def in_format_3(panel):
    """Write a panel's document as a release that kept nothing fitted did."""
    document = json.loads(panel.to_json()) | {"format_version": 3}
    del document["volatility"]["constant"]
    if factors := document["factors"]:
        keys = ("names", "factors", "sizes", "correlations")
        document["surprises"] = {key: factors[key] for key in keys}
    for key in ("fitted", "factors", "base", "imputation_variances"):
        del document[key]
    return document


@pytest.mark.parametrize("case", KEYS)
def test_an_earlier_format_gets_its_fitted_parts(case):
    panel = earlier_panel_of(case)
    migrated = Panel.from_json(json.dumps(in_format_3(panel)))
    assert_array_equal(migrated.data, panel.data)
    new, expected = updated(migrated), updated(panel)
    assert_allclose(new.data, expected.data, rtol=0, atol=1e-11)
    if case != "components":
        assert_allclose(factors_in(new).factors, factors_in(expected).factors, rtol=0, atol=1e-11)


def test_an_earlier_format_opens_even_if_it_cannot_be_fitted_again():
    panel = earlier_panel_of("factors")
    document = in_format_3(panel)
    document["blocks"][0]["steps"][0] = ["demean", "log"]
    migrated = Panel.from_json(json.dumps(document))
    assert_array_equal(migrated.data, panel.data)
    with pytest.raises(PanelError, match=r"transforms of log cannot be fitted.*Estimate again"):
        updated(migrated)


def test_the_earliest_formats_count_their_sample_as_stated():
    document = in_format_3(earlier_panel_of("factors"))
    del document["stated"]
    stated = stated_by(Panel.from_json(json.dumps(document)))
    assert stated.start and stated.end and not stated.from_varobs
    assert stated.series == tuple(name for name in SERIES if name != "standardize")
