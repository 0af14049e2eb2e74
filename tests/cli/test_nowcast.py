"""datarich update and datarich nowcast, on a small fit and on a mode."""

import io

import pandas as pd
import pytest

import datarich as dr
from datarich.results.fit import Fit
from tests.analysis.forecasting.vintages import known_in, panel_of, point_on
from tests.analysis.samples import sample_near
from tests.small_cases import printed

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, point = tmp_path_factory.mktemp("nowcast"), point_on(panel_of(known_in("2010-12")))
    values = dict(zip(point.posterior.names, point.values, strict=True))
    Fit(**vars(sample_near(point.posterior, values, 40))).save(folder / "fit.nc")
    for month in ("2011-01", "2011-02"):
        for name, frame in zip("qm", known_in(month), strict=True):
            frame.to_csv(folder / f"{name}{month[-1]}.csv")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


NEWER, OLDER = ["--data", "q2.csv", "--data", "m2.csv"], ["--since", "q1.csv", "--since", "m1.csv"]


def test_since_leaves_only_the_last_month(capsys):
    out = printed(capsys, "nowcast", "fit.nc", *NEWER, *OLDER, "--csv").out
    table = pd.read_csv(io.StringIO(out), index_col=[0, 1])
    months = [("cpi", "2011-02"), ("rate", "2011-02"), ("jobs", "2011-02"), ("sales", "2011-01")]
    assert list(table.index) == months
    expected = dr.load_fit("fit.nc").update(["q1.csv", "m1.csv"]).news(["q2.csv", "m2.csv"])
    assert table["impact"].tolist() == pytest.approx(expected["impact"].tolist())


def test_the_text_and_the_page(capsys, folder):
    options = ["--units", "original", "--target", "pi", "--period", "2011Q2", "--out", "page.html"]
    out = printed(capsys, "nowcast", "fit.nc", *NEWER, *options).out
    assert "in the data's own units" in out
    assert "pi in 2011Q2" in out
    assert "e_a" in out
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3
    assert "What the newer data changed" in page


def test_a_mode_can_be_brought_up_to_date(capsys):
    panel = dr.load_fit("fit.nc").panel.select(["gdp", "cpi"])
    mode = dr.find_mode(dr.load_fit("fit.nc").model, panel, starts=1)
    mode.save("mode.json")
    assert "gdp in 2011Q1" in printed(capsys, "nowcast", "mode.json", *NEWER, "--out", "m.html").out
    printed(capsys, "update", "mode.json", *NEWER, "--out", "later.json")
    later = dr.load_mode("later.json")
    assert "older data" in later.message
    assert mode.log_marginal_likelihood is not None
    assert later.log_marginal_likelihood is None
    assert later.maxima["log_marginal_likelihood"].isna().all()


def test_an_update_is_saved_and_every_command_takes_it(capsys, folder):
    january = ["--data", "q1.csv", "--data", "m1.csv"]
    out = printed(capsys, "update", "fit.nc", *january, "--out", "jan.nc").out
    rows = [line.split() for line in out.splitlines()]
    assert rows[0] == ["series", "new", "revised", "withdrawn", "latest"]
    assert ["gdp", "1", "0", "0", "2010Q4"] in rows
    assert ["sales", "1", "0", "0", "2010-12"] in rows
    assert "5 new, 0 revised and 0 withdrawn" in out

    known_in("2011-02")[1][-2:].to_csv("latest.csv", sep=";", decimal=",")
    latest = ["--data", '{ path = "latest.csv", decimal = "," }']
    out = printed(capsys, "update", "jan.nc", *latest, "--out", "feb.nc", "--csv").out
    assert pd.read_csv(io.StringIO(out))["new"].tolist() == [0, 1, 1, 1, 1]
    at_once = dr.load_fit("fit.nc").update(["q2.csv", "m2.csv"])
    pd.testing.assert_frame_equal(dr.load_fit("feb.nc").panel.data, at_once.panel.data)

    mean = at_once.forecast(1, series="gdp")["series_mean"].sel(time=pd.Period("2011Q1")).item()
    out = printed(capsys, "forecast", "feb.nc", "--series", "gdp", "--csv").out
    assert pd.read_csv(io.StringIO(out))["mean"][0] == pytest.approx(mean, abs=1e-8)
    for arguments in (["feb.nc"], ["jan.nc", *latest], ["feb.nc", *OLDER]):
        assert f"gdp in 2011Q1: {mean:.3f}" in printed(capsys, "nowcast", *arguments).out.replace(
            "−", "-"
        )
    printed(capsys, "report", "feb.nc", "--out", "feb.html")
    assert "An update: the parameters were" in (folder / "feb.html").read_text(encoding="utf-8")


def test_since_may_be_older_than_the_fit(capsys):
    for name, frame in zip("qm", known_in("2010-11"), strict=True):
        frame.to_csv(f"{name}0.csv")
    older = ["--since", "q0.csv", "--since", "m0.csv"]
    out = printed(capsys, "nowcast", "fit.nc", *NEWER, *older, "--csv").out
    table = pd.read_csv(io.StringIO(out), index_col=0)
    assert table.loc["cpi", "date"].tolist() == ["2010-12", "2011-01", "2011-02"]


def test_update_replaces_nothing_unasked(capsys, folder):
    before = (folder / "fit.nc").read_bytes()
    for out, message in (("fit.nc", "--overwrite"), ("m2.csv", "never replaces")):
        assert message in printed(capsys, "update", "fit.nc", *NEWER, "--out", out, status=2).err
    assert (folder / "fit.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--data none.csv", "none.csv"),
        ("--data m1.csv --since m2.csv", "Swap the two"),
        ("--since m2.csv", "run further"),
        ("--data m2.csv --export parts", "--out"),
        ("--data m2.csv --out fit.nc", "not an HTML file"),
        ("--data m2.csv --target jbos", "jobs"),
    ],
)
def test_bad_input(capsys, options, message):
    assert message in printed(capsys, "nowcast", "fit.nc", *options.split(), status=2).err
