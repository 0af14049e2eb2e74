"""Imports flow one way. Those inside functions and those for type checkers count too."""

import ast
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
    "statespace posterior",
    "modes sampling",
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


NAMED_TUPLE = ("_fields", "_make", "_replace")  # which are public


def test_analysis_reads_no_other_object_s_private_attributes():
    private = [
        (module, node.attr)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if module.startswith("analysis") and isinstance(node, ast.Attribute)
        if node.attr.startswith("_") and not node.attr.startswith("__")
        if getattr(node.value, "id", "") != "self" and node.attr not in NAMED_TUPLE
    ]
    assert private == []
