import numpy as np
import pytest

import datarich as dr
from tests.small_cases import case


def calibrated(change=lambda text: text):
    return dr.find_mode(*case("shock_groups", change), calibration=True)


def test_the_files_groups_match_dynare():
    parts = calibrated().historical_decomposition("y")[0].to_pandas().T
    assert list(parts) == ["steady state", "Private demand", "supply", "initial condition"]
    # Dynare 5.3's oo_.shock_decomposition in periods 60 and 120, with eg and em summed.
    expected = [[0.367069 + 0.453877, -0.511066], [-1.099001 + 1.489757, -0.006959]]
    np.testing.assert_allclose(parts.iloc[[59, 119], 1:3], expected, atol=2e-6)


@pytest.mark.parametrize("method", ["historical_decomposition", "variance_shares"])
def test_other_groups_or_none_replace_them(method):
    split = getattr(calibrated(), method)
    own, single = split("y"), split("y", groups={})
    np.testing.assert_allclose(
        own.sel(component="Private demand"), single.sel(component=["eg", "em"]).sum("component")
    )
    names = split("y", groups={"real": ["eg", "eu"]}).indexes["component"]
    assert {"real", "em"} <= set(names) and "supply" not in names


@pytest.mark.parametrize(
    ("old", "new", "names"),
    [
        ("supply = eu;", "", ["Private demand", "eu"]),
        ("'Private demand'", "eu", ["eu (group)", "supply"]),
        ("supply", "'steady state'", ["Private demand", "steady state (group)"]),
    ],
)
def test_a_shock_in_no_group_and_a_name_that_is_taken(old, new, names):
    parts = calibrated(lambda text: text.replace(old, new)).historical_decomposition("y")
    assert list(parts.indexes["component"][1:-1]) == names
    np.testing.assert_allclose(parts, calibrated().historical_decomposition("y"))


def test_a_shock_in_two_groups_counts_once():
    mode = calibrated(lambda text: text.replace("supply = eu;", "supply = eu, em;"))
    parts = mode.historical_decomposition("y")
    assert list(parts.indexes["component"][1:-1]) == ["Private demand", "supply (less em)"]
    np.testing.assert_allclose(parts[0].sum("component"), mode.panel.data["yobs"], atol=1e-9)
