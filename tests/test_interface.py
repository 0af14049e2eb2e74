"""The public interface is what the API pages list, with the commands and a panel file's keys.

interface.json pins it, so that a program that follows the manual keeps working. After adding a
name to a page, `python -m tests.test_interface > tests/interface.json` writes that file again.
"""

import argparse
import inspect
import json
import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import datarich as dr
from datarich import model, panel
from datarich.cli import build_parser
from datarich.panel.spec import keys
from datarich.panel.transforms import TRANSFORMS

PAGES = Path(__file__).parents[1] / "docs" / "reference" / "api"
BUILT_BY_USERS = (dr.Posterior, dr.Prior, dr.Report)


def listed():
    """Each entry of the API pages, with the members that it lists."""
    text = "".join(page.read_text(encoding="utf-8") for page in sorted(PAGES.glob("*.md")))
    entries = re.findall(r"^::: (\S+)\n(?: +options:\n +members: \[([^\]]*)\])?", text, re.M)
    return {path: re.findall(r"\w+", members) for path, members in entries}


def resolve(path):
    def member(owner, name):
        if hasattr(owner, name):
            return getattr(owner, name)
        return import_module(f"{owner.__name__}.{name}")

    return reduce(member, path.split(".")[1:], dr)


def visible_members(thing):
    """The names that a user would take for public. Those inherited from Python are left out."""
    if inspect.ismodule(thing):
        return list(thing.__all__)
    names = {}
    for one in thing.__mro__ if inspect.isclass(thing) else ():
        if one.__module__.startswith("datarich"):
            names |= dict.fromkeys([*inspect.get_annotations(one), *vars(one)])
    return [name for name in names if not name.startswith("_")]


def arguments(function):
    """Each argument, with its position if it has one, and "!" if it must be given."""
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return []
    found = []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        text = one.name
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            text = f"{place}:{text}"
        if one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            text += "!"
        found.append(text)
    return found


def interface():
    found = {}
    for path, members in listed().items():
        thing, name = resolve(path), path.removeprefix("datarich.")
        found[name] = arguments(thing.__init__ if thing in BUILT_BY_USERS else thing)
        found |= {f"{name}.{x}": arguments(getattr(thing, x, None)) for x in members}
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        found[f"datarich {name}"] = [
            flag for action in parser._actions for flag in action.option_strings or [action.dest]
        ]
    for table in ("PANEL", "DEFAULTS", "SERIES", "INFORMATION", "VOLATILITY", "FILE"):
        found[f"keys of {table.lower()}"] = list(getattr(keys, table))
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


def test_what_is_pinned_is_still_there_and_what_is_listed_is_pinned():
    pinned = json.loads(Path(__file__).with_name("interface.json").read_text(encoding="utf-8"))
    today = interface()
    assert breaks(pinned, today) == []
    assert today.keys() - pinned.keys() == set()


@pytest.mark.parametrize("today", [{}, {"f": []}, {"f": ["1:a!"]}, {"f": ["0:a!", "1:b!"]}])
def test_a_break_would_be_seen(today):
    assert breaks({"f": ["0:a!"]}, today)


@pytest.mark.parametrize(("path", "members"), listed().items())
def test_a_page_lists_every_member_that_is_not_private(path, members):
    assert sorted(members) == sorted(visible_members(resolve(path)))


@pytest.mark.parametrize("package", ["", ".model", ".panel", ".posterior", ".sampling"])
def test_every_exported_name_is_on_a_page(package):
    module, shown = import_module(f"datarich{package}"), [resolve(path) for path in listed()]
    assert [name for name in module.__all__ if getattr(module, name) not in shown] == []


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
