"""What a stage of the likelihood is, and the named arrays that stages pass to each other."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.statespace.filter_rows import FilterRows, RowRequirements
from datarich.statespace.layout import SystemLayout

Saved = TypeVar("Saved")


class Failure(Enum):
    """Why a likelihood is zero."""

    UNSOLVED = "the parameters give no state space, as with no unique stable solution"
    UNIT_ROOT = "a unit root reaches an observed series"
    SINGULAR = "the series' covariance is singular"


class NoStateSpace(Exception):
    """A stage raises this where the parameters give no state space, so the likelihood is zero."""


class Arrays:
    """The state space as it is being built. The filter takes it in this form:

        α(t) = T α(t−1) + R ε(t)                                 ε(t) ~ N(0, diag(scales²))
        values(t) = weights · basis · (α(t−1), ε(t), 1) + u(t)   u(t) ~ N(0, diag(noise))

    A *row* is one scalar observation equation, and `values` are its observations. A *segment* is a
    run of periods that have the same rows and matrices. `basis` gives all that a row can load on,
    in this period and the last: the concepts and the errors in the state. With factors, this
    period's shocks follow. `weights` are the rows' coefficients on those. So weights · basis has
    the place of Durbin and Koopman's Z. The filter's log-likelihood is added to `log_constant`.

    A gradient is also an `Arrays`. Under each name it has the log-likelihood's gradient in that
    array, and a name that it lacks has a gradient of zero. No gradient is taken in `data`, the
    imputation variances or the residuals. So a stage that shifts the series' means subtracts from
    `values`, as `RemoveTrends` does.
    """

    # Given to the first stage. The filter's arrays hold only the collapsed rows at that point.
    parameters: Vector  # the moving parameters: see `Likelihood`
    data: Matrix  # (uncollapsed series, period)
    weights: Matrix  # (row, row of `basis`)
    values: Matrix  # (period, row of its segment)
    scales: Matrix  # (segment, shock), or with no rows if all are 1
    multipliers: Vector  # by row: what multiplies the variance of its error's innovation
    imputation_variances: Vector  # by row: what is added to that variance
    residual_squares: Vector  # by segment: the sum of squares of the collapse's residual
    residual_counts: Vector  # by segment: the dimension of that residual
    log_constant: float

    # Made by the stages.
    tape: Vector  # the value of each expression of the linearised model: see `kernels.tape`
    table: Matrix  # (uncollapsed series, column): ψ, σ and the loadings
    # The model's solution: its variables are y(t) = N w(t), where w(t) = V y(t−1) + S ε(t) is the
    # first part of α(t). The concepts are their levels plus Z y(t).
    N: Matrix
    V: Matrix
    Z: Matrix
    # The factors' and the sharing errors' loadings on the model's shocks and then on the shocks v.
    factor_loadings: Matrix  # G of `statespace.factors`, (shock, factor)
    error_loadings: Matrix  # (sharing series, shock), for a σ of 1
    # Where the state equation changes over time, these hold each of its forms, one below another.
    # The state starts from the stationary distribution of the first.
    T: Matrix
    R: Matrix
    basis: Matrix
    noise: Matrix  # (row, 1)
    diffuse_states: int = 0  # how many of the last states have a flat prior: see `kernels.diffuse`

    def add(self, name: str, change: np.ndarray) -> None:
        """Add to one array of a gradient, which is zero until something is added."""
        earlier = getattr(self, name, None)
        setattr(self, name, change if earlier is None else earlier + change)


class Path(NamedTuple):
    """One history of the model, as `Posterior.smooth` gives it."""

    initial: Vector
    """The lagged variables before the sample, as deviations from the steady state.

    With `lik_init=2` it holds all the variables in the first period."""
    innovations: Matrix
    """The orthogonal shocks, (period, shock). They have unit variance unless they are scaled."""
    variables: Matrix
    """The deviations from the steady state, (period, variable), auxiliary variables included."""
    concepts: Matrix
    """The concepts as the series measure them, in levels or deviations: (period, concept)."""


@dataclass(frozen=True)
class Problem:
    """What a stage is built from."""

    layout: SystemLayout
    rows: FilterRows
    moving: Indices  # the position in the whole parameter vector of each of `Arrays.parameters`

    def locate(self, block: slice) -> slice:
        """Return where a block of the layout has its moving parameters in `Arrays.parameters`."""
        start, stop = np.searchsorted(self.moving, [block.start, block.stop]).tolist()
        return slice(start, stop)


class Stage(ABC, Generic[Saved]):
    """One step from the parameters to the filter's matrices, with its reverse-mode derivative.

    A stage is built once for a model and a panel, and is then applied at many parameter values.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        """Return whether this model and panel have the stage's feature."""
        return True

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        """Add to `required` whatever the stage needs of the filter's rows."""
        return None

    @abstractmethod
    def __init__(self, problem: Problem) -> None: ...

    @abstractmethod
    def apply(self, arrays: Arrays) -> Saved:
        """Give some names of `arrays` new arrays, and return what `pullback` will need.

        It must not write into an array that it is given, since an earlier stage may have saved it.
        """

    @abstractmethod
    def pullback(self, saved: Saved, gradient: Arrays) -> None:
        """Turn the gradient in the arrays after `apply` into that in the arrays before it.

        It may write into the gradient's arrays. The gradient in `log_constant` is always 1.
        """

    def adjust_path(self, saved: Saved, path: Path, shocks: Matrix) -> Path:
        """Return a smoothed path with whatever this stage hid from the filter put back.

        `shocks` (period, shock) are all of the filter's ε, after their scales.
        """
        return path
