"""The layout of the code. Imports inside functions and those for type checkers count too."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import datarich

ROOT = Path(datarich.__file__).parent
# Each may import from its own row, and from the rows above.
LAYERS = [
    "errors files outputs bundled workbook",
    "kernels",
    "priors",
    "language",
    "matlab",
    "dynare",
    "model",
    "datafiles",
    "panel",
    "statespace",
    "posterior",
    "modes",
    "sampling",
    "running",
    "analysis",
    "storage",
    "results",
    "plot",
    "reports",
    "estimation",
    "cli __main__",
]
RANK = {name: rank for rank, row in enumerate(LAYERS) for name in row.split()}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                own = name.removeprefix("datarich.")
                if own != name:
                    yield from [x for x in (own, own.rpartition(".")[0]) if x in TREES][:1]


IMPORTS = {module: set(imported(tree)) for module, tree in TREES.items()}


def test_no_folder_imports_from_a_later_one():
    assert "kernels.tree_filter" in IMPORTS["statespace.likelihood"]
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if RANK[other.split(".")[0]] > RANK[module.split(".")[0]]
    ]
    assert upward == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(TREES)


def test_no_folder_has_more_than_about_twenty_modules():
    sizes = Counter(path.parent for path in ROOT.rglob("*.py") if path.name != "__init__.py")
    assert {folder.name: size for folder, size in sizes.items() if size > 22} == {}


def is_private(name):
    # The last five belong to named tuples and to `os`, and are public there.
    return re.match("_[^_]", name) and name not in (
        "_fields",
        "_make",
        "_replace",
        "_asdict",
        "_exit",
    )


def private_names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self":
            yield node.attr


def private_names_reached(tree):
    """Those read from an object other than `self`, or imported from the package."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in ("self", "cls"):
            yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("datarich"):
            yield from (alias.name for alias in node.names)


def test_no_folder_reaches_a_private_name_of_another():
    own = defaultdict(set)
    for module, tree in TREES.items():
        own[module.split(".")[0]].update(private_names_defined(tree))
    assert "_density" in own["posterior"]
    foreign = [
        (module, name)
        for module, tree in TREES.items()
        for name in private_names_reached(tree)
        if is_private(name) and name not in own[module.split(".")[0]]
    ]
    assert foreign == []


def test_no_test_file_imports_another():
    tests = {path: path.read_text("utf-8") for path in Path(__file__).parent.rglob("*.py")}
    assert len(tests) > 100
    pattern = r"^ *(from|import) tests[\w.]*(\.| import )test_"
    assert [path.name for path, text in tests.items() if re.search(pattern, text, re.M)] == []
