"""Released names, arguments, flags and panel keys keep working. Add to interface.json, never take.

`python -m tests.test_interface` prints today's interface in that file's form.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import datarich as dr
from datarich import model, panel, posterior, results, sampling
from datarich.cli import build_parser
from datarich.panel.spec import keys
from datarich.panel.transforms import TRANSFORMS
from datarich.results.comparison import Comparison


def arguments(function):
    """Each argument, with its position if it has one, and "!" if it must be given."""
    found = []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        positional = one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
        required = one.default is one.empty and one.kind not in (
            one.VAR_POSITIONAL,
            one.VAR_KEYWORD,
        )
        found.append(f"{place}:" * positional + one.name + "!" * required)
    return found


def described(name, thing):
    if inspect.ismodule(thing):
        members = {member: getattr(thing, member) for member in thing.__all__}
    elif inspect.isclass(thing):
        members = {n: member for n, member in inspect.getmembers(thing) if not n.startswith("_")}
        if dataclasses.is_dataclass(thing):
            members |= {f.name: None for f in dataclasses.fields(thing) if f.name[0] != "_"}
        if thing in (dr.Posterior, dr.Prior, dr.Report):
            members["__init__"] = thing.__init__
    else:
        return {
            name: arguments(thing) if inspect.isfunction(thing) or inspect.ismethod(thing) else []
        }
    found = {name: []}
    for member, value in members.items():
        found |= described(f"{name}.{member}", value)
    return found


def interface():
    found = {}
    things = {name: getattr(dr, name) for name in dr.__all__ if name != "DatarichError"}
    things |= {"Solution": model.Solution, "Series": panel.Series, "Comparison": Comparison}
    things |= {"StateSpace": posterior.StateSpace, "DatarichError": None}
    for name, thing in things.items():
        found |= described(name, thing)
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        found[f"datarich {name}"] = [
            f for a in parser._actions for f in a.option_strings or [a.dest]
        ]
    for table in ("PANEL", "DEFAULTS", "SERIES", "INFORMATION", "VOLATILITY", "FILE"):
        found[f"keys of {table.lower()}"] = list(getattr(keys, table))
    for package in (model, panel, posterior, results, sampling):
        found[package.__name__] = [name for name in package.__all__ if hasattr(package, name)]
    found["transforms"] = list(TRANSFORMS)
    found["bundled"] = [*model.bundled_models(), *panel.bundled_panels()]
    return found


def breaks(released, today):
    lost = [name for name in released if name not in today]
    for name in released.keys() & today.keys():
        # An argument may become optional, and a new one must be.
        now = {item.rstrip("!") for item in today[name]}
        lost += [f"{name}: {item}" for item in released[name] if item.rstrip("!") not in now]
        lost += [f"{name}: {i}" for i in today[name] if i.endswith("!") and i not in released[name]]
    return lost


def test_what_was_released_is_still_there():
    released = json.loads(Path(__file__).with_name("interface.json").read_text(encoding="utf-8"))
    assert breaks(released, interface()) == []


@pytest.mark.parametrize("today", [{}, {"f": []}, {"f": ["1:a!"]}, {"f": ["0:a!", "1:b!"]}])
def test_a_break_would_be_seen(today):
    assert breaks({"f": ["0:a!"]}, today)


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
