"""MATLAB's and Dynare's equation solvers. In a trace, each root becomes an unknown."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from datarich.language.graph import VARIABLE
from datarich.matlab.arithmetic import Arithmetic
from datarich.matlab.values import (
    PARTIAL,
    Array,
    Handle,
    Raised,
    Unfollowed,
    Value,
    array,
    elements,
    floats,
    known,
    objects,
    scalar,
    unknown,
)

_MOST_UNKNOWNS = 300
_WORK = unknown("it describes the solver's work")
Residuals = Callable[[Array], Array]


def _solve(
    on: Arithmetic,
    function: Handle,
    start: Array,
    extra: Sequence[Any],
    search: Callable[[Residuals], Array | None],
) -> tuple[Array, Array] | None:
    """The root and its residuals, with their formulas."""

    def call(x: Array) -> Array:
        return array(function.call([x, *extra], 1)[0])

    def residuals(x: Array) -> Array:
        try:
            return floats(call(np.reshape(x, start.shape, order="F").astype(float))).ravel("F")
        except Unfollowed:
            # A search may try a point at which some root or log is not real.
            return np.full(start.size, np.nan)

    trace, unreal, on.trace = on.trace, on.unreal, None
    try:
        known(call(start))
        found = search(residuals)
    finally:
        on.trace = trace
    on.unreal = unreal or found is None
    if found is None:
        return None
    root = np.reshape(found, start.shape, order="F").astype(float)
    if trace:
        names = (f"root {len(trace.unknowns) + k}" for k in range(root.size))
        leaves = [trace.graph.leaf(VARIABLE, name) for name in names]
        trace.unknowns.update(zip(leaves, root.ravel("F").tolist(), strict=True))
        root = objects(Value(trace.unknowns[x], node=x) for x in leaves).reshape(
            root.shape, order="F"
        )
    left = call(root)
    if trace:
        if left.size != root.size:
            raise Unfollowed("its solver has more or fewer equations than unknowns")
        trace.residuals += map(trace.node, elements(left))
    return root, left


def _bracket(f: Callable[[float], float], x: float) -> tuple[float, float] | None:
    """Widen an interval around x until the sign changes. A side with no real values is dropped."""
    centre, width, near = f(x), abs(x) / 50 or 1 / 50, {-1: x, 1: x}
    for _ in range(200):
        width *= math.sqrt(2)
        for side in list(near):
            value = f(point := x + side * width)
            if value * centre <= 0:
                return near[side], point
            near[side] = point
            if not math.isfinite(value):
                del near[side]
    return None


def fzero(on: Arithmetic, function: Handle, start: Any, _: Any = None, *extra: Any) -> Any:
    from scipy.optimize import brentq

    ends = known(start).ravel()

    def search(residuals: Residuals) -> Array | None:
        def f(x: float) -> float:
            return residuals(np.array([x])).item()

        if len(ends) == 2 and not f(ends[0]) * f(ends[1]) <= 0:
            raise Raised("fzero's function has one sign at both ends of its interval")
        interval = ends if len(ends) == 2 else _bracket(f, ends.item())
        return (
            None if interval is None else np.array(brentq(f, *interval, xtol=1e-300, maxiter=500))
        )

    if (found := _solve(on, function, scalar(ends[0]), extra, search)) is None:
        return _failed("fzero", start, -6)
    if len(ends) == 2:
        on.compare("<=", found[0], start)
    return *found, scalar(1.0), {PARTIAL: _WORK}


def fsolve(on: Arithmetic, function: Handle, start: Any, _: Any = None, *extra: Any) -> Any:
    from scipy.optimize import least_squares, root

    first = known(start).ravel("F")
    if len(first) > _MOST_UNKNOWNS:
        raise Unfollowed(f"a solver has more than {_MOST_UNKNOWNS} unknowns")

    def search(residuals: Residuals) -> Array | None:
        before = residuals(first)
        if not np.isfinite(before).all():
            return None
        # A trust region first, as MATLAB uses, so that the same root is likely to be found.
        exact = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "max_nfev": 200}
        point = least_squares(residuals, first, **exact).x
        if not np.abs(residuals(point)).max() < 1e-9 and len(before) == len(first):
            point = root(lambda x: np.nan_to_num(residuals(x), nan=1e10), first, tol=1e-14).x
        return point if np.abs(residuals(point)).max() < 1e-8 else None

    if (found := _solve(on, function, floats(start), extra, search)) is None:
        return _failed("fsolve", start, -2)
    return *found, scalar(1.0), {PARTIAL: _WORK}, _WORK


def _failed(name: str, start: Array, flag: float) -> tuple[Any, ...]:
    lost = unknown(f"{name} found no root")
    return objects([lost] * start.size).reshape(start.shape), lost, scalar(flag), lost, lost


def _with_code(results: Sequence[Any]) -> tuple[Any, Array]:
    """The root, and a code that is 0 on success."""
    return results[0], scalar(float(results[2].item() <= 0))


SOLVERS: dict[str, Callable[..., Any]] = {
    "fzero": fzero,
    "fsolve": fsolve,
    "csolve": lambda on, f, x, _, crit, most, *extra: _with_code(fsolve(on, f, x, None, *extra)),
}
