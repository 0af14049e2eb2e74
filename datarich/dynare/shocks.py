"""The shocks' covariance: reading the `shocks` block, and its Cholesky factor."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from datarich.dynare.calibration import Calibration, Value, unknown
from datarich.dynare.graph import ONE, PARAMETER, ZERO, Graph
from datarich.dynare.language.source import Span
from datarich.dynare.language.statements import Statement
from datarich.errors import did_you_mean
from datarich.kernels import tape as op

_ROW = re.compile(r"(var|corr)\s+(\w+)(?:[\s,]+(\w+))?\s*(=)?", re.IGNORECASE)


def read_shocks(block: Statement, calibration: Calibration) -> bool:
    """Apply a `shocks` block. Returns whether it also holds a deterministic path."""
    if "overwrite" in block.options:
        calibration.covariances.clear()
    current, has_path, correlations = None, False, []
    for item in block.items:
        word = re.split(r"\W", item.text, maxsplit=1)[0].lower()
        row = _ROW.match(item.text)
        if word in ("periods", "values", "add", "multiply") and current:
            has_path = True
        elif word == "stderr" and current:
            sd = calibration.evaluate(item.cut(len(word)))
            calibration.set_covariance(current, current, sd._replace(number=sd.number * sd.number))
        elif row and word == "var" and not row[3] and row.end() == len(item.text) and not row[4]:
            current = _shock(item, row, 2, calibration)
        elif row and row[4] and (row[3] or word == "var"):
            a, b = (_shock(item, row, k, calibration) for k in (2, 3 if row[3] else 2))
            value = calibration.evaluate(item.cut(row.end()))
            if a == b and value.number < 0:
                raise item.error(f"the variance of {a} is negative.", row.end())
            if word == "corr":
                correlations.append((a, b, value))
            else:
                calibration.set_covariance(a, b, value)
        else:
            raise item.error(
                'this is not a row of a shocks block. Write "var e; stderr 0.01;", '
                '"var e = 0.01^2;", "var e, u = 0.5;" or "corr e, u = 0.5;".'
            )
    # Dynare applies a block's correlations after all of its variances.
    for a, b, value in correlations:
        scale = math.sqrt(calibration.covariance(a, a).number * calibration.covariance(b, b).number)
        calibration.set_covariance(a, b, value._replace(number=value.number * scale))
    return has_path


def _shock(item: Span, row: re.Match[str], group: int, calibration: Calibration) -> str:
    name = row[group]
    if calibration.kinds.get(name, "parameters") == "parameters":
        hint = did_you_mean(name, calibration.declared("varexo"))
        raise item.error(f'"{name}" is not a shock. Declare it in varexo.{hint}', row.start(group))
    return name


def read_triangle(statement: Statement, calibration: Calibration) -> None:
    """Apply the old command `Sigma_e = [...]`, which gives either triangle of the matrix."""
    shocks = calibration.declared("varexo")
    rows = [row for row in statement.rest.cut(1, -1).split(";") if row.text]
    cells = [[cell for cell in row.split(", \t\n") if cell.text] for row in rows]
    lengths, lower = [len(row) for row in cells], list(range(1, len(shocks) + 1))
    if lengths not in (lower, lower[::-1]):
        raise statement.span.error("Sigma_e must be a triangle with one row for each shock.")
    for i, row in enumerate(cells):
        for j, cell in enumerate(row, start=0 if lengths == lower else i):
            calibration.set_covariance(shocks[i], shocks[j], calibration.evaluate(cell))


def shock_values(calibration: Calibration, estimated: Collection[str]) -> dict[str, Value]:
    """ "stderr_<shock>" for every shock, and "corr_<a>_<b>" for each correlated pair."""
    shocks = calibration.declared("varexo")
    values = {}
    for shock in shocks:
        variance = calibration.covariance(shock, shock)
        values[f"stderr_{shock}"] = (
            unknown("its variance is negative")
            if variance.number < 0
            else variance._replace(number=math.sqrt(variance.number))
        )
    for (a, b), covariance in calibration.covariances.items():
        if a != b and a in shocks and b in shocks and covariance.number != 0:
            a, b = sorted((a, b), key=shocks.index)
            name = f"corr_{b}_{a}" if f"corr_{b}_{a}" in estimated else f"corr_{a}_{b}"
            scale = values[f"stderr_{a}"].number * values[f"stderr_{b}"].number
            values[name] = (
                covariance._replace(number=covariance.number / scale)
                if scale
                else unknown(covariance.reason or "one of the two shocks has no variance")
            )
    return values


def cholesky(
    graph: Graph, shocks: Sequence[str], correlations: Mapping[tuple[int, int], str]
) -> list[dict[int, int]]:
    """The rows of the covariance's lower Cholesky factor, as nodes by column."""
    rows: list[dict[int, int]] = []
    first = {j: i for i, j in sorted(correlations, reverse=True)}
    for i in range(len(shocks)):
        row: dict[int, int] = {}
        rows.append(row)
        for j in range(first.get(i, i), i + 1):
            name = correlations.get((j, i))
            total = ONE if i == j else graph.leaf(PARAMETER, name) if name else ZERO
            for k, entry in row.items():
                total = graph.subtract(total, graph.multiply(entry, rows[j].get(k, ZERO)))
            if i == j:
                row[j] = graph.apply(op.PIVOT_ROOT, total)
            elif total != ZERO:
                row[j] = graph.apply(op.PIVOT_DIVIDE, total, rows[j][j])
    sizes = [graph.apply(op.ABS, graph.leaf(PARAMETER, f"stderr_{name}")) for name in shocks]
    return [
        {j: graph.multiply(size, entry) for j, entry in row.items()}
        for size, row in zip(sizes, rows, strict=True)
    ]
