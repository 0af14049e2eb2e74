import numpy as np
import pytest

import datarich as dr
from datarich.errors import ModelError, SolutionError
from tests.dense import differences, frame_of
from tests.model.rbc import ESTIMATION, FILE, RBC, WAYS, closed_form


def with_file(folder, text):
    (folder / "mine.mod").write_text(RBC + ESTIMATION)
    (folder / "mine_steadystate.m").write_text(text)
    return dr.load_model(folder / "mine.mod")


def posterior_of(model):
    data = [0.9, 0.7] + 0.01 * np.random.default_rng(0).standard_normal((20, 2))
    return dr.Posterior(model, dr.varobs_panel(model, frame_of(data, "yc")))


@pytest.mark.parametrize("way", WAYS)
def test_the_likelihood_is_that_of_the_closed_form_and_the_score_its_slope(tmp_path, way):
    model = with_file(tmp_path, FILE.replace("RATIO", WAYS[way]))
    model = dr.Model.from_json(model.to_json())
    expected = closed_form(theta=model.parameters["theta"])
    np.testing.assert_allclose(model.solve().steady_state, expected)
    block = FILE.partition("end\n")[2].partition("params =")[0].replace("RATIO", WAYS["formula"])
    plain = posterior_of(dr.parse_model(f"{RBC} steady_state_model; {block} end; {ESTIMATION}"))
    posterior = posterior_of(model)
    for x in np.array([[0.36, 0.025, 0.01, 0.02], [0.33, 0.03, 0.02, 0.03]]):
        assert posterior.log_likelihood(x) == pytest.approx(plain.log_likelihood(x), rel=1e-9)
        slope = differences(posterior, x, 1e-4)
        np.testing.assert_allclose(posterior.score(x), slope, rtol=1e-6)


def test_where_the_file_gives_up_the_likelihood_is_zero(tmp_path):
    guard = "if alpha > 0.4, check = 1; return; end\n"
    model = with_file(tmp_path, FILE.replace("RATIO", guard + WAYS["fzero"]))
    values = [posterior_of(model).log_likelihood([x, 0.025, 0.01, 0.02]) for x in (0.39, 0.41)]
    assert np.isfinite(values).tolist() == [True, False]
    with pytest.raises(SolutionError, match="sets check, to say that it found no steady state"):
        model.with_parameters({"alpha": 0.41}).solve()


def test_a_file_of_dynare_4_sets_parameters_in_the_global(tmp_path):
    text = FILE.replace("[ys, params, check]", "[ys, check]").replace(
        ", M_, options_)", ")\nglobal M_"
    )
    text = text.replace("params(strmatch", "M_.params(strmatch").replace("RATIO", WAYS["formula"])
    assert with_file(tmp_path, text).solve().steady_state["h"] == pytest.approx(0.25)


@pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")
def test_a_stale_value_is_never_used_in_place_of_the_files(tmp_path):
    model = with_file(tmp_path, FILE.replace("RATIO", "ratio = mystery(alpha);"))
    with pytest.raises(ModelError, match=r'"theta" has no value.*line 7 of mine_steadystate\.m'):
        model.solve()
    np.testing.assert_allclose(
        model.with_parameters({"theta": 2.95}).solve().steady_state, closed_form()
    )


def test_a_likelihood_takes_the_values_that_the_file_works_out(tmp_path):
    posterior = posterior_of(with_file(tmp_path, FILE.replace("RATIO", WAYS["formula"])))
    values = posterior.initial_values | {"alpha": 0.35}
    theta = posterior.model.with_parameters({"alpha": 0.35}).parameters["theta"]
    with pytest.warns(match="overwrite theta"):
        assert posterior.log_likelihood(values | {"theta": theta}) == posterior.log_likelihood(
            values
        )
    with pytest.raises(ModelError, match='"theta" has no effect'):
        posterior.log_likelihood(values | {"theta": 2 * theta})
