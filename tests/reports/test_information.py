"""What a report says of shared errors and foretold shocks."""

import html
from dataclasses import replace

import numpy as np
import pytest

import datarich as dr
from datarich import plot
from datarich.panel.panel import factors_in
from datarich.reports import information_findings, parameter_tables
from datarich.reports.headlines import main_findings
from tests.results.fits import fit_at
from tests.results.looking import collisions
from tests.shared_errors import BOTH, TABLES, problem

SHARED, FORETOLD = "Errors shared with the information", "Shocks that the information series"


def sections(fit, folder):
    page = dr.Report("Information")
    page.information(fit)
    return html.unescape(page.save(folder / "page.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize("table", TABLES)
def test_each_section_is_there_when_its_block_is(table, tmp_path):
    text = sections(fit_at(*problem(0, information=TABLES[table])), tmp_path)
    shares, leads = table in ("both", "shared errors"), table in ("both", "leading alone")
    assert (SHARED in text) == shares
    assert ("rests on Boivin and Giannoni's assumption" in text) != shares
    assert (FORETOLD in text) == ("Forni and Gambetti" in text) == leads
    assert ("has factors = 0" in text) == (table == "leading alone")


def test_a_series_with_no_error_is_named():
    fit = fit_at(*problem(3, ["white", "exact"], information=BOTH))
    text = information_findings.assumed_unrelated("C", fit)
    assert "x2 and x3 have no measurement error" in text and "still binds for them" in text


def test_headlines_name_only_what_is_plain():
    posterior, values = problem(0, information=BOTH, periods=100)
    quiet = fit_at(posterior, values | {"shared[scale]": 0.1})
    shocks = np.random.default_rng(0).standard_normal(quiet.states.innovations.shape)
    quiet = replace(quiet, states=quiet.states._replace(innovations=shocks.copy()))
    assert not [x for x in main_findings({"C": quiet}) if "information series" in x]
    assert "cannot tell" in information_findings.foretold_verdict("C", quiet)

    loud = fit_at(posterior, values | {"shared[scale]": 2.0})
    shocks[:, 1:, 2] += np.nan_to_num(factors_in(loud.panel).factors[:-1, 3])
    loud = replace(loud, states=loud.states._replace(innovations=shocks))
    *_, shared, foretold = main_findings({"C": loud})
    common = loud.measurement_errors()["common_share"].sel(statistic="mean").to_series()
    assert f"factors is {common.max():.0%} [" in shared and f"] for {common.idxmax()};" in shared
    share = loud.shock_predictability().sel(shock="e_r", statistic="mean").item()
    assert f"foretold {share:.0%} [" in foretold and "] of the variance of e_r." in foretold


@pytest.mark.parametrize("table", ["shared errors", "neither"])
def test_a_move_is_not_put_down_to_the_series_where_errors_are_shared(table):
    without, (posterior, values) = fit_at(*problem(0)), problem(0, information=TABLES[table])
    moved = fit_at(posterior, values | {"kappa": 2 * values["kappa"]})
    text = " ".join(main_findings({"B": without, "C": moved}))
    assert "moves most" in text
    assert ("need not be news" in text) == (table == "shared errors")


@pytest.mark.parametrize("table", ["both", "leading alone"])
def test_the_parameters_table_has_the_scales_and_not_the_normals(table):
    fit = fit_at(*problem(0, information=TABLES[table]))
    names = parameter_tables.series_parameters({"C": fit}).frame.index.get_level_values(1)
    kinds = ("signal", "leading", "shared") if table == "both" else ("leading",)
    assert [x for x in names if x.startswith(kinds)] == [f"{kind}[scale]" for kind in kinds]


def test_the_figure_of_errors_has_the_common_shares():
    fit = fit_at(*problem(0, information=BOTH))
    figure = plot.error_sizes({"B": fit_at(*problem(0)), "C": fit})
    shares = fit.measurement_errors()["common_share"].sel(statistic="mean")
    np.testing.assert_allclose(figure.axes[2].lines[0].get_xdata()[:5], shares[:5])
    assert not collisions(figure)
