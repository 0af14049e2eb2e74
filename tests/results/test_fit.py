import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import datarich as dr
from datarich.errors import DatarichWarning, FitError
from tests.dense import SMALL_MODEL
from tests.results.fits import ANCHORS, jittered, rich_fit, simulated, small_fit


@pytest.mark.filterwarnings("error")
def test_a_converged_summary_is_silent_and_is_the_callers_own():
    fit = small_fit()
    table = fit.summary()
    assert list(table) == ["mean", "sd", "q05", "q95", "ess", "rhat", "geweke", "ess_tail"]
    assert table["mean"].to_numpy() == pytest.approx(fit.draws.mean(axis=(0, 1)))
    table["mean"] = 0.0
    assert fit.summary()["mean"].all()
    assert repr(fit).endswith("2 × 1,000 draws, converged>")


def test_chains_that_disagree_are_said_not_to_have_converged():
    draws = small_fit().draws.copy()
    draws[0, :, 1] += 0.1
    fit = replace(small_fit(), draws=draws)
    with pytest.warns(DatarichWarning, match="NOT CONVERGED.*phi"):
        fit.summary()
    assert "NOT CONVERGED" in repr(fit)


def test_smoothed_draws_obey_the_model_and_include_the_steady_state():
    fit = small_fit()
    paths = fit.smoothed()
    assert list(paths) == [*fit.model.variables, *fit.model.shocks]
    assert paths["g"].dims == ("draw", "time")
    assert paths.indexes["time"].equals(fit.panel.data.index)
    g, shock = paths["g"].to_numpy(), paths["e_g"].to_numpy()
    np.testing.assert_allclose(g[:, 1:], 0.5 * g[:, :-1] + shock[:, 1:], atol=1e-10)
    banded = fit.smoothed_variables("pi").sel(statistic="mean")[0]
    np.testing.assert_allclose(paths["pi"].mean("draw"), banded, atol=1e-10)


def test_prior_against_posterior():
    row = small_fit().prior_posterior().loc["phi"]
    ends = stats.norm(1.6, 0.15).ppf([0.05, 0.95])
    assert [row["prior_q05"], row["prior_q95"]] == pytest.approx(ends)
    assert row["narrowing"] == pytest.approx(1 - 0.9 * 0.016 * 1.6 / np.ptp(ends), abs=0.002)


def test_methods_are_the_analysis_functions():
    fit = small_fit()
    assert fit.moments("y", hp=1600).identical(dr.analysis.moments(fit, "y", hp=1600))
    assert fit.forecast.__doc__ == dr.analysis.forecast.__doc__


def test_comparison_stacks_other_models_and_samples_with_gaps():
    other = SMALL_MODEL.replace("var y", "var gap y").replace("a = rho_a", "gap = y - a; a = rho_a")
    later = simulated(ANCHORS, other, pd.period_range("1995Q1", periods=30, freq="Q"), name="later")
    paths = dr.compare(small_fit(), later).smoothed_variables(["y", "gap"])
    assert paths.dims == ("fit", "variable", "time", "statistic")
    assert paths.sizes["time"] == 50
    own = paths.sel(fit="later", variable="gap").dropna("time")
    np.testing.assert_array_equal(own, later.smoothed_variables("gap")[0])
    assert paths.sel(fit="small", variable="gap").isnull().all()


def test_comparison_tables_and_labels(tmp_path):
    twin = jittered(small_fit().posterior, name="small", seed=1)
    comparison = dr.compare([small_fit(), twin, rich_fit()])
    assert list(comparison.fits) == ["small", "small (2)", "rich"]
    assert comparison.posteriors().loc["loading[cpi]"].notna().sum() == 4
    assert comparison.band_ratios().loc[("variable", "y"), "rich"] < 1
    rich_fit().save(tmp_path / "rich.nc")
    table = dr.compare({"A": small_fit(), "B": tmp_path / "rich.nc"}).marginal_likelihoods()
    assert "adds the series" in table.loc["B", "note"]


def test_comparison_refusals():
    with pytest.raises(FitError, match="at least two"):
        dr.compare(small_fit())
    with pytest.raises(FitError, match="not a Model"):
        dr.compare(small_fit(), small_fit().model)
    with pytest.raises(FitError, match='Did you mean "e_a"'):
        dr.compare(small_fit(), rich_fit()).smoothed_shocks("e_A")


def test_variables_named_like_dimensions(tmp_path):
    text = re.sub(r"\ba\b", "time", SMALL_MODEL).replace("e_g", "draw")
    fit = simulated(ANCHORS, re.sub(r"\bg\b", "chain", text))
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(DatarichWarning, match="name of a dimension"):
        paths = dr.load_fit(tmp_path / "fit.nc").smoothed()
    usual = simulated(ANCHORS).smoothed()
    for name, as_usual in {"time_": "a", "draw_": "e_g", "chain": "g"}.items():
        np.testing.assert_array_equal(paths[name], usual[as_usual])
