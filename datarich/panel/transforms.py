"""The transforms of one series. Each class holds one transform's fit, formula, inverse and slope.

To add a transform, write its class and list it in `TRANSFORMS`. Panel files, updates, original
units, news and stored panels all take it from there.

Arrays run over *rows*: the periods before the sample that differences need, then the sample, and
then any later periods. Missing values are NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError

Vector = NDArray[np.float64]
Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

PERIODS_A_YEAR = {"M": 12, "Q": 4, "Y": 1}
ROUNDING = 1e-11  # a variation this small, relative to the values, is rounding error


class Transform(ABC):
    """A transform y = f(x), with whatever was fitted to the sample as its dataclass fields.

    A stored panel holds the fields in their order. Each is a number or a vector.
    """

    name: ClassVar[str]  # in a panel file
    lag: ClassVar[int] = 0  # y(t) also depends on x(t − lag), unless this is 0
    terms: ClassVar[int] = 0  # of the polynomial in time that it removes: 1 for a mean, 2 a line
    linear: ClassVar[bool] = True
    domain: ClassVar[str] = ""  # what an error says of the values that `undefined` marks

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> Self:
        """Fit the transform to the rows `used`, all of which have values."""
        return cls()

    def undefined(self, x: Vector) -> Mask:
        """Mark the values to which the transform cannot be applied."""
        return np.zeros(len(x), dtype=bool)

    @abstractmethod
    def apply(self, x: Array, known: Vector) -> Array:
        """Transform x (..., row). Any lagged value is taken from `known` (row,), not from x."""

    @abstractmethod
    def invert(self, y: Array, known: Vector, first: int) -> Array:
        """Recover x from paths y (draw, period) that run from row `first` to the end of `known`.

        `known` (row,) holds x where it was observed. A level is built up from those values.
        """

    @abstractmethod
    def slopes(self, a: Vector, b: Vector) -> tuple[Vector | float, Vector | float]:
        """Return the secant slopes of y(t) on x(t) and on x(t − lag), between x = a and x = b.

        The slopes times the changes in x add up exactly to the change in y.
        """


def lagged(x: Vector, lag: int) -> Vector:
    """Return x(t − lag), with NaN in the first rows."""
    return np.append(np.full(lag, np.nan), x)[: len(x)]


@dataclass(frozen=True)
class Log(Transform):
    name = "log"
    linear = False
    domain = "the log needs positive values"

    def undefined(self, x: Vector) -> Mask:
        return x <= 0

    def apply(self, x: Array, known: Vector) -> Array:
        return np.log(x)

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        return np.exp(y)

    def slopes(self, a: Vector, b: Vector) -> tuple[Vector, float]:
        return np.where(a == b, 1 / a, np.log1p((b - a) / a) / (b - a)), 0.0


@dataclass(frozen=True)
class Reciprocal(Transform):
    name = "reciprocal"
    linear = False
    domain = "the reciprocal of zero is undefined"

    def undefined(self, x: Vector) -> Mask:
        return np.equal(x, 0)

    def apply(self, x: Array, known: Vector) -> Array:
        return 1 / x

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        return 1 / y

    def slopes(self, a: Vector, b: Vector) -> tuple[Vector, float]:
        return -1 / (a * b), 0.0


class _Change(Transform):
    """A change since an earlier period. Its inverse cumulates from the last observed level."""

    lag = 1

    @abstractmethod
    def level(self, earlier: Vector, change: Vector) -> Vector:
        """Return x(t), given x(t − lag) and y(t)."""

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        # Column t of `levels` is x(t − lag) for column t of y.
        start = np.append(np.full(self.lag, np.nan), known)[first:]
        levels = np.tile(start, (len(y), 1))
        for t in np.flatnonzero(np.isnan(known[first:])):
            levels[:, t + self.lag] = self.level(levels[:, t], y[:, t])
        return levels[:, self.lag :]


@dataclass(frozen=True)
class Difference(_Change):
    name = "diff"

    def apply(self, x: Array, known: Vector) -> Array:
        return x - lagged(known, self.lag)

    def level(self, earlier: Vector, change: Vector) -> Vector:
        return earlier + change

    def slopes(self, a: Vector, b: Vector) -> tuple[float, float]:
        return 1.0, -1.0


@dataclass(frozen=True)
class Growth(_Change):
    name = "growth"
    linear = False
    domain = "growth from zero is undefined"

    def undefined(self, x: Vector) -> Mask:
        return np.append(x[:-1] == 0, False)

    def apply(self, x: Array, known: Vector) -> Array:
        return x / lagged(known, self.lag) - 1

    def level(self, earlier: Vector, change: Vector) -> Vector:
        return earlier * (1 + change)

    def slopes(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        return lagged(1 / a + 1 / b, self.lag) / 2, -(a + b) / 2 / lagged(a * b, self.lag)


@dataclass(frozen=True)
class _Multiple(Transform):
    """A change of units: y = factor · x."""

    factor: float

    def apply(self, x: Array, known: Vector) -> Array:
        return x * self.factor

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        return y / self.factor

    def slopes(self, a: Vector, b: Vector) -> tuple[float, float]:
        return self.factor, 0.0


class Percent(_Multiple):
    name = "percent"

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> Self:
        return cls(100)


class Annualize(_Multiple):
    name = "annualize"

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> Self:
        return cls(PERIODS_A_YEAR[frequency])


@dataclass(frozen=True)
class Standardize(Transform):
    name = "standardize"
    terms = 1

    mean: float
    sd: float

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> Self:
        mean = float(x[used].mean())
        return cls(mean, float((x[used] - mean).std(ddof=1)))

    def apply(self, x: Array, known: Vector) -> Array:
        return (x - self.mean) / self.sd

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        return y * self.sd + self.mean

    def slopes(self, a: Vector, b: Vector) -> tuple[float, float]:
        return 1 / self.sd, 0.0


class _Deviation(Transform):
    """The deviation from a fitted mean or trend."""

    @abstractmethod
    def parts(self, rows: int) -> list[Vector | float]:
        """Return the parts of the trend in the first `rows` rows, also beyond the sample.

        They are subtracted in turn, the largest first, which loses the fewest digits.
        """

    def trend(self, rows: int) -> Vector:
        return np.zeros(rows) + sum(self.parts(rows))

    def apply(self, x: Array, known: Vector) -> Array:
        for part in self.parts(len(known)):
            x = x - part
        return x

    def invert(self, y: Array, known: Vector, first: int) -> Array:
        return y + self.trend(len(known))[first:]

    def slopes(self, a: Vector, b: Vector) -> tuple[float, float]:
        return 1.0, 0.0


@dataclass(frozen=True)
class Demean(_Deviation):
    name = "demean"
    terms = 1

    mean: float

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> Self:
        return cls(float(x[used].mean()))

    def parts(self, rows: int) -> list[Vector | float]:
        return [self.mean]


@dataclass(frozen=True)
class LinearTrend(_Deviation):
    """The residual from the least-squares line, which passes through `mean` at the row `centre`.

    Its slope is the sum of `products` of time and x over the sum of `squares` of time.
    """

    name = "linear_trend"
    terms = 2

    mean: float
    centre: float
    products: float
    squares: float

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> "LinearTrend":
        rows, values = np.flatnonzero(used), x[used]
        mean, centre = float(values.mean()), float(rows.mean())
        time = rows - centre
        line = LinearTrend(mean, centre, float(time @ (values - mean)), float(time @ time))
        if np.abs(line.apply(x, x)[used]).max() <= ROUNDING * np.abs(values).max():
            raise PanelError(
                "it is a straight line, so it is constant once its trend is removed. Check the "
                "data and the transform, or leave it out."
            )
        return line

    def parts(self, rows: int) -> list[Vector | float]:
        return [self.mean, (np.arange(rows) - self.centre) * self.products / self.squares]


@dataclass(frozen=True, eq=False)
class HodrickPrescott(LinearTrend):
    """The cycle of the Hodrick-Prescott filter.

    The filter leaves a line as it is, so the least-squares line is taken out first, which improves
    the rounding. The rest of the trend has `values` from the row `first`. Beyond either end it is a
    straight line, as the filter gives for periods with no data.
    """

    name = "hp"

    first: int
    values: Vector

    @classmethod
    def fit(cls, x: Vector, used: Mask, frequency: str) -> "HodrickPrescott":
        first, last = np.flatnonzero(used)[[0, -1]]
        span, line = slice(first, last + 1), LinearTrend.fit(x, used, frequency)
        smoothing = 1600 * (PERIODS_A_YEAR[frequency] / 4) ** 4
        values = _hp_trend(line.apply(x, x)[span], used[span], smoothing)
        return cls(line.mean, line.centre, line.products, line.squares, int(first), values)

    def parts(self, rows: int) -> list[Vector | float]:
        values = self.values
        later = np.arange(1, rows - self.first - len(values) + 1)
        head = values[0] - (values[1] - values[0]) * np.arange(self.first, 0, -1)
        tail = values[-1] + (values[-1] - values[-2]) * later
        return [*super().parts(rows), np.concatenate([head, values, tail])[:rows]]


def _hp_trend(x: Vector, used: Mask, smoothing: float) -> Vector:
    """Minimise Σ (x − τ)² over the used values + smoothing · Σ (Δ²τ)² over all periods."""
    from scipy.sparse import diags, linalg
    from statsmodels.tsa.filters.hp_filter import hpfilter

    if used.all():
        return np.asarray(hpfilter(x, smoothing)[1])
    # statsmodels' filter takes no gaps.
    second = diags([1.0, -2.0, 1.0], [0, 1, 2], (len(x) - 2, len(x)))
    matrix = diags(used.astype(float)) + smoothing * second.T @ second
    return np.asarray(linalg.spsolve(matrix.tocsc(), np.where(used, x, 0)))


TRANSFORMS: dict[str, type[Transform]] = {
    kind.name: kind
    for kind in (
        Log,
        Difference,
        Growth,
        Reciprocal,
        Percent,
        Annualize,
        Demean,
        LinearTrend,
        HodrickPrescott,
        Standardize,
    )
}
OTHER_SPELLINGS = {"annualise": "annualize", "standardise": "standardize"}
FRED_CODES: dict[int | str, tuple[str, ...]] = {
    1: (),
    2: ("diff",),
    3: ("diff", "diff"),
    4: ("log",),
    5: ("log", "diff"),
    6: ("log", "diff", "diff"),
    7: ("growth", "diff"),
}


def periods_lost(steps: Sequence[str]) -> int:
    """Count the periods before the sample that the transforms named in `steps` need."""
    return sum(TRANSFORMS[step].lag for step in steps)


def rows_needed(used: Mask, steps: Sequence[str]) -> Mask:
    """Mark the rows whose raw values the transforms need, to give the rows `used`."""
    needed = used.copy()
    for step in steps:
        if lag := TRANSFORMS[step].lag:
            needed[:-lag] |= needed[lag:]
    return needed


def rows_with_results(seen: Mask, steps: Sequence[str]) -> Mask:
    """Mark the rows in which the transforms give a value, if the raw values `seen` are known."""
    for step in steps:
        if lag := TRANSFORMS[step].lag:
            seen = seen & np.append(np.zeros(lag, dtype=bool), seen)[: len(seen)]
    return seen


def removes_mean(steps: Sequence[str]) -> bool:
    """Say whether the result has no mean. Differencing a demeaned series brings back its drift."""
    terms = 0
    for step in steps:
        kind = TRANSFORMS[step]
        if not kind.linear:
            terms = 0
        elif kind.lag:
            terms -= 1
        terms = max(terms, kind.terms)
    return terms > 0


def removes_trend(steps: Sequence[str]) -> str | None:
    """Return the name of the first step that removes a linear trend, if there is one."""
    return next((step for step in steps if TRANSFORMS[step].terms > 1), None)
