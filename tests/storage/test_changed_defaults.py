"""A run that an earlier default made says which line lets it go on."""

from dataclasses import replace

import numpy as np
import pytest

import datarich as dr
from datarich.errors import FitError
from datarich.storage.differences import differences
from tests.dense import SMALL_MODEL, frame_of

MODEL = dr.parse_model(SMALL_MODEL)
FRAME = frame_of(np.random.default_rng(0).standard_normal((30, 4)), "xabc")
SHORT = {"chains": 1, "warmup": 0, "seed": 1, "workers": 1, "progress": False}
INDEPENDENT = {"errors": "independent"}


def table(**keys):
    return dr.Panel.from_frame(FRAME, {"x": "y"}, information={"concept": ["y"]} | keys)


def two_listed(**keys):
    return dr.Panel.from_frame(FRAME, {"x": "y"} | dict.fromkeys("ab", {"concept": ["y"]} | keys))


def respelt(**keys):
    return dr.Panel.from_frame(FRAME, {"x": "4*y", "a": {"concept": "y*4"} | keys})


@pytest.mark.parametrize(
    ("panel", "keys", "line"),
    [
        (table, INDEPENDENT, 'errors = "independent"'),
        (two_listed, INDEPENDENT, 'errors = "independent"'),
        (respelt, {"loading": 1}, "loading = 1"),
    ],
)
def test_the_refusal_gives_the_line(tmp_path, panel, keys, line):
    options = SHORT | {"out": tmp_path / "fit.nc", "resume": True}
    first = dr.estimate(MODEL, panel(**keys), draws=2, **options)
    with pytest.raises(FitError, match=f"To go on with it, write {line}"):
        dr.estimate(MODEL, panel(), draws=3, **options)
    longer = dr.estimate(MODEL, panel(**keys), draws=3, **options)
    np.testing.assert_array_equal(longer.draws[:, :2], first.draws)


def test_stating_a_default_makes_no_other_run():
    assert differences(MODEL, table(shared=False, leading=0), MODEL, table()) == []
    assert "has changed in shared" in differences(MODEL, table(shared=True), MODEL, table())[0]


def test_keys_that_had_no_effect_may_be_removed():
    now = table(feedback=False)
    anchor, *others = now.series.values()
    series = [replace(anchor, error_group="alone"), *(replace(x, factors=2) for x in others)]
    saved = dr.Panel(now.name, 0, replace(now._parts, series=series))
    assert differences(MODEL, saved, MODEL, now) == []


def test_an_earlier_run_keeps_a_copy_of_an_anchor_in_its_factors():
    now = dr.Panel.from_frame(FRAME.assign(c=FRAME["x"]), {"x": "y"}, information={})
    assert not now.series["c"].feedback
    series = [replace(one, feedback=True) for one in now.series.values()]
    stated = replace(now._parts.stated, routing=None)  # as the migration leaves it
    saved = dr.Panel(now.name, 0, replace(now._parts, series=series, stated=stated))
    assert differences(MODEL, saved, MODEL, now) == []
    unheard = dr.Panel.from_frame(
        now.data, {"x": "y"}, information={"errors": "correlated", "feedback": False}
    )
    assert "has changed in feedback" in differences(MODEL, saved, MODEL, unheard)[0]
