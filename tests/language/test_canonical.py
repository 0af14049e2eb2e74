"""Concepts are compared as expressions, however they are written."""

from itertools import combinations

import numpy as np
import pytest

import datarich as dr
from datarich.errors import PanelError
from datarich.language.canonical import canonical
from datarich.model.model import linearise
from tests.dense import SMALL_MODEL, frame_of

# Each row is one concept, and no two rows are the same.
SPELLINGS = [
    ["4*y", "y*4", "4.0*y", "(4*y)", "y/0.25", " 4 * y(0)", "2^2*y", "y+3*y", "4e0.*y", "-4*-y"],
    ["y", "y(0)", "+y", "1*y", "y + r - r", "y^1", "0.1*3*y/0.3"],
    ["-y", "0 - y"],
    ["y + r", "r+y", "(r)+(y)"],
    ["4*(y+r)", "4*y+4*r", "(r+y)*4"],
    ["y - r", "-(r - y)"],
    ["r - y"],
    ["y(+1)", "y(1)"],
    ["y - y(-1)", "-y(-1) + y", "diff(y)"],
    ["kappa*y", "y*kappa"],
    ["y/kappa", "kappa^-1*y"],
    ["y/(1 + kappa)", "1/(kappa + 1)*y"],
    ["(y + 1)^2", "y*y + 2*y + 1"],
    ["log(1 + y)", "LN(y + 1)"],
    ["log(exp(y)/exp(r(-1)))*100", "100*(log(exp(y)) - log(exp(r(-1))))"],
    ["4.000001*y"],
]


def test_spellings_of_one_concept_agree_and_others_differ():
    forms = [set(map(canonical, row)) for row in SPELLINGS]
    assert [len(row) for row in forms] == [1] * len(SPELLINGS)
    assert all(a != b for a, b in combinations(forms, 2))
    assert canonical("Y") != canonical("y")


@pytest.mark.parametrize("row", SPELLINGS, ids=lambda row: row[0])
def test_the_model_reads_those_spellings_alike(row):
    at = linearise(dr.parse_model(SMALL_MODEL), (), row).evaluate(np.zeros(0))
    np.testing.assert_allclose(at.Z, np.tile(at.Z[0], (len(row), 1)), atol=1e-12)
    np.testing.assert_allclose(at.level, at.level[0], atol=1e-12)


@pytest.mark.parametrize(
    "text", ["4*", "y/0", "0^-1*y", "1e999*y - 1e999*y", "y^1e999", "log(-y)", "y(1e999)", "y > 1"]
)
def test_odd_concepts_have_a_form_too(text):
    assert canonical(text) == canonical(f" {text} ") != canonical("y")


def test_long_sums_are_compared_too():
    terms = [f"y(-{lag})" for lag in range(400)]
    assert canonical(f"({'+'.join(terms)})/400") == canonical(f"0.0025*({'+'.join(terms[::-1])})")
    assert len(canonical(f"({'+'.join(terms)})^8")) < 100_000


def test_a_second_spelling_makes_a_sensor():
    frame = frame_of(np.random.default_rng(0).random((20, 3)), "abc")
    panel = dr.Panel.from_frame(frame, {"a": "4*y", "b": "y*4", "c": "y"})
    assert [one.role for one in panel.series.values()] == ["anchor", "sensor", "anchor"]
    with pytest.raises(PanelError, match="lists a concept twice"):
        dr.Panel.from_frame(frame, {"a": ["y + r", "r + y"]})
