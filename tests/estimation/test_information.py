"""Information series with correlated errors, from the estimation to the placebo.

False alarms are under 1 in 1,000, by `tests/chance.py`. Each limit is over three sds from its
statistic's mean across four seeds. The fits that confirm a failure are no longer than the first,
since the placebo must find them too short for a verdict.
"""

from functools import cache

import numpy as np
import pytest

import datarich as dr
from datarich.cli import main
from datarich.errors import DatarichWarning, FitError
from datarich.posterior.posterior import density_of
from datarich.sampling.gibbs import no_feedback as followers
from datarich.sampling.gibbs.series_step import SeriesStep
from tests.chance import trials
from tests.shared_errors import MODEL, informative

QUIET = {"workers": 1, "progress": False}
SHORT = {"chains": 2, "warmup": 60, "draws": 150, "seed": 1} | QUIET
ANCHORS = ["y", "pi", "r"]


@cache
def fits_on(seed):
    panel, world = informative(0, factors=4)
    small, large = (
        dr.estimate(MODEL, x, **SHORT | {"seed": seed}) for x in (panel.select(ANCHORS), panel)
    )
    return small, large, world


@pytest.fixture
def fits():
    return fits_on(next(trials()).seed)


def test_the_series_bring_the_shock_that_they_see_nearer_to_the_truth():
    for trial in trials():
        with trial:
            *both, world = fits_on(trial.seed)
            without, now = (
                np.std(
                    fit.smoothed_shocks("e_a").sel(statistic="mean")[0] - world.shocks["e_a"].values
                )
                for fit in both
            )
            assert now < 0.85 * without
            sources = both[1].information_sources().sel(statistic="mean")
            assert sources["revealed"].idxmax() == "e_a"
            strongest = sources["correlation"].sel(shock="e_a").to_series().nlargest(5).index
            assert set(strongest) <= {f"i{j}" for j in range(10)}


def test_every_raw_series_gets_every_result(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    fit = dr.load_fit(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fit.followers, fits[1].followers)
    means = fit.summary()["mean"]
    seeing, blind = (np.mean([means[f"loading[i{j},a]"] for j in x]) for x in ([0, 1, 2], [20, 21]))
    assert seeing > 2 * abs(blind) and "error_sd[i29]" in fit.prior_posterior().index
    parts = fit.historical_decomposition(series="i0").sel(statistic="mean").sum("component")
    np.testing.assert_allclose(parts[0], fit.panel.data["i0"], atol=1e-8)
    assert fit.impulse_responses(2, series="i0", shocks="e_a").sel(statistic="lower").min() > 0
    assert fit.forecast(4, series="i0", draws=20)["series_sd"].min() > 0
    assert dr.plot.priors(fit, "loading[i0,a]").axes and dr.plot.traces(fit, "error_sd[i0]").axes
    page = dr.report([fits[0], fit], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the factors reveal" in page and "There is no figure" not in page
    assert dr.compare(fits[0], fit).marginal_likelihoods()["group"].tolist() == [1, 1]


def distance_from_the_cut_posterior(fit, rng):
    """Between two far-apart histories, each draw must be as if its own history had always held.

    It is the root mean square of the means' errors, in the sds that independent draws would give.
    """
    posterior = fit.posterior
    first = posterior.smooth(fit.draws[0, -1], rng).concepts
    paths = [first, np.roll(first, 40, axis=0)]
    step, values, long = (
        SeriesStep(density_of(posterior).no_feedback),
        density_of(posterior).no_feedback_medians,
        [],
    )
    for _ in range(1600):
        long.append(values := step.draw(values, first, rng))
    mean, sd = np.mean(long[100:], axis=0), np.std(long[100:], axis=0)
    draws = followers.draw_no_feedback(posterior, paths * 200, rng)[::2]
    return np.sqrt(len(draws) * np.mean(((draws.mean(axis=0) - mean) / sd) ** 2))


@pytest.mark.parametrize(("passes", "enough"), [(followers.PASSES, True), (1, False)])
def test_short_chains_sample_the_cut_posterior(fits, passes, enough, monkeypatch):
    monkeypatch.setattr(followers, "PASSES", passes)
    for trial in trials():
        with trial:
            distance = distance_from_the_cut_posterior(fits[1], np.random.default_rng(trial.seed))
            assert (distance < 1.3) == enough


def test_series_without_feedback_join_a_finished_fit(fits, tmp_path):
    small, panel = fits[0], informative(0, feedback=False)[0]
    with pytest.warns(DatarichWarning, match="draws of .* are kept"):
        fit = dr.estimate(MODEL, panel, start=small, out=tmp_path / "fit.nc", **QUIET)
    np.testing.assert_array_equal(fit.draws, small.draws)
    np.testing.assert_allclose(fit.states.shocks, small.states.shocks, atol=1e-7)
    assert fit.fitted_series("i0")["fitted"].std() > 0.2
    longer = dr.estimate(MODEL, panel, out=tmp_path / "fit.nc", resume=True, draws=160, **QUIET)
    np.testing.assert_array_equal(longer.draws[:, :150], small.draws)
    other = dr.estimate(MODEL, panel.until("2015Q4"), start=small, **SHORT)
    assert not np.isin(other.draws, small.draws).any()
    with pytest.raises(FitError, match="no information series that tell"):
        dr.placebo(fit)


def test_the_placebo_tells_the_two_treatments_apart():
    for trial in trials():
        with trial:
            small, large, _ = fits_on(trial.seed)
            result = dr.placebo(large, 50, without=small, **QUIET)
            assert list(result.fits) == ["without", "actual", "moved 50"]
            ratios = result.shocks.loc["e_a", "band_ratio"]
            assert ratios["actual"] < 0.85 and ratios["moved 50"] == pytest.approx(1, abs=0.07)
            assert result.shocks["correlation", "moved 50"].min() > 0.93
            assert not result.passed and "NO VERDICT" in str(result)
            panel = informative(0, count=9, errors="independent")[0]
            independent = dr.estimate(MODEL, panel, **SHORT | {"seed": trial.seed})
            harmed = dr.placebo(independent, 50, without=small, **QUIET)
            assert harmed.shocks["correlation", "moved 50"].min() < 0.9 and harmed.faults
            assert 'errors = "correlated"' in harmed.message
    with pytest.raises(FitError, match=r"is not .* without its information series"):
        dr.placebo(large, without=independent)


def test_the_command(fits, tmp_path, capsys):
    fits[1].save(path := tmp_path / "fit.nc")
    short = ["--draws", "10", "--warmup", "10", "--workers", "1", "--out", str(tmp_path / "out")]
    assert main(["placebo", str(path), "--shifts", "30,60", *short]) == 0
    assert "moved 60" in capsys.readouterr().out
    made = {file.name for file in (tmp_path / "out").iterdir()}
    assert made == {"without.nc", "moved_30.nc", "moved_60.nc", "report.html"}
    for shifts, message in (("ten", "whole numbers"), ("120", "from 1 to 119")):
        assert main(["placebo", str(path), "--shifts", shifts]) == 2
        assert message in capsys.readouterr().err
