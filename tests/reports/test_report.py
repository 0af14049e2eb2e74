import gc
import io
import re
import socket
import warnings
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.figure import Figure

import datarich as dr
from datarich.errors import FitError
from datarich.priors import Prior
from datarich.reports import parameter_tables
from datarich.reports.sections import _table
from datarich.results.protocol import summary_of
from tests.dense import SMALL_MODEL
from tests.results.fits import ANCHORS, rich_fit, simulated, small_fit
from tests.results.looking import browse, collisions, embedded

HOSTILE = r"=<script>alert(1)</script><img src=x> $\bad{$ & 100%"


def text_of(html):
    return unescape(re.sub(r"<[^>]*>", "", html))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Two fits, one of them with names that are markup, a formula and broken mathematics."""
    model = SMALL_MODEL.replace("var y", f"var y (long_name='{HOSTILE}')")
    series = ANCHORS | {"=odd": {"concept": "y", "long_name": HOSTILE}}
    fits = {HOSTILE: simulated(series, model), "rich": rich_fit()}
    return dr.report(fits, tmp_path_factory.mktemp("report") / "report.html")


def test_the_report_opens_with_the_verdicts_and_holds_every_item(page):
    text = text_of(page.read_text(encoding="utf-8").split("<main")[1])
    parts = [rich_fit().convergence.message, "Main findings", "Prior and posterior densities"]
    parts += ["Widths of pointwise", "Not comparable with", "Responses to one", "The shocks given"]
    parts += ["against the series that measure it", "add up to the data", "each component of its"]
    parts += ["history that is due to", "unconditional variance", "serial correlation that"]
    parts += ["forecasts to", "The chains of rich"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "There is no" not in text


def test_the_contents_list_every_section_and_no_style_hides_them(page):
    html = page.read_text(encoding="utf-8")
    (contents,) = re.findall(r"<nav.*?</nav>", html, re.DOTALL)
    links = re.findall(r'<a href="#(section[^"]*)">(.*?)</a>', contents)
    assert len(links) > 5 and links == re.findall(r'<h2 id="([^"]*)">(.*?)</h2>', html)
    assert html.rindex('class="verdict') < html.index("<nav") < html.index("<h2")
    assert not re.search(r"\bnav\b[^{}]*{[^}]*display: none", html)


def test_the_tail_ess_is_a_whole_number_after_the_bulk_ess(tmp_path):
    fit, page = replace(small_fit()), dr.Report("")
    summary_of(fit)["ess_tail"] = 1234.56
    _table(page, "parameters", parameter_tables.model_parameters({"small": fit}))
    text = text_of(page.save(tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "ESSTail ESSR-hat" in text and "1235" in text and "1234.56" not in text


def test_findings_and_downloads_hold_the_fits_numbers(page):
    html, fit = page.read_text(encoding="utf-8"), rich_fit()
    shares = fit.variance_decomposition(variables="r").sel(statistic="mean")[0].to_series()
    assert f"{shares.idxmax()} explains {shares.max():.0%} [" in text_of(html)
    text = next(table for table in embedded(html, "text/csv") if '"kappa"' in table)
    table = pd.read_csv(io.StringIO(text), index_col="Parameter")
    assert table["rich: Mean"].to_dict() == pytest.approx(fit.summary()["mean"].iloc[:7].to_dict())


def test_names_stay_text(page):
    html = page.read_text(encoding="utf-8")
    assert "<script" not in html
    assert "<img src=x" not in html
    assert HOSTILE in text_of(html)
    drawn = ["".join(ElementTree.fromstring(svg).itertext()) for svg in embedded(html, "image/svg")]
    assert any(HOSTILE in text for text in drawn)
    assert not any('"=' in table for table in embedded(html, "text/csv"))
    assert not any(r"\bad" in table for table in embedded(html, "application/x-tex"))


def test_a_browser_finds_no_errors_and_makes_no_requests(page, tmp_path):
    dom, console, requests = browse(page, tmp_path)
    assert dom.count("<img alt") > 20
    assert console == requests == []
    links = re.findall(r'(?:src|href)="([^"]{0,5})', dom)
    assert all(link.startswith(("data:", "#")) for link in links)


def test_the_browser_would_notice_an_error_and_a_request(tmp_path):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{own.getsockname()[1]}/a"
        (tmp_path / "bad.html").write_text(f'<img src="{address}"><script>oops()</script>')
        _, console, requests = browse(tmp_path / "bad.html", tmp_path)
    assert "oops" in console[0]
    assert address in requests


def sections(fits, tmp_path):
    page = dr.Report("")
    page.results(fits)
    assert gc.isenabled()
    assert [found for figure in page._figures.values() for found in collisions(figure)] == []
    return text_of(page.save(tmp_path / "page.html").read_text(encoding="utf-8"))


def test_three_variables_undated_data_no_errors_and_three_draws(tmp_path):
    model = """var a b c; varexo u; parameters rho; rho = 0.5;
    model(linear); a = rho*a(-1) + u; b = 2*a; c = 0; end; shocks; var u; stderr 1; end;
    estimated_params; rho, beta_pdf, 0.5, 0.1; end;"""
    series = {"a": {"concept": "a", "error_sd": 0}}
    fit = simulated(series, model, pd.RangeIndex(30), chains=1, draws=3, states=3)
    text = text_of(dr.report(fit, tmp_path / "r.html").read_text(encoding="utf-8"))
    for part in ("NOT CONVERGED", "provisional", "30 undated periods", "too short for R-hat"):
        assert part in text
    assert "No series of panel has a measurement error" in sections(fit, tmp_path)


@pytest.mark.filterwarnings("ignore:.*eigenvalue pair")  # the simulator meets the unit root
def test_fits_of_other_models_frequencies_and_kinds_of_date(tmp_path):
    count = 12
    names = " ".join(f"x{i}" for i in range(count))
    model = f"""var total walk {names}; varexo {names.replace("x", "u")};
    model(linear); total = {names.replace(" ", "+")}; walk = walk(-1) + u0;
    {"".join(f"x{i} = 0.5*x{i}(-1) + u{i};" for i in range(count))} end;
    shocks; {"".join(f"var u{i}; stderr {1 + i};" for i in range(count))} end;"""
    months = pd.period_range("1995-01", periods=30, freq="M")
    fits = {
        "many shocks": simulated({"sum": {"concept": "total"}}, model, months, draws=50),
        "quarterly": small_fit(),
        "undated": simulated(ANCHORS, index=pd.RangeIndex(25), draws=50),
    }
    text = sections(fits, tmp_path)
    assert "8 of 15 shocks" in text
    assert "shocks are summed as one" in text
    assert "30 monthly periods" in text


def test_export_writes_each_table_and_figure_twice_inside_its_folder(tmp_path):
    page = dr.Report("Title")
    for _ in range(2):
        page.table(small_fit().summary(), name="../up")
    page.figure(dr.plot.smoothed_shocks(small_fit()), name="Shocks")
    page.save(tmp_path / "r.html", export=tmp_path / "files")
    written = {path.name: path.read_bytes() for path in (tmp_path / "files").glob("[!.]*")}
    assert set(written) == {"up.csv", "up.tex", "up_2.csv", "up_2.tex", "shocks.pdf", "shocks.png"}
    assert written["shocks.pdf"].startswith(b"%PDF")
    assert b"/Type3" not in written["shocks.pdf"]
    assert written["shocks.png"].startswith(b"\x89PNG")


def test_a_page_warns_of_no_letter_that_the_browser_supplies_but_hides_no_warning_of_yours():
    page = dr.Report("Title")
    ours = dr.plot.lines(pd.Series([1.0, 2.0], name="\N{CUNEIFORM SIGN A}"))
    with warnings.catch_warnings(action="error"):
        page.figure(ours)
    yours = Figure((0.1, 0.1), layout="constrained")
    yours.subplots()
    with pytest.warns(UserWarning, match="constrained_layout"):
        page.figure(yours)


def test_a_report_never_replaces_a_fit(tmp_path):
    (tmp_path / "a.nc").write_text("draws")
    with pytest.raises(FitError, match="not an HTML file"):
        dr.report(small_fit(), tmp_path / "a.nc")
    with pytest.raises(FitError, match="a folder"):
        dr.report(small_fit(), tmp_path)
    assert (tmp_path / "a.nc").read_text() == "draws"


def test_a_prior_is_printed_as_it_was_written():
    assert parameter_tables.prior_words(Prior("normal", 1.0062, 0.002)) == "normal(1.0062, 0.002)"
    assert parameter_tables.prior_words(Prior("gamma", 2 / 3, 0.1)) == "gamma(0.667, 0.1)"
