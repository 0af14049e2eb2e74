"""What the likelihood needs to know of a model and a panel, and where each parameter is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model.linearisation import Linearisation
from datarich.statespace.error_groups import ErrorGroups
from datarich.statespace.factors import FactorEquation
from datarich.statespace.volatility import Volatility

Mask = np.ndarray

# The columns of the series' table. A loading for each concept follows them.
ERROR_AR, ERROR_SD, FIRST_LOADING = 0, 1, 2


@dataclass(frozen=True)
class SystemLayout:
    """The measurement equations of some series, their data, and the order of the parameters.

    Series i is x(t) = λ'f(t) + e(t), with e(t) = ψ e(t−1) + σ u(t), where f are the *concepts*:
    the expressions of the model that the series measure, such as `4*pi`. The series' ψ, σ and λ,
    whether free or fixed, are one row of the *series' table*.

    A parameter vector has the model's parameters θ, and then the slices `cells`, `correlations`,
    `dated_scales`, `degrees` and `factor_parameters`.
    """

    linearisation: Linearisation
    names: tuple[str, ...]
    deep: int  # how many parameters θ holds
    shocks: int  # how many shocks the model has
    concepts: tuple[str, ...]
    has_level: Vector  # by concept: 0 if its series are deviations from steady state, else 1
    trend_origins: Vector  # by concept: the time that multiplies its trend's slope in period 0
    start: str  # how the state is initialised: "stationary", "diffuse" (exact) or "wide"
    start_variance: float  # of a "wide" start, which is the approximate diffuse one, lik_init=2
    presample: int

    series: Indices  # the panel's column for each row of the table
    fixed: Matrix  # the table, with zeros where a parameter is free
    rows: Indices  # the table's row and column for each parameter in `cells`
    columns: Indices
    groups: ErrorGroups

    data: Matrix  # (series, period), with NaN where a value is missing
    imputation_variances: Matrix  # like `data`: the variance of an imputed value, and otherwise 0
    volatility: Volatility
    factor_equation: FactorEquation | None

    def with_data(self, data: Matrix) -> Self:
        """Return the layout with other values in the same cells. `data` is (series, period)."""
        return replace(self, data=data)

    @property
    def periods(self) -> int:
        return self.data.shape[1]

    @cached_property
    def cells(self) -> slice:
        """The free cells of the series' table."""
        return _after(self.deep, len(self.rows))

    @cached_property
    def correlations(self) -> slice:
        """The correlations between the errors of a group."""
        return _after(self.cells.stop, self.groups.pairs.shape[1])

    @cached_property
    def dated_scales(self) -> slice:
        """The scales of the periods that [volatility] names."""
        return _after(self.correlations.stop, len(self.volatility.dated.names))

    @cached_property
    def degrees(self) -> slice:
        """The degrees of freedom of Student's t."""
        return _after(self.dated_scales.stop, len(self.volatility.student.names))

    @cached_property
    def factor_parameters(self) -> slice:
        """The parameters of `factor_equation`."""
        count = self.factor_equation.shared.stop if self.factor_equation else 0
        return _after(self.degrees.stop, count)

    def table(self, values: np.ndarray) -> np.ndarray:
        """Return the series' table at a parameter vector, or at each of several."""
        table = np.empty((*values.shape[:-1], *self.fixed.shape))
        table[...] = self.fixed
        table[..., self.rows, self.columns] = values[..., self.cells]
        return table

    @cached_property
    def used(self) -> Mask:
        """Which cells of the table can differ from zero."""
        return self.table(np.ones(len(self.names))) != 0

    @property
    def persistent(self) -> Mask:
        """Which series have errors that can be autocorrelated."""
        return self.used[:, ERROR_AR]

    @cached_property
    def grouped(self) -> Mask:
        """Which series have errors in a group."""
        return np.isin(np.arange(len(self.fixed)), self.groups.series)

    @cached_property
    def sharing(self) -> Mask:
        """Which series have errors that load on the factors."""
        equation = self.factor_equation
        return np.isin(np.arange(len(self.fixed)), equation.sharing if equation else [])

    @cached_property
    def correlated(self) -> Indices:
        """The series in groups, one group after another, and then the other sharing series."""
        grouped = self.groups.series
        return np.append(grouped, np.setdiff1d(np.flatnonzero(self.sharing), grouped))

    @cached_property
    def dated_periods(self) -> Mask:
        """Which periods have dated scales."""
        return self.volatility.dated.shock_positions(self.periods) > 0

    def error_scales(self, values: Vector, latent: Matrix | None) -> Matrix:
        """Return what multiplies the innovation of each error, (series, period)."""
        dated = values[self.dated_scales]
        return self.volatility.of_errors(dated, latent, self.series, self.periods)


def _after(start: int, count: int) -> slice:
    return slice(start, start + count)
