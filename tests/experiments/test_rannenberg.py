"""Expected values are from Dynare 5.3, rounded."""

import numpy as np
import pytest

from tests.experiments.scripts import page_in, script

rannenberg = script("rannenberg")


@pytest.fixture(scope="module")
def models():
    return rannenberg.load_variants()


@pytest.mark.parametrize(
    ("variant", "name", "sd", "correlation", "autocorrelation"),
    [
        ("Full", "I", 3.00, 0.93, 0.92),
        ("Full", "spread", 0.92, -0.80, 0.73),
        ("Full", "Nb", 5.50, -0.31, 0.95),
        ("BGG", "hours", 1.16, 0.10, 0.53),
        ("BGG", "N", 1.93, 0.67, 0.60),
        ("GK", "CP", 0.65, 0.83, 0.82),
        ("GK", "Nb", 10.82, 0.69, 0.70),
    ],
)
def test_moments_match_dynare(models, variant, name, sd, correlation, autocorrelation):
    ours = [
        table.loc[name, (variant, "Ours")] for table in rannenberg.moment_tables(models).values()
    ]
    assert ours == pytest.approx([sd, correlation, autocorrelation], abs=0.005)


def test_the_crisis_meets_its_target_and_matches_dynare(models):
    path = rannenberg.crisis(models["Full"])
    assert path.loc["2009Q4", "N"] == pytest.approx(-20)
    assert path["I"].min() == pytest.approx(-22.4, abs=0.05)
    assert [path["GDP"].min(), path["spread"].max()] == pytest.approx([-5.08, 7.02], abs=0.005)
    assert str(path["I"].idxmin()) == "2010Q1"


def test_every_figure_shows_a_contraction(models):
    impacts = [
        rannenberg.responses(model, shock, sign).loc[1, "GDP"]
        for _, shock, sign in rannenberg.FIGURES.values()
        for model in models.values()
        if shock in model.shocks
    ]
    assert len(impacts) == 12 and np.max(impacts) < 0


def test_the_report_keeps_what_did_not_reproduce(tmp_path, capsys):
    rannenberg.run(tmp_path)
    page = page_in(tmp_path)
    assert page.count("<img") == 5 and "11.21" in page and "10.82" in page
    assert "7.02 points in 2009Q4 (the paper: about 5.6" in capsys.readouterr().out
