import pickle

import pytest

from datarich.errors import ModelError
from datarich.model import Model, load_model, parse_model
from datarich.model.model import linearise


def test_with_parameters_makes_a_copy():
    model = load_model("bgg_gk")
    other = model.with_parameters({"kappa": 0.7, "stderr_e_F": 0.53})
    assert (model.parameters["kappa"], other.parameters["kappa"]) == (0.549, 0.7)
    assert other.solve().irf(1).sel(shock="e_F", variable="gamF").item() == pytest.approx(0.53)
    with pytest.raises(TypeError):
        model.parameters["kappa"] = 1


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"kapa": 1}, 'Did you mean "kappa"'),
        ({"kappa": "high"}, "finite number"),
        ({"kappa": float("nan")}, "finite number"),
        ({"stderr_e_F": -1}, "negative"),
    ],
)
def test_bad_values_are_refused(values, cause):
    with pytest.raises(ModelError, match=cause):
        load_model("bgg_gk").with_parameters(values)


@pytest.mark.filterwarnings("error")
def test_json_and_pickle_keep_the_model_and_repeat_no_notice():
    with pytest.warns(match="skipped"):
        model = parse_model("close all\n" + load_model("bgg_gk").text).with_parameters({"h": 1 / 3})
    for copy in (Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model))):
        assert (copy.parameters, copy.priors) == (model.parameters, model.priors)
        assert copy.solve().irf().equals(model.solve().irf())
    with pytest.raises(ModelError, match="not a model"):
        Model.from_json("[1]")


TIED = """var y; varexo e; parameters beta rate level target;
beta = 0.5; rate = 1/beta - 1; target = 2;
model; y = level*rate + e; end;
steady_state_model; y = target; level = y/rate; end;"""


def test_steady_state_model_sets_its_parameters_again():
    model = parse_model(TIED)
    assert model.parameters["level"] == 2
    assert model.with_parameters({"target": 6}).parameters["level"] == 6


@pytest.mark.parametrize(
    ("text", "values", "cause"),
    [
        (TIED, {"beta": 0.9}, "only the file's assignments use it.*Set rate too"),
        (TIED, {"level": 9}, "the steady state sets it to 2"),
        (
            TIED + "\nif beta > 0.7\ntarget = 3;\nend\nrate = 1;",
            {"beta": 0.9},
            "assignments use it",
        ),
    ],
)
def test_a_change_that_has_no_effect_is_refused(text, values, cause):
    with pytest.raises(ModelError, match=f"has no effect, since .*{cause}"):
        parse_model(text).with_parameters(values)


def test_values_that_agree_with_the_file_are_taken():
    model = parse_model(TIED)
    assert model.with_parameters({"beta": 0.8, "rate": 0.25}).parameters["level"] == 8
    assert model.with_parameters({"target": 6, "level": 6}).parameters["level"] == 6
    assert model.with_parameters({**model.parameters, "target": 6}).parameters["level"] == 6


def test_a_change_that_reaches_the_model_in_part_is_reported():
    model = parse_model(TIED.replace("+ e", "+ beta*e"))
    with pytest.warns(match="rate will not follow beta"):
        assert model.with_parameters({"beta": 0.9}).parameters["rate"] == 1
    with pytest.warns(match="rate will not follow beta"):
        linearise(model, ["beta"])


def test_a_given_correlation_takes_the_place_of_a_fixed_covariance():
    model = parse_model(
        "var y; varexo e u; model; y = e + u; end; shocks; var e = 4; var u = 9; var e, u = 3; end;"
        "estimated_params; stderr e, inv_gamma_pdf, 2, 1; end; estimation;"
    )
    assert model.with_parameters({"stderr_e": 4}).parameters["corr_e_u"] == 0.25
    factor = model.with_parameters({"corr_e_u": 0}).solve().shock_factor
    assert factor.tolist() == [[2, 0], [0, 3]]


def test_arguments_of_the_wrong_kind(tmp_path):
    (tmp_path / "panel.toml").write_text('data = "us.csv"')
    with pytest.raises(ModelError, match="a panel file, not a model"):
        load_model(tmp_path / "panel.toml")
    with pytest.raises(ModelError, match="takes values by name"):
        load_model("bgg_gk").with_parameters([0.7])
