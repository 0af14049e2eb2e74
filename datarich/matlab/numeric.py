"""MATLAB's numerical functions.

Those in `NUMERIC` take the `Arithmetic` as their first argument, and keep a trace's formulas. Those
in `PLAIN` take arrays of floats, and a trace can only linearise them. A function with several
results returns a tuple. An extra argument raises an error, and is never silently ignored.
"""

import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, special

from datarich.matlab.arithmetic import ELEMENTWISE, NOT_REAL, Arithmetic
from datarich.matlab.indexing import joined
from datarich.matlab.values import (
    EMPTY,
    Array,
    Unfollowed,
    array,
    check_size,
    count,
    elements,
    floats,
    known,
    scalar,
    shape_of,
    whole_numbers,
)


def _shape(sizes: tuple[Any, ...]) -> tuple[int, int]:
    """Return the shape that the arguments of `zeros` and the like ask for. One length is square."""
    lengths = [max(int(n), 0) for size in sizes for n in whole_numbers(size).flat] or [1]
    if len(lengths) == 1:
        lengths.append(lengths[0])
    rows, columns = lengths
    check_size(rows, columns)
    return rows, columns


def _filled(value: float) -> Callable[..., Array]:
    return lambda _, *sizes: np.full(_shape(sizes), value)


def _axis(x: Array, dim: Any) -> int:
    """Convert MATLAB's `dim` to an axis. The default is the first whose length is not one."""
    if dim is None:
        return 1 if len(x) == 1 else 0
    axes = (0, 1)  # a third dimension raises an IndexError
    return axes[count(dim) - 1]


def _reduction(sign: str, empty: float) -> Callable[..., Array]:
    """Make a function like `sum`, or `cumsum` if `running`. `empty` is its result for no items."""

    def fold(on: Arithmetic, x: Any, dim: Any = None, *, running: bool = False) -> Array:
        x = array(x)
        if isinstance(dim, str) and dim != "all":
            raise ValueError(dim)
        if isinstance(dim, str) or (dim is None and x.shape == (0, 0)):
            x = x.reshape(-1, 1)
            dim = None
        axis = _axis(x, dim)
        if x.dtype != object:
            function: Any = ELEMENTWISE[sign]
            if running:
                return function.accumulate(floats(x), axis)
            return function.reduce(floats(x), axis, keepdims=True, initial=empty)
        parts = np.split(x, x.shape[axis], axis)
        totals = [parts[0]]
        for part in parts[1:]:
            totals.append(on.apply(sign, totals[-1], part))
        return joined(totals, axis) if running else totals[-1]

    return fold


_sum = _reduction("+", 0.0)


def _mean(on: Arithmetic, x: Any, dim: Any = None) -> Array:
    if isinstance(dim, str) and dim == "omitnan":
        return on.call_on_floats(PLAIN["nanmean"], [x])[0]
    total = _sum(on, x, dim)
    return on.apply("/", total, scalar(array(x).size / max(total.size, 1)))


def _extreme(name: str) -> Callable[..., Any]:
    """Make `max` or `min`. The position is computed only if asked for, since it adds guards."""

    def extreme(on: Arithmetic, x: Any, other: Any = None, dim: Any = None) -> Any:
        if other is not None and array(other).size:
            return on.apply(name, x, other)
        if not array(x).size:
            return EMPTY, EMPTY
        best = _reduction(name, math.nan)(on, x, dim)

        def position() -> Array:
            return on.compare("==", x, best).argmax(_axis(x, dim), keepdims=True) + 1.0

        return best, position

    return extreme


def _any(on: Arithmetic, x: Any, dim: Any = None) -> Array:
    return _sum(on, on.truths(x), dim).astype(bool)


def _all(on: Arithmetic, x: Any, dim: Any = None) -> Array:
    return ~_sum(on, ~on.truths(x), dim).astype(bool)


def _find(on: Arithmetic, x: Any, most: Any = None, end: str = "first") -> Any:
    truths = on.truths(x)
    found = np.flatnonzero(truths.ravel("F")) + 1.0
    if most is not None:
        found = {"first": found[: count(most)], "last": found[-count(most) :]}[end]
    return found[None] if len(truths) == 1 else found[:, None]


def _size(_: Arithmetic, x: Any, dim: Any = None) -> Any:
    shape = shape_of(x)
    return np.array([shape], dtype=float) if dim is None else scalar([*shape, 1][count(dim) - 1])


def _length(_: Arithmetic, x: Any) -> Array:
    shape = shape_of(x)
    return scalar(0 if 0 in shape else max(shape))


def _reshape(_: Arithmetic, x: Any, *sizes: Any) -> Array:
    lengths = [
        int(n) for size in sizes for n in (whole_numbers(size).ravel() if size.size else [-1])
    ]
    rows, columns = lengths
    return array(x).reshape((rows, columns), order="F")


def _repmat(_: Arithmetic, x: Any, *sizes: Any) -> Any:
    check_size(*_shape(sizes), *shape_of(x))
    rows, columns = _shape(sizes)
    if isinstance(x, str):
        return joined([x * columns] * rows, 0)
    return np.tile(array(x), (rows, columns))


def _diag(_: Arithmetic, x: Any, offset: Any = None) -> Array:
    x = array(x)
    k = 0 if offset is None else count(offset)
    if 1 not in x.shape:
        return np.diag(x, k)[:, None]
    check_size(x.size + abs(k), x.size + abs(k))
    return np.diag(x.ravel(), k)


def _kron(on: Arithmetic, a: Any, b: Any) -> Array:
    check_size(*a.shape, *b.shape)
    return on.apply("*", a.repeat(len(b), 0).repeat(b.shape[1], 1), np.tile(b, a.shape))


def _diff(on: Arithmetic, x: Any, order: Any = None, dim: Any = None) -> Array:
    axis = _axis(array(x), dim)
    for _ in range(1 if order is None else count(order)):
        on.spend(1)
        x = on.apply("-", np.delete(x, 0, axis), np.delete(x, -1, axis))
    return x


def _inverse(on: Arithmetic, x: Any) -> Array:
    return on.solve(array(x), np.eye(array(x).shape[1]))


def _linspace(on: Arithmetic, a: Any, b: Any, n: Any = None) -> Array:
    points = 100 if n is None else count(n)
    check_size(points)
    shares = np.linspace(0, 1, points)[None] if points > 1 else np.ones((1, points))
    return on.apply("+", a, on.apply("*", on.apply("-", b, a), shares))


def _round(on: Arithmetic, x: Any, digits: Any = None, *, shift: float = 0.5) -> Array:
    """Round halves away from zero. With `shift=0` this is `fix`, which rounds towards zero."""
    scale = scalar(1.0 if digits is None else 10.0 ** count(digits))
    size = on.apply("floor", on.apply("+", on.apply("abs", on.apply("*", x, scale)), scalar(shift)))
    return on.apply("/", on.apply("*", on.apply("sign", x), size), scale)


def _eig(on: Arithmetic, x: Any, form: str = "matrix", *, outputs: int) -> Any:
    """Decompose a symmetric matrix. For any other, MATLAB's order of eigenvalues is undefined."""
    numbers = known(x)
    if len(numbers) > 500 or not np.array_equal(numbers, numbers.T):
        raise Unfollowed("")
    on.spend(numbers.size**1.5 / 1000)

    def decompose(matrix: Array) -> tuple[Array, Array]:
        roots, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(matrix))])
        return vectors * signs, roots[:, None]

    vectors, roots = on.call_on_floats(decompose, [x])
    if outputs <= 1:
        return roots
    forms = {"matrix": _diag(on, roots), "vector": roots}
    return vectors, forms[form]


def _is_real(_: Arithmetic, x: Any) -> Array:
    if any(NOT_REAL in element.reason for element in elements(x)):
        return scalar(False)
    known(x)  # raises if some element is unknown for another reason
    return scalar(True)


def _as_array(_: Arithmetic, x: Any) -> Array:
    return array(x)


NUMERIC: dict[str, Callable[..., Any]] = {
    **{x: (lambda on, *rest, x=x: on.apply(x, *rest)) for x in ELEMENTWISE if x.isalnum()},
    "zeros": _filled(0.0), "ones": _filled(1.0), "true": _filled(True), "false": _filled(False),
    "NaN": _filled(math.nan), "nan": _filled(math.nan), "Inf": _filled(math.inf),
    "inf": _filled(math.inf), "pi": _filled(math.pi),
    "eps": lambda _: scalar(sys.float_info.epsilon),
    "realmax": lambda _: scalar(sys.float_info.max),
    "realmin": lambda _: scalar(sys.float_info.min),
    "eye": lambda _, *sizes: np.eye(*_shape(sizes)),
    "sum": _sum, "prod": _reduction("*", 1.0), "mean": _mean, "cumsum": partial(_sum, running=True),
    "cumprod": partial(_reduction("*", 1.0), running=True), "max": _extreme("max"),
    "min": _extreme("min"), "any": _any, "all": _all, "find": _find,
    "size": _size, "reshape": _reshape, "repmat": _repmat, "diag": _diag, "kron": _kron,
    "diff": _diff, "eig": _eig, "inv": _inverse, "linspace": _linspace, "round": _round,
    "fix": partial(_round, shift=0.0), "isreal": _is_real,
    "real": _as_array, "double": lambda on, x: on.apply("+", x, scalar(0.0)),
    "full": _as_array, "sparse": _as_array, "squeeze": _as_array,
    "imag": lambda _, x: np.zeros(known(x).shape),
    "power": lambda on, a, b: on.apply("^", a, b),
    "logical": lambda on, x: on.truths(x),
    "not": lambda on, x: ~on.truths(x),
    "and": lambda on, a, b: on.binary("&", a, b),
    "or": lambda on, a, b: on.binary("|", a, b),
    "isnan": lambda _, x: np.isnan(known(x)),
    "isinf": lambda _, x: np.isinf(known(x)),
    "isfinite": lambda _, x: np.isfinite(known(x)),
    "numel": lambda _, x: scalar(math.prod(shape_of(x))),
    "length": _length,
    "rows": lambda _, x: scalar(shape_of(x)[0]),
    "columns": lambda _, x: scalar(shape_of(x)[1]),
    "isempty": lambda _, x: scalar(0 in shape_of(x)),
    "isscalar": lambda _, x: scalar(shape_of(x) == (1, 1)),
    "isvector": lambda _, x: scalar(1 in shape_of(x)),
    "transpose": lambda _, x: array(x).T,
    "vec": lambda _, x: array(x).reshape(-1, 1, order="F"),
    "flipud": lambda _, x: array(x)[::-1],
    "fliplr": lambda _, x: array(x)[:, ::-1],
    "tril": lambda _, x: np.tril(array(x)),
    "triu": lambda _, x: np.triu(array(x)),
    "horzcat": lambda _, *parts: joined(parts, 1),
    "vertcat": lambda _, *parts: joined(parts, 0),
    "trace": lambda on, x: _sum(on, np.diag(array(x))[:, None]),
    "dot": lambda on, a, b: on.product(a.reshape(1, max(a.shape)), b.reshape(max(b.shape), 1)),
    "polyval": lambda on, p, x: reduce(
        lambda total, c: on.apply("+", on.apply("*", total, x), c),
        array(p).reshape(-1, 1, 1), scalar(0.0),
    ),
}  # fmt: skip


def _along_axis(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda x, dim=None: function(x, axis=_axis(x, dim), keepdims=True)


def _dispersion(function: Callable[..., Array]) -> Callable[..., Array]:
    """Make `std` or `var`. The divisor is n − 1, or n if the second argument is 1."""

    def spread(x: Array, weighting: Array = EMPTY, dim: Any = None) -> Array:
        ddof = {0: 1, 1: 0}[count(weighting) if weighting.size else 0]
        return function(x, axis=_axis(x, dim), keepdims=True, ddof=ddof)

    return spread


def _matrix_function(function: Callable[[Array], Any]) -> Callable[[Array], Array]:
    """Limit a function of a matrix to 500 rows and to real results."""

    def of_matrix(x: Array) -> Array:
        if len(x) > 500:
            raise Unfollowed("")
        result = np.atleast_2d(function(x))
        if np.iscomplexobj(result):
            raise Unfollowed("")
        return result

    return of_matrix


def _norm(x: Array, order: Any = None) -> Array:
    if order is None:
        order = 2
    elif not isinstance(order, str):
        order = order.item()
    elif order.lower() == "inf":
        order = math.inf
    vector = 1 in x.shape and order != "fro"
    return scalar(float(np.linalg.norm(x.ravel() if vector else x, order)))


def _detrend(x: Array, degree: Any = "linear") -> Array:
    named = {"constant": 0, "linear": 1}
    terms = 1 + (named[degree] if isinstance(degree, str) else count(degree))
    columns = x.T if len(x) == 1 else x
    check_size(terms, terms, len(columns))
    time = np.vander(np.linspace(-1, 1, len(columns)), terms)
    return (columns - time @ (np.linalg.pinv(time) @ columns)).reshape(x.shape)


def _hpfilter(x: Array, smoothing: Array) -> tuple[Array, Array]:
    """Return the Hodrick-Prescott trend and cycle of each column."""
    from statsmodels.tsa.filters.hp_filter import hpfilter

    x = x.T if len(x) == 1 else x
    trend = np.column_stack([hpfilter(column, smoothing.item())[1] for column in x.T])
    return trend, x - trend


def _sort(x: Array) -> tuple[Array, Array]:
    axis = _axis(x, None)
    return np.sort(x, axis), np.argsort(x, axis, kind="stable") + 1.0


def _broadcasting(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """Check the size of a function's broadcast result before it is computed."""

    def of_two(a: Array, b: Array) -> Array:
        check_size(*np.broadcast_shapes(a.shape, b.shape))
        return function(a, b)

    return of_two


PLAIN: dict[str, Callable[..., Any]] = {
    "gamma": lambda x: special.gamma(x), "gammaln": lambda x: special.gammaln(x),
    "erfinv": lambda x: special.erfinv(x), "factorial": lambda x: special.gamma(x + 1),
    "mod": _broadcasting(lambda a, b: np.where(b == 0, a, np.mod(a, b))),
    "rem": _broadcasting(np.fmod),
    "nthroot": _broadcasting(lambda x, n: np.sign(x) * np.abs(x) ** (1 / n)),
    "median": _along_axis(np.median), "nanmean": _along_axis(np.nanmean),
    "nansum": _along_axis(np.nansum),
    "std": _dispersion(np.std), "var": _dispersion(np.var), "nanstd": _dispersion(np.nanstd),
    "det": _matrix_function(np.linalg.det), "chol": _matrix_function(linalg.cholesky),
    "expm": _matrix_function(linalg.expm), "sqrtm": _matrix_function(linalg.sqrtm),
    "pinv": _matrix_function(np.linalg.pinv), "norm": _norm,
    "demean": lambda x: x - x.mean(_axis(x, None), keepdims=True),
    "detrend": _detrend, "hpfilter": _hpfilter, "sample_hp_filter": _hpfilter, "sort": _sort,
}  # fmt: skip
