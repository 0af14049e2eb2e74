"""`volatility = false` is kept with a panel, and changes no number."""

import numpy as np
import pandas as pd

import datarich as dr
from datarich.panel.from_model.varobs import panel_for
from datarich.storage.differences import differences

MODEL = dr.parse_model(
    "var y; varexo e; model; y = 0.5*y(-1) + e; end; shocks; var e = 1; end; varobs y;"
)
DATA = pd.DataFrame(
    {"y": np.sin(np.arange(30.0) ** 2)}, pd.period_range("2000Q1", periods=30, freq="Q")
)


def test_the_statement_survives_and_changes_nothing():
    plain, stated = (dr.varobs_panel(MODEL, DATA, volatility=x) for x in (None, False))
    assert not plain.volatility.constant and not stated.volatility
    posterior = dr.Posterior(MODEL, stated)
    later = dr.analysis.update(
        dr.analysis.at(dr.Posterior(MODEL, stated.until("2005Q4")), {}), DATA
    )
    stored = dr.Panel.from_json(stated.to_json())
    for panel in (stated.select("y"), stored, posterior.panel, later.posterior.panel):
        assert panel.volatility.constant
    assert differences(MODEL, plain, MODEL, stated) == []
    assert posterior.log_likelihood({}) == dr.Posterior(MODEL, plain).log_likelihood({})


def test_a_file_with_only_that_line_goes_with_varobs(tmp_path):
    (path := tmp_path / "constant.toml").write_text("volatility = false\n")
    panel = panel_for(MODEL, path, DATA)
    assert panel.volatility.constant and panel.series["y"].error_sd == 0
