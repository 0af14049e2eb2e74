"""Under Student's t, an update weighs an extreme new period as the estimation would have."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import datarich as dr
from datarich import analysis
from datarich.posterior.filtering import drawn_path
from datarich.sampling.sample import Sample, StateDraws, history_of
from datarich.sampling.settings import choose_settings
from tests.analysis.forecasting.vintages import known_in, panel_of, point_on

MODEL = "var y; varexo e; model(linear); y = e; end; shocks; var e; stderr 1; end;"
DEGREES = 4.0


def fit_at(point, draws):
    """A fit whose draws are all at this point."""
    posterior, rng = point.posterior, np.random.default_rng(0)
    paths = (drawn_path(posterior, point.values, point.latent, rng) for _ in range(draws))
    parts = map(np.array, zip(*(history_of(posterior, *path) for path in paths), strict=True))
    return Sample(
        posterior,
        choose_settings(chains=1, draws=draws, seed=0),
        np.tile(point.values, (1, draws, 1)),
        {},
        StateDraws(np.zeros(draws, dtype=int), np.arange(draws), *parts),
        followers=np.tile(point.followers, (draws, 1)),
        state_scales=np.tile(point.latent, (draws, 1, 1)),
    )


def frame(last=None):
    values = np.random.default_rng(0).standard_normal(30).tolist() + ([last] if last else [])
    return pd.DataFrame({"x": values}, pd.period_range("2010Q1", periods=len(values), freq="Q"))


@pytest.mark.parametrize("value", [1.5, 12.0])
def test_a_new_period_is_weighed_as_quadrature_says(value):
    series = {"x": {"concept": "y", "error_sd": 1.0, "error_ar": 0}}
    panel = dr.Panel.from_frame(frame(), series, volatility={"errors": "student"})
    posterior = dr.Posterior(dr.parse_model(MODEL), panel)
    fit = fit_at(analysis.at(posterior, [DEGREES], scales=np.ones((30, 1))), 400)
    grid = np.linspace(-8, 8, 4001)
    weights = stats.norm.pdf(grid) * stats.t.pdf(value - grid, DEGREES)
    exact = grid @ weights / weights.sum()  # with a scale of 1 it would be value / 2
    found = analysis.news(fit, frame(value), target="y", period="2017Q3").attrs["after"]
    assert found == pytest.approx(exact, abs=0.1)


def test_news_adds_up_when_an_update_s_own_scales_are_revised():
    fit = fit_at(point_on(panel_of(known_in("2010-12"), "scaled")), 4)
    older, newer = known_in("2011-01"), known_in("2011-05")
    earlier = analysis.update(fit, older)
    at_once, in_two_steps = analysis.update(fit, newer), analysis.update(earlier, newer)
    np.testing.assert_allclose(in_two_steps.state_scales, at_once.state_scales, rtol=1e-6)
    assert (at_once.state_scales[:, -1] != 1).all()
    before, after = (
        analysis.forecast(x, 3)["series_mean"].sel(series="gdp", time=pd.Period("2011Q3")).item()
        for x in (earlier, at_once)
    )
    for by in ("release", "shock"):
        table = analysis.news(earlier, newer, target="gdp", period="2011Q3", by=by)
        assert table["impact"].sum() == pytest.approx(after - before, abs=1e-8)
