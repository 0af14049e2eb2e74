"""Forecasts, scores and news with shared errors and leading components, against a dense density."""

import numpy as np
import pytest
from scipy import stats

from datarich import analysis
from datarich.analysis.draws import parameter_draws
from datarich.analysis.forecasting.conditions import extended
from datarich.analysis.forecasting.impacts import InformationSet
from datarich.panel.panel import factors_in
from datarich.statespace.system import scales_of
from tests.analysis.forecasting.vintages import known_in, panel_of, point_on, truth
from tests.dense import space_at
from tests.dense_factors import DenseFactors, assert_normal, loadings_by_name
from tests.shared_errors import TABLES, own_data
from tests.statespace.problems import PANELS, made

NAMES, COLUMNS = ["x3", "x0", "x1", "x2"], [3, 0, 1, 2]
NORMAL = [x for x in PANELS if x != "scales"]
every_problem = pytest.mark.parametrize(
    ("panel", "table", "ends_early"),
    [(x, "both", early) for x in NORMAL for early in (0, 5)]
    + [("holes", table, 0) for table in list(TABLES)[1:]],
)


def by_name(point):
    return dict(zip(point.posterior.names, point.values, strict=True))


def forecast_and_dense(posterior, values, conditional, draws):
    """The draws (draw, period, series and variable), and their dense mean and covariance."""
    data = np.pad(own_data(posterior)[0], ((0, 4), (0, 0)), constant_values=np.nan)
    conditions, on_variables = None, None
    if conditional:  # one of which lies beyond the horizon
        conditions, on_variables = {"x1": [None, 3.0, None, 1.0], "a": [0.5]}, {(30, 3): 0.5}
        data[[31, 33], 1] = 3.0, 1.0
    dense = DenseFactors(posterior, values, later=4, data=data, conditions=on_variables)
    point = analysis.at(posterior, values)
    result = analysis.forecast(point, 3, conditions=conditions, series=NAMES, draws=draws)
    shown = slice(33 - result.sizes["time"], 33)
    both = np.concatenate([dense.series[shown, COLUMNS], dense.variables[shown, :5]], axis=1)
    mean, covariance = dense.conditional(both)
    mean += np.append(dense.level[COLUMNS], dense.steady_state[:5])
    drawn = np.concatenate([result["series_draws"], result["variable_draws"]], axis=1)
    return drawn.mT, mean, covariance


@every_problem
@pytest.mark.parametrize("conditional", [False, True])
def test_a_forecast_has_the_dense_mean(panel, table, ends_early, conditional):
    drawn, mean, _ = forecast_and_dense(*made(panel, table, ends_early)[:2], conditional, 2)
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=1e-7)


@pytest.mark.parametrize(
    ("panel", "ends_early", "conditional"),
    [("holes", 0, False), ("late starts and groups", 5, True), ("dated", 0, False)],
)
def test_a_forecast_has_the_dense_covariance(panel, ends_early, conditional):
    posterior, values, _ = made(panel, "both", ends_early)
    drawn, mean, covariance = forecast_and_dense(posterior, values, conditional, 3000)
    assert_normal(drawn[::2], mean, covariance)  # the others are their mirror images


def test_the_next_shocks_have_the_mean_that_the_last_leading_components_give():
    posterior, values, _ = made("complete", "both", 0)
    space, point = space_at(posterior, values), analysis.at(posterior, values)
    last = posterior.smooth(values).variables[-1]
    B = loadings_by_name(posterior, values)[0]
    shocks = B[:, 3:] @ factors_in(posterior.panel).factors[-1, 3:]
    expected = space.transition @ last[space.lagged] + space.impact @ shocks + space.steady_state
    found = analysis.forecast(point, 1, draws=2)["variable_mean"][:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert np.abs(shocks).max() > 0.05


@every_problem
def test_log_scores(panel, table, ends_early):
    posterior, values, _ = made(panel, table, ends_early)
    outcomes = np.random.default_rng(0).standard_normal((3, 4))
    outcomes[1, 2] = np.nan
    result = analysis.log_scores(
        analysis.at(posterior, values), dict(zip(NAMES, outcomes.T.tolist(), strict=True))
    )
    assert_scores(result, outcomes, DenseFactors(posterior, values, later=3))


def assert_scores(result, outcomes, dense):
    for t, outcome in enumerate(outcomes):
        mean, covariance = dense.conditional(dense.series[30 + t, COLUMNS])
        mean, seen = mean + dense.level[COLUMNS], np.isfinite(outcome)
        np.testing.assert_allclose(result["mean"][:, t], mean, atol=1e-7)
        np.testing.assert_allclose(result["sd"][:, t] ** 2, np.diag(covariance), rtol=1e-7)
        law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        assert result["joint_log_score"][t] == pytest.approx(law.logpdf(outcome[seen]), abs=1e-6)


@pytest.mark.parametrize("ends_early", [0, 5])
def test_under_students_t_given_the_future_scales(ends_early):
    """With one draw, a forecast and a score take the first scales that the seed 0 gives."""
    posterior, values, latent = made("scales", "both", ends_early)
    point = analysis.at(posterior, values, scales=latent)
    future = scales_of(parameter_draws(point).space).forecast(33, np.random.default_rng(0)).latent
    dense = DenseFactors(posterior, values, future[0], later=3)
    assert (future[0, 30:] != 1).all()
    outcomes = np.random.default_rng(0).standard_normal((3, 4))
    given = dict(zip(NAMES, outcomes.T.tolist(), strict=True))
    assert_scores(analysis.log_scores(point, given, draws=1), outcomes, dense)
    found = analysis.forecast(point, 3, series=NAMES, draws=2)["series_draws"][..., -3:]
    found = found.mean("draw").T
    expected = dense.conditional(dense.series[30:, COLUMNS])[0] + dense.level[COLUMNS]
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_under_students_t_a_mean_has_no_error_from_the_future_scales():
    posterior, values, latent = made("scales", "both", 0)
    degrees = [x for name, x in values.items() if "_dof[" in name]
    means = [stats.gamma(x / 2, scale=2 / x).expect(lambda w: w**-0.5) for x in degrees]
    dense = DenseFactors(posterior, values, np.vstack([latent, *[means] * 3]), later=3)
    point = analysis.at(posterior, values, scales=latent)
    result = analysis.forecast(point, 3, series=NAMES, draws=120)
    series = dense.conditional(dense.series[30:, COLUMNS])[0] + dense.level[COLUMNS]
    np.testing.assert_allclose(result["series_mean"][:, -3:].T, series, atol=1e-7)
    variables = dense.conditional(dense.variables[30:])[0] + dense.steady_state
    np.testing.assert_allclose(result["variable_mean"][:, -3:].T, variables, atol=1e-7)


@pytest.fixture(scope="module")
def old():
    return point_on(panel_of([x[:"2010"] for x in truth()], "factors"))


def test_a_band_in_original_units_allows_for_the_errors_of_the_means():
    """All but `cpi` lose their means, so each path adds a linear map of a simulated sample."""
    point = point_on(panel_of(known_in("2010-12"), "factors"))
    dense, end = DenseFactors(point.posterior, by_name(point), later=3), 64
    gains = np.array([dense.weights(x) for x in dense.series[end:, 2]])
    demeaned = [0, 2, 3, 4]
    seen = dense.seen[:, demeaned]
    errors = np.einsum("ti,tin->in", seen / seen.sum(axis=0), dense.series[:, demeaned])
    added = (gains[..., demeaned].sum(axis=1) - [0, 1, 0, 0]) @ errors
    own, transformed = (
        analysis.forecast(point, 3, series="rate", draws=600, units=units)["series_draws"][:, 0]
        for units in ("original", "transformed")
    )
    mean = truth()[1]["rate"]["1995":"2010"].iloc[2::3].mean()
    assert_normal((own - transformed).to_numpy()[::2], mean, added @ added.T)


VINTAGES = {
    "complete": lambda: [x[:"2011-06"] for x in truth()],
    "one month": lambda: known_in("2011-01"),
    "ragged": lambda: known_in("2011-06"),
}


@pytest.mark.parametrize("kind", ["factors", "scaled"])
@pytest.mark.parametrize("newer", VINTAGES)
def test_an_update_has_the_dense_likelihood_and_forecast(newer, kind):
    later = analysis.update(point_on(panel_of(known_in("2010-12"), kind)), VINTAGES[newer]())
    posterior, latent = later.posterior, later.latent
    assert factors_in(posterior.panel).leading
    assert factors_in(posterior.panel).imputation_variances.any() == (newer != "complete")
    dense = DenseFactors(posterior, by_name(later), latent, later=2)
    found = posterior.log_likelihood(later.values, latent)
    assert found == pytest.approx(dense.log_likelihood(), abs=1e-7)
    if kind == "factors":
        found = analysis.forecast(later, 2, draws=2)["series_mean"].T
        expected = dense.conditional(dense.series[-len(found) :, :5])[0] + dense.level[:5]
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("target", ["gdp", "a"])
@pytest.mark.parametrize("newer", VINTAGES)
def test_news_has_the_dense_weights_and_expectations(old, newer, target):
    later = analysis.update(old, VINTAGES[newer]())
    sets, denses = [], []
    for point in (old, later):
        more = 68 - len(point.posterior.panel.data)
        denses.append(DenseFactors(point.posterior, by_name(point), later=more))
        longer = extended(point.posterior, more, None).panel
        sets.append(InformationSet(parameter_draws(old), np.ones(1), longer, target, 67))
    before, after = (x.series[67, 0] if target == "gdp" else x.variables[67, 3] for x in denses)
    effects, expected = sets[1].effects_since(sets[0])
    weights = np.hstack([effects.weights, effects.factor_weights])
    np.testing.assert_allclose(weights, denses[1].weights(after), atol=1e-7)
    cells = np.concatenate([denses[0].series, denses[0].factors], axis=1)
    means = denses[0].conditional(cells[64:])[0]
    means[:, :5] += denses[0].level[:5]
    new = denses[1].seen[64:]
    np.testing.assert_allclose(expected[64:][new], means[new], atol=1e-7)

    revision = denses[1].conditional(after)[0] - denses[0].conditional(before)[0]
    for by in ("release", "shock"):
        table = analysis.news(old, VINTAGES[newer](), target=target, period="2011Q4", by=by)
        assert table["impact"].sum() == pytest.approx(revision, abs=1e-8)


def test_news_adds_up_when_a_complete_period_follows_one_that_stays_imputed():
    """The old forecast let h(t) follow the imputed h(t−1). Once h(t) is data, the two are apart."""
    files = known_in("2011-03")
    files[1].loc["2011-03", [f"i{j}" for j in range(8)]] = np.nan
    earlier = analysis.update(point_on(panel_of(known_in("2010-12"), "factors")), files)
    newer = VINTAGES["complete"]()
    newer[1].loc["2011-03", [f"i{j}" for j in range(8)]] = np.nan
    variances = factors_in(analysis.update(earlier, newer).posterior.panel).imputation_variances
    assert variances[-2:, -1].astype(bool).tolist() == [True, False]
    table = analysis.news(earlier, newer, target="gdp", period="2011Q4")
    revision = table.attrs["after"] - table.attrs["before"]
    assert table["impact"].sum() == pytest.approx(revision, abs=1e-9)
