import numpy as np
import pandas as pd
import pytest

import datarich as dr
from tests.experiments.scripts import TINY, page_in, pretend, script

study = script("measurement_error")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return study.write_model(tmp_path_factory.mktemp("model"))


def test_the_simulated_errors_are_as_designed(model):
    world = study.simulate(model, np.random.default_rng(0), 20_000)
    for name, (concept, loading, sd) in study.NOISY.items():
        error = world.data[name] - loading * world.variables[concept]
        assert error.autocorr() == pytest.approx(0.7, abs=0.02)
        assert error.std() == pytest.approx(sd / np.sqrt(1 - 0.7**2), rel=0.03)
    np.testing.assert_allclose(world.data["r"], world.variables["r"], atol=1e-12)


def test_each_treatment_frees_what_it_says(model):
    data = study.simulate(model, np.random.default_rng(0)).data
    names = [dr.Posterior(model, study.make_panel(data, t)).names for t in study.TREATMENTS]
    kinds = ("error_sd", "error_ar", "loading", "error_corr")
    counts = [[sum(name.startswith(kind) for name in own) for kind in kinds] for own in names]
    assert counts == [[0, 0, 0, 0], [2, 0, 0, 0], [2, 2, 0, 0], *[[6, 6, 4, 0]] * 2, [6, 6, 4, 2]]


def test_bias_and_coverage_with_their_errors():
    means = np.array([2.0, 2.2, 2.4, 3.0])
    rows = pd.DataFrame({"mean": means, "q05": means - 0.3, "q95": means + 0.3})
    rows = study.scored(rows.assign(truth=2.0, name="a", treatment="t"))
    assert list(study.averaged(rows, "bias").loc["a"]) == pytest.approx([20, (1400 / 12) ** 0.5])
    assert list(study.averaged(rows, "coverage").loc["a"]) == pytest.approx([0.5, 12**-0.5])


def test_shock_accuracy():
    truth = pd.Series([1.0, -1.0, 2.0, -2.0])
    path = pd.DataFrame({"mean": truth / 4, "lower": truth / 4 - 1, "upper": truth / 4 + 1})
    expected = {"rmse": 0.75, "correlation": 1, "coverage": 0.5}
    assert study.shock_accuracy(path, truth) == pytest.approx(expected)


def test_a_short_run(tmp_path):
    study.run(tmp_path, replications=3, **TINY)
    assert "0 of the 18 fits meet the convergence targets" in page_in(tmp_path)
    parameters, shocks = (pd.read_csv(tmp_path / f"{x}.csv") for x in ("parameters", "shocks"))
    assert len(parameters) == parameters["mean"].nunique() == 3 * 6 * 8
    assert len(shocks) == 3 * 6 * 3 and shocks["correlation"].mean() > 0.5
    assert "miss the truth" not in page_in(tmp_path) and "<img" not in page_in(tmp_path)

    pretend(tmp_path, ["1_white_noise"])
    study.run(tmp_path, resume=True)
    assert "Replication 1, White noise" in page_in(tmp_path)
    kept = {"parameters": parameters, "shocks": shocks}
    kept = {name: rows.query("replication != 1") for name, rows in kept.items()}
    assert all(line in page_in(tmp_path) for line in study.findings(kept, 1))


@pytest.mark.parametrize("options", [{"replications": 1}, {"seed": -1}, {"chains": 0}])
def test_refusals(tmp_path, options):
    with pytest.raises(dr.DatarichError, match=next(iter(options))):
        study.run(tmp_path, **options)
