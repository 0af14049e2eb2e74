import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich import analysis
from datarich.bundled import bundled_folder
from tests.experiments.scripts import TINY, page_in, script

hirakata = script("hirakata")


@pytest.fixture
def cd_rate(tmp_path):
    """A made-up CD rate: the funds rate plus 0.1 points for each year since 1984."""
    rate = pd.read_csv(bundled_folder("panels") / "data/us_monthly.csv", index_col=0)["FEDFUNDS"]
    rate += 0.1 * (rate.index.str[:4].astype(int) - 1984)
    rate.rename("IR3TCD01USM156N").to_csv(tmp_path / "cd.csv")
    return str(tmp_path / "cd.csv")


def test_the_panel_holds_demeaned_quarterly_fractions():
    data = dr.load_panel("hirakata").data
    assert data.shape == (108, 7) and str(data.index[0]) == "1984Q1" and data.notna().all(axis=None)
    gdp = pd.read_csv(bundled_folder("panels") / "data/us_quarterly.csv", index_col=0)["GDPC1"]
    growth = np.log(gdp).diff().loc["1984Q1":"2010Q4"]
    np.testing.assert_allclose(data["GDP"], growth - growth.mean(), atol=1e-12)
    assert str(data["N"].idxmin()) == str(data["NF"].idxmin()) == "2008Q4"


def test_models_that_are_compared_see_the_same_data(cd_rate):
    cases = {name: hirakata.load_case(name, cd_rate) for name in hirakata.CASES}
    for first, *others in (
        ["chained_6", "bgg"],
        ["nofa", "chained_5", "bgg_5"],
        ["chained", "risk"],
    ):
        assert all(cases[name][1].data.equals(cases[first][1].data) for name in others)
    sizes = [len(dr.Posterior(*case).names) for case in cases.values()]
    assert sizes == [22, 19, 16, 22, 22, 19, 26, 26]
    spread = cases["risk_spreads"][1].data["spreadF"]
    np.testing.assert_allclose(spread, 0.1 * (spread.index.year - 1997), atol=1e-10)


def test_the_papers_posterior_means_are_the_models_calibration():
    model, means = dr.load_model("hsu_chained"), hirakata.paper.POSTERIOR["Mean"]
    assert means.to_dict() == {name: model.parameters[name] for name in model.priors}
    for row in [*hirakata.paper.WHOLE_SAMPLE.values(), *hirakata.paper.CRISIS.values()]:
        assert np.nansum(row) == pytest.approx(100, abs=0.25)


def test_shares_are_those_of_feeding_in_one_shock_at_a_time():
    model, panel = hirakata.load_case("chained")
    point = analysis.at(dr.Posterior(model, panel), {})
    shocks, solution = analysis.smoothed_shocks(point).to_pandas().T, model.solve()
    alone = {s: analysis.simulate(solution, shocks[[s]], variables="I")[0] for s in model.shocks}
    variances = pd.DataFrame(alone, index=shocks.index).loc["2007Q1":"2010Q4"].var()
    ours = hirakata.shares(point, hirakata.CRISIS).loc["Ours, level"]
    np.testing.assert_allclose(ours, 100 * variances / variances.sum(), atol=1e-6)


def test_a_short_run_skips_the_spreads_and_owns_up_to_its_length(tmp_path, capsys):
    options = TINY | {"cases": "chained,risk_spreads", "draws": 120}
    hirakata.run(tmp_path, **options)
    printed, page = capsys.readouterr(), page_in(tmp_path)
    assert "IR3TCD01USM156N" in printed.err and "NOT CONVERGED" in printed.out
    assert "NOT CONVERGED" in page and "2227.60" in page and page.count("<img") == 4
    assert [path.name for path in tmp_path.glob("*.nc")] == ["chained.nc"]
    with pytest.raises(dr.DatarichError, match="--resume"):
        hirakata.run(tmp_path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cases": "a"}, "the cases are chained"),
        ({"cases": "risk_spreads"}, "CD rate"),
        ({"cases": "bgg", "data": "cd.csv"}, "only the case risk_spreads"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(dr.DatarichError, match=message):
        hirakata.run(tmp_path, **options)
