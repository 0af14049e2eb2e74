import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.panel.panel import factors_in, with_cells
from tests.dense import space_at
from tests.dense_factors import DenseFactors
from tests.experiments.scripts import TINY, page_in, script
from tests.shared_errors import noisy_panel, own_data, problem

gain, designs, trust = map(script, ["information_gain", "_information_designs", "information"])
pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")


@pytest.fixture(scope="module")
def truth():
    posterior = dr.Posterior(dr.load_model("bgg_gk"), dr.load_panel("case_b"))
    return {name: posterior.model.parameters.get(name, 0.6) for name in posterior.names}


def test_the_default_design_is_the_package_s(truth):
    world, x, _ = gain.simulated(truth, np.random.default_rng(0))
    innovations = factors_in(gain.with_information(world.panel, x))
    z, sizes, _ = designs.factors(x.to_numpy(), designs.DESIGNS[designs.DEFAULT])
    np.testing.assert_allclose(np.abs(innovations.factors[1:]), np.abs(z), atol=0.05)
    np.testing.assert_allclose(innovations.sizes, sizes, atol=1e-3)


def test_the_dense_shocks_are_the_smoother_s():
    plain, values = problem(0, ["late"], information={"factors": 3})
    space, (data, z) = space_at(plain, values), own_data(plain)
    z = np.nan_to_num(z, nan=0.5)
    z[0] = np.nan
    factors = z, np.zeros(z.shape)
    panel = with_cells(plain.panel, plain.panel.data.to_numpy(), np.zeros(data.shape), (), factors)
    dense = DenseFactors(dr.Posterior(plain.model, panel), values)
    expected = dense.conditional(dense.shocks)[0].ravel()
    found = designs.Shocks(space, data).known(z[1:], space.signal)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-8)


def test_the_gain_is_a_mean_of_ratios():
    rows = [(0, "a", gain.WITHOUT, 2.0), (0, "a", gain.WITH, 1.0)]
    rows += [(0, "b", gain.WITHOUT, 10.0), (0, "b", gain.WITH, 9.0)]
    shocks = pd.DataFrame(rows, columns=["replication", "shock", "panel", "rmse"])
    assert gain.by(shocks.assign(coverage=0.9), "replication").iloc[0, 0] == pytest.approx(0.7)


def test_short_chains_get_no_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "TENTHS", 1)
    trust.run(tmp_path, cases="copies", **TINY)
    assert "NO VERDICT" in page_in(tmp_path)
    assert len(dr.load_fit(tmp_path / "copies_1.nc").panel.series) == 17 + 114 + 4 * 11
    with pytest.raises(dr.DatarichError, match="placebo and copies"):
        trust.run(tmp_path, cases="gain")


def test_placebos_of_another_file(tmp_path):
    index, rng = dr.load_panel("case_b").data.index, np.random.default_rng(0)
    noisy_panel(index, 3, rng).to_csv(tmp_path / "other.csv", index_label="date")
    trust.run(tmp_path, str(tmp_path / "other.csv"), cases="placebo", **TINY)
    assert list(dr.load_fit(tmp_path / "moved_30.nc").panel.series)[17:] == ["x_i0", "x_i1", "x_i2"]
