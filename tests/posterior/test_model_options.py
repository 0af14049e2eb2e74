"""A model file's options hold for a panel, against the closed form of an AR(1)."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import datarich as dr
from datarich import analysis
from datarich.errors import DataError, DatarichWarning, EstimationError
from datarich.posterior.posterior import density_of
from tests.storage.files import reopened

AR = """var y x; varexo e u; parameters rho; rho = 0.6;
model(linear); y = 0.8 + rho*y(-1) + e; x = u; end;
shocks; var e; stderr 0.5; var u; stderr 1; end;
"""
SCALES = "heteroskedastic_shocks; var e; periods 21:23; scales 4; end;"
DATES = pd.period_range("2000Q1", periods=40, freq="Q", name="date")
Y, X = 2 + np.random.default_rng(0).standard_normal((2, 40))
DATA = pd.DataFrame({"y": Y, "x": X}, DATES)
EXACT = {"gdp": {"source": "y", "concept": "y", "error_sd": 0}}
UNSAID = {"gdp": {"source": "y", "concept": "y"}}


def model_with(options="", more="", ignore=()):
    return dr.parse_model(
        f"{AR}{more} varobs y; estimation({options or 'order=1'});", ignore=ignore
    )


def covariance(periods):
    time = np.arange(periods)
    return 0.25 * 0.6 ** np.abs(time[:, None] - time) / (1 - 0.6**2)


def density(deviations, error=0.0):
    noise = error**2 * np.eye(len(deviations))
    return stats.multivariate_normal.logpdf(deviations, cov=covariance(len(deviations)) + noise)


def scaled_density(first, scaled):
    """From the position `first` on, with shocks four times as large at the positions `scaled`."""
    y, sizes = Y - 2, np.where(np.isin(np.arange(40), scaled), 2.0, 0.5)
    later = stats.norm.logpdf(y[first + 1 :], 0.6 * y[first:-1], sizes[first + 1 :])
    return density(y[first : first + 1]) + later.sum()


def posterior_of(model, series=EXACT, data=DATA, **keys):
    return dr.Posterior(model, dr.Panel.from_frame(data, series, **keys))


@pytest.mark.parametrize(
    ("options", "keys", "expected"),
    [
        ("prefilter=1", {}, density(Y - Y.mean())),
        ("first_obs=5, nobs=20", {}, density(Y[4:24] - 2)),
        ("last_obs=30", {}, density(Y[:30] - 2)),
        ("first_obs=2001Q1", {"sample": ["2001Q1", "last"]}, density(Y[4:] - 2)),
        ("first_obs=5, nobs=20, prefilter=1", {}, density(Y[4:24] - Y[4:24].mean())),
        ("first_obs=5, nobs=20", {"sample": ["2002Q1", "2004Q4"]}, density(Y[8:20] - 2)),
        ("presample=4", {}, density(Y - 2) - density(Y[:4] - 2)),
        ("presample=4", {"presample": 4}, density(Y - 2) - density(Y[:4] - 2)),
    ],
)
def test_an_option_is_honoured_and_stays_so(options, keys, expected):
    posterior = posterior_of(model_with(options), **keys)
    stored = reopened(posterior)
    again = dr.Posterior(stored.model, stored.panel)
    for one in (posterior, stored, again, pickle.loads(pickle.dumps(posterior))):
        assert one.log_likelihood({}) == pytest.approx(expected, rel=1e-10)
    assert again.panel is stored.panel


def test_a_cut_sample_keeps_the_row_that_a_difference_needs():
    series = {"gdp": EXACT["gdp"] | {"transform": ["diff"]}}
    posterior = posterior_of(model_with("first_obs=5, prefilter=1"), series)
    np.testing.assert_allclose(posterior.panel.data["gdp"], np.diff(Y)[3:] - np.diff(Y)[3:].mean())


def test_a_shortened_panel_may_end_before_the_file_s_sample():
    panel = dr.Panel.from_frame(DATA, EXACT).until("2004Q4")
    posterior = dr.Posterior(model_with("first_obs=5, nobs=30"), panel)
    assert posterior.log_likelihood({}) == pytest.approx(density(Y[4:20] - 2))


def test_every_route_demeans():
    model = model_with("prefilter=1", "estimated_params; rho, beta_pdf, 0.5, 0.2; end;")
    panel = dr.Panel.from_frame(DATA + 1000, EXACT)
    modes = [dr.find_mode(model, x, starts=1, progress=False) for x in (panel, DATA)]
    assert modes[0].values["rho"] == pytest.approx(modes[1].values["rho"], abs=1e-6)
    assert dr.check(model, panel).findings == dr.check(model, modes[0].panel).findings


def test_a_run_under_the_options_is_extended(tmp_path):
    priors = "estimated_params; rho, beta_pdf, 0.5, 0.2; end;"
    model, panel = model_with("first_obs=5, prefilter=1", priors), dr.Panel.from_frame(DATA, EXACT)
    settings = {"chains": 2, "warmup": 20, "seed": 1, "workers": 1, "progress": False}
    fit = dr.estimate(model, panel, draws=6, out=tmp_path / "fit.nc", **settings)
    longer = dr.estimate(model, panel, draws=9, out=tmp_path / "fit.nc", resume=True, **settings)
    np.testing.assert_array_equal(longer.draws[:, :6], fit.draws)
    np.testing.assert_allclose(longer.panel.data["gdp"], Y[4:] - Y[4:].mean())


@pytest.mark.parametrize(
    ("options", "more", "series", "keys", "name"),
    [
        ("first_obs=5", "", EXACT, {"sample": ["2000Q1", "2009Q4"]}, "first_obs"),
        ("nobs=20", "", EXACT, {"sample": ["2000Q1", "2009Q4"]}, "nobs"),
        ("last_obs=20", "", EXACT, {"sample": ["2000Q1", "2009Q4"]}, "last_obs"),
        ("nobs=50", "", EXACT, {}, "nobs"),
        ("nobs=[20 30]", "", EXACT, {}, "nobs"),
        ("presample=4", "", EXACT, {"presample": 0}, "presample"),
        ("", "shocks; var y; stderr 0.3; end;", EXACT, {}, "stderr_y"),
        ("", "shocks; var y = 1; end;", UNSAID, {"defaults": {"error_sd": "free"}}, "stderr_y"),
        ("", "shocks; var y = 1; end;", {"y": "4*y"}, {}, "stderr_y"),
    ],
)
def test_a_conflict_is_refused_with_a_way_on(options, more, series, keys, name):
    with pytest.raises(EstimationError, match=rf"--ignore {name}\."):
        posterior_of(model_with(options, more), series, **keys)
    ignoring = posterior_of(model_with(options, more, [name]), series, **keys)
    assert ignoring.panel.to_json() == dr.Panel.from_frame(DATA, series, **keys).to_json()


def test_the_anchor_takes_the_file_s_error_and_a_sensor_keeps_its_own():
    model = model_with(more="shocks; var y; stderr 0.3; end;")
    assert posterior_of(model, UNSAID).log_likelihood({}) == pytest.approx(density(Y - 2, 0.3))
    names = posterior_of(model, UNSAID | {"x": "y"}).names
    assert names == ["error_ar[x]", "error_sd[x]", "loading[x]"]
    assert posterior_of(model, UNSAID, defaults={"error_ar": "free"}).names == ["error_ar[gdp]"]


def test_estimated_and_correlated_errors_go_to_series_of_other_names():
    model = model_with(
        more="""shocks; var x; stderr 0.4; end; estimated_params;
        stderr y, 0.3, , , inv_gamma_pdf, 0.2, 1; corr y, x, 0.5, , , normal_pdf, 0, 0.3; end;"""
    )
    posterior = posterior_of(model, UNSAID | {"other": {"source": "x", "concept": "x"}})
    assert posterior.initial_values == {"error_sd[gdp]": 0.3, "error_corr[gdp,other]": 0.5}
    assert posterior.priors["error_sd[gdp]"].mean == 0.2
    whole = np.kron([[0.09, 0.06], [0.06, 1.16]], np.eye(40))
    whole[:40, :40] += covariance(40)
    expected = stats.multivariate_normal.logpdf(np.r_[Y - 2, X], cov=whole)
    assert posterior.log_likelihood(posterior.initial_values) == pytest.approx(expected)


@pytest.mark.parametrize("first", [0, 8, 15])
@pytest.mark.parametrize("dated", [True, False])
def test_scales_stay_on_their_rows_whatever_the_sample(first, dated):
    data = DATA if dated else DATA.reset_index(drop=True)
    sample = [str(DATES[first]), "2009Q4"] if dated else [first + 1, 40]
    posterior = posterior_of(model_with("heteroskedastic_filter", SCALES), data=data, sample=sample)
    assert posterior.log_likelihood({}) == pytest.approx(scaled_density(first, [20, 21, 22]))
    scheduled = density_of(posterior).layout.volatility.scheduled
    scaled = np.flatnonzero(scheduled.by_period(40 - first) >= 0)
    assert (first + scaled).tolist() == [20, 21, 22]


def test_an_undated_slice_does_not_move_the_scales():
    model, later = model_with("heteroskedastic_filter", SCALES), DATA.reset_index(drop=True)[8:]
    with pytest.raises(EstimationError, match="as in a slice"):
        posterior_of(model, data=later)
    assert posterior_of(model_with(), data=later).log_likelihood({}) == pytest.approx(
        density(Y[8:] - 2)
    )


def test_a_trend_counts_from_the_first_row_whatever_the_sample():
    model = model_with(more="observation_trends; y (0.1); end;")
    posterior = posterior_of(model, sample=["2002Q1", "2009Q4"])
    assert posterior.log_likelihood({}) == pytest.approx(density(Y[8:] - 2 - np.arange(9, 41) / 10))


def test_an_update_goes_on_past_the_file_s_sample_with_the_same_rows():
    model = model_with("first_obs=9, nobs=20", "observation_trends; y (0.1); end;")
    later = analysis.update(analysis.at(posterior_of(model), {}), DATA).posterior
    for one in (later, reopened(later)):
        assert one.log_likelihood({}) == pytest.approx(density(Y[8:] - 2 - np.arange(9, 41) / 10))


def test_rows_are_those_of_the_model_s_own_data_file(tmp_path):
    """It starts a year after the panel's data do."""
    text = f"{AR}{SCALES} varobs y; estimation(datafile=own, heteroskedastic_filter);"
    (path := tmp_path / "m.mod").write_text(text)
    expected = pytest.approx(scaled_density(0, [24, 25, 26]))
    DATA[4:].to_csv(tmp_path / "own.csv")
    posterior = posterior_of(dr.load_model(path))
    stored = reopened(posterior)
    for one in (posterior, stored, dr.Posterior(stored.model, stored.panel)):
        assert one.log_likelihood({}) == expected

    DATA[4:].to_csv(tmp_path / "own.csv", index=False)
    with pytest.raises(EstimationError, match=r"row 1.*set_time"):
        posterior_of(dr.load_model(path))
    path.write_text(f"set_time(2001Q1);\n{text}")
    assert posterior_of(dr.load_model(path)).log_likelihood({}) == expected


def test_files_that_start_apart_are_refused_only_where_rows_matter():
    data, more = [DATA[["y"]], DATA[["x"]][4:]], "observation_trends; y (0.1); end;"
    with pytest.raises(EstimationError, match=r"observation_trends.*row 1"):
        posterior_of(model_with(more=more), EXACT | {"x": "x"}, data)
    for options, concept in (("prefilter=1", "y"), ("", "y - y(-1)")):
        assert posterior_of(model_with(options, more), {"y": concept, "x": "x"}, data).names


def test_data_files_of_one_name_must_agree(tmp_path):
    (path := tmp_path / "m.mod").write_text(f"{AR} varobs y; estimation(datafile=own);")
    DATA.to_csv(tmp_path / "own.csv")
    (tmp_path / "own.m").write_text(f"y = {Y.tolist()}';")
    np.testing.assert_allclose(dr.varobs_panel(dr.load_model(path)).data["y"], Y)
    (tmp_path / "own.m").write_text(f"y = {X.tolist()}';")
    with pytest.raises(DataError, match=r"may be own\.csv or own\.m"):
        dr.varobs_panel(dr.load_model(path))


def test_a_listed_series_with_a_variable_s_name_needs_a_concept():
    with pytest.raises(EstimationError, match='write concept = "x"'):
        posterior_of(model_with(), EXACT | {"x": {"transform": ["standardize"]}})
    for keys in ({"series": EXACT | {"x": ["y"]}}, {"information": {"errors": "independent"}}):
        assert "loading[x,y]" in posterior_of(model_with(), **keys).names


def test_a_notice_says_which_options_change_the_panel():
    said = r"the sample is .*; the presample is 4 periods; every series is demeaned"
    with pytest.warns(DatarichWarning, match=said):
        posterior_of(model_with("prefilter=1, presample=4, first_obs=5"))


def test_a_presample_does_not_take_away_the_pooled_prior():
    noise = np.random.default_rng(1).standard_normal((40, 17))
    data = DATA[["y"]].join(pd.DataFrame(noise, DATES).add_prefix("z"))
    keys = {"data": data, "information": {"errors": "independent"}}
    assert posterior_of(model_with(), **keys).priors["loading[z0,y]"].shape == "pooled"
    with pytest.raises(EstimationError, match=r"17 information series.*--ignore presample"):
        posterior_of(model_with("presample=4"), **keys)
    assert posterior_of(model_with("presample=4"), data=data, information={}).panel.presample == 4


def test_rows_of_an_absent_data_file_are_not_guessed(tmp_path):
    options = "datafile='../raw/own.mat', first_obs=9, nobs=20"
    expected = pytest.approx(density(Y[8:28] - 2))
    for name in ("own.csv", "other.csv"):
        DATA.to_csv(tmp_path / name)
    for data in (DATA, tmp_path / "other.csv"):
        with pytest.raises(EstimationError, match=r"not beside it.*set_time.*first_obs,nobs"):
            posterior_of(model_with(options), data=data)
    for posterior in (
        posterior_of(model_with(options), data=tmp_path / "own.csv"),
        posterior_of(model_with(options, "set_time(2000Q1);"), data=DATA[4:]),
        dr.Posterior(model_with(options), dr.varobs_panel(model_with(options), DATA)),
    ):
        stored = reopened(posterior)
        assert dr.Posterior(stored.model, stored.panel).log_likelihood({}) == expected
    assert len(posterior_of(model_with("datafile=own, prefilter=1")).panel.data) == 40


@pytest.mark.parametrize(
    ("options", "more", "expected"),
    [
        ("prefilter=1", "", density(Y - Y[:30].mean())),
        ("prefilter=1, first_obs=5, nobs=20", "", density(Y[4:] - Y[4:24].mean())),
        ("first_obs=5, nobs=20", "", density(Y[4:] - 2)),
        ("", "shocks; var y; stderr 0.3; end;", density(Y - 2, 0.3)),
    ],
)
@pytest.mark.parametrize("dated", [True, False])
def test_a_newer_panel_is_taken_under_the_same_options(options, more, expected, dated, tmp_path):
    data, series = DATA if dated else DATA.reset_index(drop=True), UNSAID if more else EXACT
    data.to_csv(tmp_path / "new.csv", index=dated)
    text = 'data = "new.csv"\n[series.gdp]\nsource = "y"\nconcept = "y"\n'
    (path := tmp_path / "new.toml").write_text(text)
    point = analysis.at(posterior_of(model_with(options, more), series, data[:30]), {})
    news = analysis.news(point, data)
    for newer in (path, dr.load_panel(path)):
        later = analysis.update(point, newer)
        assert later.posterior.log_likelihood({}) == pytest.approx(expected)
        pd.testing.assert_frame_equal(analysis.news(point, newer), news)
        assert analysis.update(later, newer).posterior.panel.data.equals(later.posterior.panel.data)
    other = dr.Panel.from_frame(data, series, {"transform": ["percent"]})
    with pytest.raises(dr.DatarichError, match="other transforms"):
        analysis.update(point, other)


def test_a_newer_panel_is_taken_under_loglinear_and_prefilter():
    model = dr.parse_model(
        """var y; varexo e; model; log(y) = 0.6*log(y(-1)) + e; end; initval; y = 1; end;
        shocks; var e; stderr 0.5; end; varobs y; estimation(loglinear, prefilter=1);"""
    )
    old, new = (
        dr.Panel.from_frame(np.exp(x), EXACT, {"transform": ["log"]}) for x in (DATA[:30], DATA)
    )
    later = analysis.update(analysis.at(dr.Posterior(model, old), {}), new)
    assert later.posterior.log_likelihood({}) == pytest.approx(density(Y - Y[:30].mean()))


def test_a_newer_panel_file_need_not_say_that_errors_are_independent(tmp_path):
    """As for a fit from when that was the default. These are too many for one error group."""
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((40, 21)), DATES).add_prefix("z")
    data, entry = DATA.join(noise), {"error_sd": 1, "error_ar": 0, "errors": "independent"}
    data.to_csv(tmp_path / "new.csv")
    lines = ['data = "new.csv"', '[series.gdp]\nsource = "y"\nconcept = "y"']
    lines += [f"[series.{name}]\nerror_sd = 1" for name in noise]
    (path := tmp_path / "new.toml").write_text("\n".join(lines))
    posterior = posterior_of(model_with(), EXACT | dict.fromkeys(noise, entry), data[:30])
    values = dict.fromkeys(posterior.names, 0.0)
    later = analysis.update(analysis.at(posterior, values), path).posterior
    expected = density(Y - 2) + stats.norm.logpdf(noise).sum()
    assert later.log_likelihood(values) == pytest.approx(expected)
