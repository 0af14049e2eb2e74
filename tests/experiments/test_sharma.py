"""Expected values are from Dynare 5.3, rounded."""

import pytest

import datarich as dr
from tests.experiments.scripts import page_in, script

sharma = script("sharma")


def test_responses_match_dynare():
    paths = sharma.responses(dr.load_model("sharma"))
    low, ours = sharma.troughs(paths), paths["Baseline"]
    loans = low["Loans"].xs(sharma.WITH, level=1)
    assert list(loans) == pytest.approx([-57.5, -57.5 * 0.0156 / 0.011, -73.5, -166.9], abs=0.05)
    assert list(low.loc["Baseline", "Output"]) == pytest.approx([-2.01, -1.11], abs=0.005)
    assert list(low.loc["Baseline", "Investment"]) == pytest.approx([-1.99, -2.52], abs=0.005)
    assert list(ours[sharma.WITH]["Spread"][[1, 3]]) == pytest.approx([2.86, -0.88], abs=0.005)
    assert ours[sharma.WITHOUT]["Spread"].abs().max() < 1e-8


def test_the_report_keeps_what_did_not_reproduce(tmp_path, capsys):
    sharma.run(tmp_path)
    assert page_in(tmp_path).count("<img") == 4
    printed = capsys.readouterr().out
    assert "−57.5% (the paper: about −0.6%)" in printed and "1.315 (the paper: 1.15)" in printed
