"""The experiments on samples with outliers, and on nowcasts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.panel import read_table
from tests.chance import trials
from tests.experiments.scripts import TINY, page_in, script

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")
today, race, outliers = script("today"), script("nowcast_race"), script("outliers")


def test_today_takes_a_newer_fred_md_as_downloaded(tmp_path, capsys):
    """With one more month, another column, and a longer history."""
    lines = today.data_files(None)[1].read_text().splitlines()
    first, last = (lines[k].partition(",")[2] for k in (2, -2))
    rows = [f"12/1/1979,{first}", *lines[2:], f"8/1/2026,{last}"]
    index = 100 * np.exp(np.random.default_rng(0).normal(0, 0.03, len(rows)).cumsum())
    rows = [f"{row},{x}" for row, x in zip(rows, index, strict=True)]
    (tmp_path / "current.csv").write_text(
        "\n".join([f"{lines[0]},S&P 500", f"{lines[1]},5", *rows])
    )
    today.run(tmp_path, str(tmp_path / "current.csv"), **TINY)
    assert "Real GDP growth in 2026Q3" in capsys.readouterr().out
    page = page_in(tmp_path)
    for words in (
        "The newer data run to 2026-08",
        "The pandemic, and",
        "Periods out of the ordinary",
    ):
        assert words in page
    panel = dr.load_fit(tmp_path / "today.nc").panel
    assert "S&P 500" in panel.series
    assert panel.data["rate"]["2009":"2015"].isna().all()


def test_today_refuses_other_files(tmp_path):
    with pytest.raises(dr.DatarichError, match="one FRED-MD file"):
        today.run(tmp_path, str(today.data_files(None)[0].with_name("us_quarterly.csv")))


def test_a_month_earlier_keeps_the_ragged_end():
    monthly = read_table(today.data_files(None)[1]).frame
    older = today.a_month_earlier(monthly)
    assert (monthly.count() - older.count() == 1).all()
    pd.testing.assert_frame_equal(older[:-3], monthly[:-3])


def test_a_vintage_holds_nothing_from_its_future():
    every = list(race.vintages("2009Q4"))
    assert len(every) == 60
    quarter, month, (gdp, monthly) = every[4]
    assert (str(quarter), month, str(gdp.index[-1])) == ("2010Q2", 2, "2010Q1")
    ends = monthly.apply(pd.Series.last_valid_index).astype(str)
    assert (ends["PAYEMS"], ends["CMRMTSPLx"]) == ("2010-05", "2010-04")
    assert not race.panel_at("2004Q4", race.SENSORS).volatility
    assert str(race.panel_at("2009Q4", race.QUARTERLY).data.index[-1]) == "2009Q4"


def test_the_race_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(race, "QUARTERS", 1)
    monkeypatch.setattr(race, "FACTOR_MODELS", {"DFM": {"idiosyncratic_ar1": False}})

    def short(model, panel, seed):
        return dr.estimate(model, panel, seed=seed, **TINY)

    rows = [
        race.race(short, 1, "2004Q4", arm)[1]["nowcasts"] for arm in (race.SENSORS, race.QUARTERLY)
    ]
    table = pd.DataFrame(rows[0] + rows[1])
    counts = table.groupby("forecaster")["nowcast"].nunique().to_dict()
    assert counts == {race.SENSORS: 3, race.QUARTERLY: 1, race.AR: 1, "DFM": 3}
    own = table.query("forecaster == 'DFM' and month == 2")
    error = abs(own["nowcast"] - own["outcome"]).item()
    assert race.rmse_table(table).loc["DFM", "After month 2"] == pytest.approx(error)


def test_dated_scales_undo_four_extreme_quarters():
    """On four seeds the largest gap is 0.37 to 0.54, so false alarms are under 1 in 1,000."""

    def estimate(trial, model, panel, seed):
        """The study's `seed` also sets its data, which are to stay the same."""
        draws = 200 * trial.length
        return dr.estimate(
            model, panel, seed=trial.seed, chains=1, warmup=100, draws=draws, workers=1
        )

    arms = list(outliers.ARMS)
    for trial in trials():
        with trial:
            on_trial = partial(estimate, trial)
            rows = [row for arm in arms for row in outliers.sizes(on_trial, 1, 0, arm)[1]["sizes"]]
            table = pd.DataFrame(rows).pivot(index="name", columns="arm")
            gaps = (
                table["mean"].sub(table["mean", arms[0]], axis=0).div(table["sd", arms[0]], axis=0)
            )
            assert gaps["Ignored"].max() > 4
            assert gaps["Dated scales"].abs().max() < 1


def test_the_lehman_page_with_fat_tails(tmp_path, capsys):
    script("lehman_tails").run(tmp_path, **TINY | {"seed": 7})
    assert "Student's t: the bank net worth shock is worst in" in capsys.readouterr().out
    assert "largest scales" in page_in(tmp_path)
    fit = dr.load_fit(tmp_path / "student.nc")
    assert len(dr.plot.scales(fit).axes[0].get_yticks()) == len(fit.model.shocks)
    np.testing.assert_allclose(
        fit.scales()["shock_scale"].sel(statistic="mean").T, fit.state_scales.mean(0, dtype=float)
    )
    script("lehman_tails").run(tmp_path, resume=True, workers=1)
    assert dr.load_fit(tmp_path / "student.nc").settings.seed == 7
