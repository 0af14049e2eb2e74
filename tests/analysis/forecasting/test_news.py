"""Updates and news: against statsmodels, a dense Gaussian density, and the forecasts themselves."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

import datarich as dr
from datarich.analysis import forecast, news, update
from datarich.errors import DatarichWarning, EstimationError, FitError, PanelError
from datarich.panel.panel import factors_in, imputation_variances_in
from datarich.results.fit import Fit
from tests.analysis.forecasting.vintages import KINDS, known_in, panel_of, point_on, truth
from tests.analysis.samples import sample_near, small_posterior, statsmodels_smoother
from tests.dense import space_at
from tests.dense_factors import DenseFactors

OLD = known_in("2010-12")


def changed(month):
    """New months, revised values and one that is withdrawn."""
    quarterly, monthly = known_in(month)
    quarterly.iloc[-3] *= 1.003
    monthly.loc["2010-05":"2010-07"] *= 1.001
    monthly.loc["2005-03", "jobs"] = np.nan
    return [quarterly, monthly]


def mean_of(source, name, period):
    kind, key = (
        ("series",) * 2 if name in source.posterior.panel.series else ("variable", "variables")
    )
    found = forecast(source, 4, **{key: name})[f"{kind}_mean"]
    return found.sel({kind: name, "time": pd.Period(period)}).item()


def in_statsmodels(system, data):
    filled = statsmodels_smoother(system, data.to_numpy())[0].model
    model = MLEModel(data, filled.k_states, k_posdef=filled.k_posdef, initialization="stationary")
    for name in ("design", "obs_intercept", "transition", "selection", "state_cov"):
        model[name] = filled[name]
    model.ssm.tolerance = 0
    return model.smooth([])


@pytest.mark.parametrize("seed", range(3))
def test_news_is_statsmodels(seed):
    series, rng = {"a": "y", "b": "pi", "c": "r", "d": "y"}, np.random.default_rng(seed)
    posterior, values = small_posterior(series, 60)
    new = dr.analysis.simulate_panel(posterior, values, seed=seed).data.copy()
    new.iloc[-1, :2] = new.iloc[-2, 0] = np.nan
    old = new[:-2].copy()
    old.iloc[-1, [0, 3]] = old.iloc[-4, 1] = np.nan
    old.iloc[[-3, -6], 2] += rng.standard_normal(2)
    point = dr.analysis.at(dr.Posterior(posterior.model, dr.Panel.from_frame(old, series)), values)
    system, period = space_at(posterior, values), new.index[-1] + seed
    theirs = in_statsmodels(system, new).news(
        in_statsmodels(system, old),
        period,
        comparison_type="previous",
        revisions_details_start=True,
    )
    ours = news(point, dr.Panel.from_frame(new, series), target="a", period=period)
    rows = ours.set_index(["kind", "date", "series"])
    for kind, table in {
        "new": theirs.details_by_impact,
        "revised": theirs.revision_details_by_impact,
    }.items():
        table = table.xs("a", level="impacted variable").droplevel(0)
        assert len(table) == len(rows.loc[kind]) == {"new": 8, "revised": 2}[kind]
        for (date, name), row in table.iterrows():
            assert rows["impact"][kind, str(date), name] == pytest.approx(row["impact"], abs=1e-8)
            if kind == "new":
                expected = rows["expected"][kind, str(date), name]
                assert expected == pytest.approx(row["forecast (prev)"], abs=1e-8)
    assert ours.attrs["before"] == pytest.approx(
        theirs.prev_impacted_forecasts["a"].item(), abs=1e-8
    )
    assert ours.attrs["after"] == pytest.approx(
        theirs.post_impacted_forecasts["a"].item(), abs=1e-8
    )


@pytest.mark.parametrize("kind", KINDS)
def test_impacts_add_up_to_the_change_in_the_forecast(kind):
    earlier = point_on(panel_of(OLD, kind))
    for month, target in (("2011-01", "gdp"), ("2011-02", "pi"), ("2011-06", "gdp")):
        newer = changed(month) if month != "2011-06" else known_in(month)
        later = update(earlier, newer)
        change = mean_of(later, target, "2011Q3") - mean_of(earlier, target, "2011Q3")
        assert abs(change) > 1e-4
        for by in ("release", "shock"):
            table = news(earlier, newer, target=target, period="2011Q3", by=by)
            assert table["impact"].sum() == pytest.approx(change, abs=1e-9)
        earlier = later


def test_a_row_is_a_release_as_the_user_sees_it():
    newer = changed("2011-02")
    table = news(point_on(panel_of(OLD)), newer)
    assert (table.attrs["target"], table.attrs["period"]) == ("gdp", "2011Q1")
    rows = table.set_index(["series", "date"])
    assert rows.index.is_unique
    assert rows.loc[("gdp", "2010Q4"), ["kind", "value"]].tolist() == [
        "new",
        newer[0]["gdp"].iloc[-1],
    ]
    # The fit had October and November too, but did not count them.
    new = rows.loc["sales"].query("kind == 'new'")
    assert list(new.index) == ["2010-10", "2010-11", "2010-12", "2011-01"]
    was, now = OLD[1]["cpi"]["2010-06"], newer[1]["cpi"]["2010-06"]
    assert rows.loc[("cpi", "2010-06"), ["kind", "before", "value"]].tolist() == [
        "revised",
        was,
        now,
    ]
    assert rows["kind"]["jobs", "2005-03"] == "withdrawn"
    # Only a quarter's last month counts in `rate`.
    assert rows["impact"]["rate", "2010-05"] == pytest.approx(0, abs=1e-15)
    assert abs(rows["impact"]["rate", "2010-06"]) > 1e-9


@pytest.mark.parametrize("kind", ["plain", "components", "factors"])
def test_a_small_revision_has_the_impact_that_it_has_alone(kind):
    point, together = point_on(panel_of(OLD, kind)), OLD[1].copy()
    cells = [("jobs", "2010-08"), ("cpi", "2010-11")]
    cells += [("i4", "2010-11"), ("i5", "2010-09")] * (kind != "plain")
    alone = {}
    for name, month in cells:
        own = OLD[1].copy()
        own.loc[month, name] = together.loc[month, name] = own.loc[month, name] + 1e-3
        later = update(point, [OLD[0], own])
        alone[name, month] = mean_of(later, "gdp", "2011Q1") - mean_of(
            point_of(point), "gdp", "2011Q1"
        )
    table = news(point_of(point), [OLD[0], together], target="gdp", period="2011Q1")
    assert table.set_index(["series", "date"])["impact"].to_dict() == pytest.approx(alone, rel=2e-3)


def point_of(point):
    """With the parts of the last quarter counted."""
    return update(point, OLD)


@pytest.mark.parametrize("kind", ["plain", "groups", "independent"])
def test_a_part_of_a_quarter_has_its_own_error_variance(kind):
    later = update(point_on(panel_of(OLD, kind)), known_in("2011-02"))
    posterior, imputation_variances = (
        later.posterior,
        imputation_variances_in(later.posterior.panel),
    )
    assert (imputation_variances[-1, 1:5] > 0).all()
    assert not imputation_variances[:-1].any()
    dense = DenseFactors(posterior, dict(zip(posterior.names, later.values, strict=True)))
    assert posterior.log_likelihood(later.values) == pytest.approx(dense.log_likelihood(), abs=1e-7)


def test_the_guesses_are_as_good_as_their_variances_say():
    """Out of sample, over many quarters. A second month makes them better."""
    panel = panel_of(known_in("2006-12"), last="2006Q4")
    point = point_on(panel)
    final, ratios, imputation_variances = update(point, list(truth())).posterior.panel.data, [], []
    for month in pd.period_range("2007-01", "2012-12", freq="M"):
        if month.month % 3:
            own = update(point, known_in(month)).posterior.panel
            imputation_variances.append(imputation_variances_in(own)[-1, 1:4])
            ratios.append(
                (own.data - final).iloc[len(own.data) - 1, 1:4] ** 2 / imputation_variances[-1]
            )
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.5)
    assert (imputation_variances[1] < imputation_variances[0]).all()


@pytest.mark.parametrize("kind", ["plain", "components", "factors"])
def test_means_trends_and_components_stay_as_fitted(kind):
    panel = panel_of(known_in("2011-06"), kind)
    later = update(point_on(panel), list(truth())).posterior.panel
    pd.testing.assert_frame_equal(later.data[: len(panel.data)], panel.data, check_exact=True)
    if kind == "factors":
        old, new = factors_in(panel).factors, factors_in(later).factors
        np.testing.assert_array_equal(new[: len(old)], old)
    gdp = 100 * np.log(truth()[0]["gdp"]["1995Q1":].to_numpy())
    line = np.polyfit(np.arange(64), gdp[:64], 1)
    np.testing.assert_allclose(later.data["gdp"], gdp - np.polyval(line, np.arange(72)), atol=1e-9)


def test_a_panel_and_data_files_give_the_same_update(tmp_path):
    point, newer = point_on(panel_of(OLD, "factors")), changed("2011-05")
    for name, frame in zip("qm", newer, strict=True):
        frame.to_csv(tmp_path / f"{name}.csv")
    files = update(point, [tmp_path / "q.csv", tmp_path / "m.csv"]).posterior.panel
    panel = update(point, panel_of(newer, "factors", "last")).posterior.panel
    pd.testing.assert_frame_equal(files.data, panel.data, rtol=1e-9)
    assert str(files.data.index[-1]) == "2011Q2"


def test_the_same_data_bring_no_news():
    whole = [frame[:"2010"] for frame in truth()]
    table = news(point_on(panel_of(whole, "factors")), whole)
    assert table.empty
    assert table.attrs["before"] == table.attrs["after"]


def test_a_stored_update_keeps_the_imputation_variances_of_its_factors():
    panel = update(point_on(panel_of(OLD, "factors")), changed("2011-02")).posterior.panel
    variances = factors_in(panel).imputation_variances
    assert variances.any()
    again = factors_in(dr.Panel.from_json(panel.to_json()))
    np.testing.assert_array_equal(again.imputation_variances, variances)


@pytest.fixture(scope="module")
def fit():
    point = point_on(panel_of(OLD))
    values = dict(zip(point.posterior.names, point.values, strict=True))
    return Fit(**vars(sample_near(point.posterior, values, 60)))


def test_a_fit_keeps_its_draws_and_its_update_can_be_saved(fit, tmp_path):
    newer = changed("2011-02")
    later, table = fit.update(newer), fit.news(newer, target="gdp", period="2011Q2")
    np.testing.assert_array_equal(later.draws, fit.draws)
    later.save(tmp_path / "later.nc")
    for one in (later, dr.load_fit(tmp_path / "later.nc")):
        change = mean_of(one, "gdp", "2011Q2") - mean_of(fit, "gdp", "2011Q2")
        assert table["impact"].sum() == pytest.approx(change, abs=1e-9)
        assert one.news(newer).empty
    assert str(later.smoothed_shocks().indexes["time"][-1]) == "2011Q1"
    with pytest.raises(EstimationError, match="update"):
        dr.estimate(later.model, later.panel)
    assert np.isnan(later.marginal_likelihood().value)


def test_a_guess_is_not_drawn_as_data_and_has_a_band(fit):
    later = fit.update(known_in("2011-01"))
    result = later.forecast(1, series="jobs", units="original")
    first = result.sel(series="jobs", time=pd.Period("2011Q1"))
    assert later.forecast(1, series="jobs")["series_sd"].sel(time=pd.Period("2011Q1")) > 0
    assert first["series_mean"] == pytest.approx(
        truth()[1]["jobs"]["2011-01":"2011-03"].mean(), 0.02
    )
    data = dr.plot.forecast(later, series="jobs").axes[0].lines[1].get_ydata()
    assert np.isnan(data[-1])
    assert np.isfinite(data[-2])


def test_a_month_after_one_that_was_never_published_has_its_own_impact():
    point, tables = point_on(panel_of(OLD)), []
    for march in (1.0, 0.99):
        quarterly, monthly = known_in("2011-03")
        monthly.loc["2011-02", "jobs"] = np.nan
        monthly.loc["2011-03", "jobs"] *= march
        tables.append(news(point, [quarterly, monthly], target="gdp", period="2011Q1"))
    usual, lower = (x.set_index(["series", "date"])["impact"]["jobs"] for x in tables)
    change = tables[1].attrs["after"] - tables[0].attrs["after"]
    assert abs(change) > 0.01
    assert (lower - usual).to_dict() == pytest.approx({"2011-01": 0, "2011-03": change}, abs=1e-9)


def test_a_change_of_base_is_no_news():
    point, (quarterly, monthly) = point_on(panel_of(OLD)), known_in("2011-02")
    rebased = monthly.assign(cpi=monthly["cpi"] / 1.25, sales=monthly["sales"] * 2)["2010":]
    plain, linked = news(point, [quarterly, monthly]), news(point, [quarterly, rebased])
    pd.testing.assert_frame_equal(linked.drop(columns="value"), plain.drop(columns="value"))


def test_the_default_period_of_a_quarterly_series_in_a_monthly_panel_ends_its_quarter():
    monthly = truth()[1][["i0", "i1"]].copy()
    monthly.loc[monthly.index.month % 3 > 0, "i0"] = np.nan
    panel = dr.Panel.from_frame(monthly[:"2010-09"], {"i0": "y", "i1": "pi"}, frequency="monthly")
    for target, period in (("i0", "2010-12"), ("i1", "2010-11")):
        assert news(point_on(panel), monthly[:"2010-10"], target=target).attrs["period"] == period


def test_a_decomposition_adds_up_to_an_imputed_value():
    later = update(point_on(panel_of(OLD, "components")), known_in("2011-02"))
    parts = dr.analysis.historical_decomposition(later, series=["PC1", "jobs"])
    data = later.posterior.panel.data[["PC1", "jobs"]]
    np.testing.assert_allclose(parts.sum("component").T, data, atol=1e-9)


def test_bad_newer_data(fit):
    quarterly, monthly = known_in("2011-02")
    with pytest.raises(PanelError, match=r"gdp.*rebased"):
        fit.update([quarterly * 1.2, monthly])
    with pytest.raises(PanelError, match="none of"):
        fit.update(quarterly.rename(columns={"gdp": "other"}))
    with pytest.raises(PanelError, match=r'"cpi".*undefined in 2011Q1'):
        fit.update(
            [quarterly, monthly.assign(cpi=monthly["cpi"].mask(monthly.index >= "2011-01", -1))]
        )
    with pytest.warns(DatarichWarning, match="lack gdp"):
        assert "gdp" not in set(fit.news(monthly)["series"])
    with pytest.raises(FitError, match="Did you mean"):
        fit.news([quarterly, monthly], target="gpd")
    with pytest.raises(FitError, match="out of reach"):
        fit.news([quarterly, monthly], period="1950Q1")
    with pytest.raises(FitError, match="by is"):
        fit.news([quarterly, monthly], by="series")
