import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import datarich as dr
from datarich import analysis
from datarich.analysis.screening.regressions import Regressors
from datarich.errors import DatarichWarning, FitError
from tests.results.fits import small_fit

PLANTED = ["leverage", "net worth", "mix", "growth"]


def noise(rng, roots, periods=101):
    return signal.lfilter([1], np.poly(roots), rng.standard_normal(periods + 200))[200:]


def planted(seed, unrelated=30):
    """Case A simulated, and candidates: four that measure the model, and persistent noise."""
    model, rng = dr.load_model("bgg_gk"), np.random.default_rng(seed)
    posterior = dr.Posterior(model, dr.load_panel("case_a"))
    values = {name: model.parameters.get(name, 0.6) for name in posterior.names}
    truth = analysis.simulate_panel(posterior, values, seed=rng)
    x = truth.variables
    columns = {
        f"noise{i}": noise(rng, [[0.95], [1.0], [0.95, 0.8]][i % 3]) for i in range(unrelated)
    }
    columns |= {
        "leverage": 2 * x["LevF"] + noise(rng, [0.5]),
        "net worth": 0.01 * (x["NE"] + noise(rng, [0.8])),
        "mix": x["I"] / 2 - 2 * x["C"] + 4 * x["R"] + 0.5 * noise(rng, [0.9]),
        "growth": x["I"].diff() + noise(rng, [0.0]),
        "again": truth.data["Y"].diff() / 100,
        "short": x["Y"][:10],
    }
    point = analysis.at(dr.Posterior(model, truth.panel), values, 500, seed)
    return point, values, pd.DataFrame(columns, x.index)


@pytest.mark.parametrize("seed", range(3))
def test_informative_series_rank_above_persistent_noise(seed):
    point, _, frame = planted(seed)
    table = analysis.screen(point, frame)
    assert set(table.index[:4]) == set(PLANTED) and table["related"][:4].all()
    unrelated = table.filter(like="noise", axis=0)
    assert unrelated["related"].sum() <= 1
    assert table.loc["leverage", "concept"] == "LevF"
    assert table.loc["leverage", "loading"] == pytest.approx(2, abs=0.3)
    assert table.loc["growth", "concept"] == "I - I(-1)"
    assert table.index[-1] == "again" and table.loc["again", "in_panel"] == "Y"
    assert list(table.attrs["left_out"]) == ["short"]


def test_the_lines_load(tmp_path):
    point, _, frame = planted(4, unrelated=2)
    frame = frame.rename(columns={"mix": 'a "mix" \\ é', "growth": "Y", "net worth": "NE"})
    frame.to_csv(tmp_path / "new.csv", index_label="date")
    table = analysis.screen(point, tmp_path / "new.csv")
    lines = "\n".join(table["lines"])
    assert len(tomllib.loads(lines)["series"]) == 6
    (tmp_path / "panel.toml").write_text(lines, encoding="utf-8")
    panel = dr.load_panel(tmp_path / "panel.toml")
    np.testing.assert_allclose(panel.data["Y_new"][1:], (frame["Y"] - frame["Y"].mean())[1:])
    assert "NE_new" in panel.series  # a variable has the name NE
    # None may become an anchor, whose loading would be fixed at one.
    assert all(series.role != "anchor" for series in panel.series.values())
    assert "loading[leverage]" in dr.Posterior(point.posterior.model, panel).names


def test_bad_input():
    point, _, frame = planted(5, unrelated=0)
    with pytest.raises(FitError, match="no column can be screened"):
        analysis.screen(point, frame[["short"]])


def test_a_column_with_a_trend_is_named():
    fit, rng = small_fit(), np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 2)), fit.panel.data.index, ["flat", "rising"])
    frame["rising"] += np.arange(40)
    with pytest.warns(DatarichWarning, match="most of rising, and"):
        lines = fit.screen(frame)["lines"]
    assert lines["flat"] and not lines["rising"]


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_copy_of_a_panel_s_series_comes_after_a_new_measure(seed):
    point, _, frame = planted(seed, unrelated=0)
    own, rng = point.posterior.panel.data["LevF"], np.random.default_rng(seed)
    for size in (0.3, 0.6, 1.0, 2.0):
        frame[f"copy {size}"] = own + size * own.diff().std() * rng.standard_normal(101)
    table = analysis.screen(point, frame)
    assert table.loc["copy 0.3", "echoes"] == "LevF"
    assert table.loc["leverage", "echoes"] == ""
    assert table.index.get_loc("leverage") < table.index.get_loc("copy 0.3")


def test_a_state_that_the_panel_hardly_sees_gets_no_large_loading():
    rng = np.random.default_rng(0)
    means = rng.standard_normal((100, 6)) * [1, 1, 1, 0.01, 0.01, 0.01]
    draws = means + rng.standard_normal((30, 100, 6)) * [0, 0, 0, 1, 1, 1]
    series = means[:, :3].sum(axis=1) + rng.standard_normal(100)
    loadings = Regressors(means, np.ones(100, bool), draws).fit(series).loadings
    np.testing.assert_allclose(loadings, [1, 1, 1, 0, 0, 0], atol=0.3)
