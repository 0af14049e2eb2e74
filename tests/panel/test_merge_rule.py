"""What newer values change: blanks and withdrawals, changes of base, and incomplete quarters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.sarimax import SARIMAX

from datarich.errors import DatarichWarning, PanelError, UnusedDataWarning
from datarich.panel import Panel
from datarich.panel.panel import imputation_variances_in
from datarich.panel.vintages.monthly_imputation import MonthlyModel, Window
from tests.panel.newer_data import updated_panel

MONTHS = pd.period_range("1990-01", periods=252, freq="M")
GROWTH = ["log", "diff", "percent"]


def economy(seed=0, months=MONTHS):
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(len(months), 3))
    changes = pd.DataFrame(shocks).ewm(alpha=0.6).mean().to_numpy()
    levels = 100 * np.exp(np.cumsum(0.2 + 0.3 * changes, axis=0) / 100)
    return pd.DataFrame(levels, months, ["cpi", "output", "people"])


DATA = economy()
OLD = DATA[:240]


def panel_of(series, data=OLD, **keys):
    entries = {name: {"concept": "y"} | entry for name, entry in series.items()}
    return Panel.from_frame(data, entries, frequency="quarterly", **keys)


INFLATION = panel_of({"cpi": {"transform": GROWTH}})
LEVELS = panel_of({"cpi": {}, "output": {}})


def quarterly(frame):
    return frame.groupby(frame.index.asfreq("Q")).mean()


def test_a_blank_column_or_an_absent_row_changes_nothing():
    newer = DATA[230:243].assign(output=np.nan).drop(MONTHS[235])
    later = updated_panel(LEVELS, newer)
    assert_array_equal(later.data[:80], LEVELS.data)
    assert later.changes.to_numpy().tolist() == [[3, 0, 0, "2010-03"], [0, 0, 0, "2009-12"]]


def test_only_a_blank_between_values_is_a_withdrawal():
    panel = Panel.from_frame(quarterly(OLD))
    newer = quarterly(OLD)[-6:].copy()
    newer.iloc[[0, 2, 5], 0] = np.nan
    newer.iloc[3, 0] += 0.01
    with pytest.warns(DatarichWarning, match=r"withdraw values of cpi \(2009Q1\)"):
        later = updated_panel(panel, newer)
    assert later.changes.loc["cpi"].tolist() == [0, 1, 1, "2009Q4"]
    assert list(later.data.index[later.data["cpi"].isna()].astype(str)) == ["2009Q1"]


def test_each_column_of_a_source_may_come_by_itself():
    panel = panel_of({"each": {"source": "output / people", "transform": GROWTH}})
    revised = DATA.assign(output=DATA["output"].mask(MONTHS == "2009-11", lambda x: x + 0.01))
    later = updated_panel(panel, revised[["output"]][230:], DATA[["people"]][240:])
    means = quarterly(revised)
    assert_allclose(later.data["each"], 100 * np.log(means["output"] / means["people"]).diff()[1:])


def test_the_fit_s_unfinished_months_count_once_newer_data_reach_them():
    panel = panel_of({"cpi": {}}, DATA[:242])
    for rows, known in ((slice(242, 243), 243), (slice(200, 241), 241), (slice(200, 240), 240)):
        assert updated_panel(panel, DATA[rows]).data.equals(
            updated_panel(LEVELS, DATA[:known]).data[["cpi"]]
        )
    assert_allclose(updated_panel(panel, DATA[:241], DATA[242:]).data, quarterly(DATA)[["cpi"]])


def test_values_after_a_stated_end_are_not_kept():
    panel = panel_of({"each": {"source": "output / people"}}, DATA, sample=["1990Q1", "2009Q4"])
    for fitted in (panel, panel_of({"each": {"source": "output / people"}}, DATA).until("2009Q4")):
        with pytest.warns(DatarichWarning, match="no series has a value in 2010Q1, 2010Q2"):
            later = updated_panel(fitted, DATA[246:])
        assert later.data["each"].isna().sum() == 2


@pytest.mark.parametrize("factor", [0.8, 1.01, 1000])
@pytest.mark.parametrize("first", [0, 100, 237])
def test_a_rebased_index_is_linked_where_only_its_growth_counts(first, factor):
    with pytest.warns(DatarichWarning, match=f"another base for cpi .times {factor}"):
        later = updated_panel(INFLATION, factor * DATA[first:244])
    expected = updated_panel(INFLATION, DATA[:244])
    assert_allclose(later.data, expected.data, atol=1e-9)
    assert_allclose(imputation_variances_in(later), imputation_variances_in(expected))
    assert later.changes.loc["cpi"].tolist() == [4, 0, 0, "2010-04"]
    assert_allclose(
        updated_panel(later, factor * DATA[244:]).data, updated_panel(INFLATION, DATA).data
    )


def test_a_rebased_and_revised_index_keeps_its_growth_on_both_sides_of_the_join():
    newer = 0.8 * DATA[180:] * np.exp(np.linspace(0, 0.01, 72))[:, None]
    later = updated_panel(INFLATION, newer).data["cpi"]
    assert_allclose(later[:"2004Q4"], INFLATION.data["cpi"][:"2004Q4"], atol=1e-9)
    assert later["2005Q1"] == pytest.approx(INFLATION.data["cpi"]["2005Q1"], abs=0.02)
    assert_allclose(later["2005Q2":], 100 * np.log(quarterly(newer)["cpi"]).diff()[1:])


def test_one_column_of_a_ratio_is_linked_and_a_shifted_level_too():
    ratio = panel_of({"real": {"source": "output / cpi", "transform": GROWTH}})
    later = updated_panel(ratio, DATA.assign(cpi=DATA["cpi"] / 1.3)[230:])
    assert_allclose(later.data, updated_panel(ratio, DATA).data, atol=1e-9)
    change = panel_of({"cpi": {"transform": ["diff"]}})
    assert_allclose(updated_panel(change, DATA[230:] - 50).data, updated_panel(change, DATA).data)


@pytest.mark.parametrize("first", [238, 239, 240, 243])
def test_with_too_little_overlap_a_jump_is_refused(first):
    with pytest.raises(PanelError, match=r'"cpi": it jumps.*last 3 or more periods'):
        updated_panel(INFLATION, 0.9 * DATA[first:])


def test_a_true_collapse_is_taken_with_one_old_row():
    newer = DATA[239:].mul(np.where(np.arange(13) > 0, 0.85, 1.0), axis=0)
    assert updated_panel(INFLATION, newer).data["cpi"]["2010Q1"] < -15


@pytest.mark.parametrize("first", [0, 200, 237])
def test_a_rebased_level_is_refused_or_if_it_is_information_not_used(first):
    trend = {"transform": ["log", "linear_trend"]}
    newer = DATA.assign(output=1.1 * DATA["output"])[first:]
    with pytest.raises(PanelError, match=r'"output".*rebased.*Convert the newer values'):
        updated_panel(panel_of({"output": trend}), newer)
    panel = panel_of({"cpi": {}}, information=trend | {"errors": "independent"})
    with pytest.warns(UnusedDataWarning, match="values of output are not used"):
        later = updated_panel(panel, newer)
    assert later.data.iloc[-1].isna().tolist() == [False, True, False]


def test_a_shift_that_barely_moves_the_series_is_a_revision():
    smooth = DATA.assign(people=100 * np.exp(np.arange(252) / 1000 + 1e-5 * np.sin(np.arange(252))))
    each = {"each": {"source": "output / people", "transform": ["log", "linear_trend"]}}
    panel = panel_of(each, smooth[:240])
    unrevised = updated_panel(panel, smooth).data
    later = updated_panel(panel, smooth.assign(people=1.0008 * smooth["people"]))
    assert_allclose(later.data, unrevised - np.log(1.0008), atol=1e-12)
    assert_allclose(
        updated_panel(panel, 1.03 * smooth[200:]).data[-10:], unrevised[-10:], atol=1e-12
    )
    with pytest.raises(PanelError, match="rebased"):
        updated_panel(panel, smooth.assign(people=1.03 * smooth["people"]))


def test_the_months_of_a_series_that_newer_data_lack_count_in_one_step_as_in_two():
    old = DATA[:242].assign(output=DATA["output"][:240])
    panel, january = panel_of({"cpi": {}, "output": {}}, old), DATA[["output"]][240:241]
    expected = updated_panel(LEVELS, old.fillna(january)).data
    assert updated_panel(panel, january).data.equals(expected)


def test_another_series_under_the_same_name_is_refused():
    noisy = DATA * np.exp(0.02 * np.random.default_rng(1).normal(size=DATA.shape))
    with pytest.raises(PanelError, match="or is another series"):
        updated_panel(INFLATION, noisy)


@pytest.mark.parametrize("missing", [[0], [1], [2], [0, 1], [0, 2], [1, 2]], ids=str)
@pytest.mark.parametrize("later_months", [0, 1])
def test_missing_months_are_their_mean_given_the_others(missing, later_months):
    """Against statsmodels' smoother. The model has no outliers to winsorise, and no drift."""
    coefficients = np.array([0.0, -0.1, 0.2, 0.5])
    months = DATA["cpi"].to_numpy()[:36].reshape(12, 3).copy()
    months[10, missing] = np.nan
    months[11, later_months if 2 in missing else 0 :] = np.nan
    model = SARIMAX(months.ravel(), order=(3, 1, 0))
    smoothed = model.smooth([*coefficients[:0:-1], 1.0]).smoother_results.smoothed_forecasts[0]
    expected = np.where(np.isnan(months[10]), smoothed[30:33], months[10]).mean()
    ours = MonthlyModel(False, 0.0, np.inf, coefficients)
    found = ours.impute(months, np.array([10]), Window.around(months, 10), "mean")
    assert found.item() == pytest.approx(expected, abs=1e-7)


def test_a_month_that_was_never_published_costs_neither_its_quarter_nor_the_next():
    """Out of sample, the errors are as large as their variances say, in both quarters."""
    ratios = []
    for seed in range(5):
        data = economy(seed, pd.period_range("1970-01", periods=600, freq="M"))[["cpi"]]
        panel = panel_of({"cpi": {"transform": GROWTH}}, data[:240])
        gaps = data.mask(((data.index.month == 10) & (data.index.year >= 1990))[:, None])
        later, truth = updated_panel(panel, gaps), updated_panel(panel, data)
        variances = imputation_variances_in(later)[:, 0]
        new = later.data.index > "1990Q1"
        assert_array_equal(variances[new] > 0, np.isin(later.data.index.quarter[new], [4, 1]))
        errors = (later.data - truth.data)["cpi"].to_numpy()
        assert_allclose(errors[variances == 0], 0, atol=1e-12)
        ratios.append(np.mean(errors[variances > 0] ** 2 / variances[variances > 0]))
    assert np.mean(ratios) == pytest.approx(1, abs=0.3)


def test_a_gap_that_the_estimation_left_out_stays_out_until_its_months_change():
    gap = OLD[["cpi"]].mask(np.isin(np.arange(240), [100, 101])[:, None])
    panel = panel_of({"cpi": {}}, gap)
    assert updated_panel(panel, gap).data.equals(panel.data)
    later = updated_panel(panel, OLD[101:102])
    assert later.data["cpi"].iloc[33] == pytest.approx(quarterly(OLD)["cpi"].iloc[33], abs=0.2)
