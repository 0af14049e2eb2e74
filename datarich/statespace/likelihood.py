"""The exact likelihood and its gradient: the stages in order, then the filter, and then back.

    parameters → stage → stage → ... → the filter's matrices → log-likelihood
    gradient   ← stage ← stage ← ... ← the filter's gradient

`stages` lists the stages. Only those whose feature a model and a panel have are run.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from datarich.kernels import tree_filter
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.statespace.collapse import (
    Collapsed,
    SeriesValues,
    collapse_series,
    nothing_collapsed,
)
from datarich.statespace.filter_rows import FilterRows, RowRequirements
from datarich.statespace.layout import Mask, SystemLayout
from datarich.statespace.stages import STAGES
from datarich.statespace.stages.scales import FixedScales
from datarich.statespace.stages.stage import Arrays, Failure, NoStateSpace, Problem, Stage

Saved = TypeVar("Saved")
AnyLayout = TypeVar("AnyLayout", bound=SystemLayout)

# For each status of a filter but `FINE`.
FAILURES = {tree_filter.UNIT_ROOT: Failure.UNIT_ROOT, tree_filter.SINGULAR: Failure.SINGULAR}


class FilterInputs(NamedTuple):
    """The first arguments of every filter and smoother in `kernels`. See `Arrays`."""

    T: Matrix
    R: Matrix
    basis: Matrix
    weights: Matrix
    noise: Matrix
    values: Matrix
    scales: Matrix
    segments: Indices
    model_states: int


class System(NamedTuple):
    """The state space at given parameters, and how it was made."""

    problem: Problem
    arrays: Arrays
    steps: list[tuple[Stage[Any], Any]]  # each stage that ran, with what it saved

    @property
    def inputs(self) -> FilterInputs:
        arrays = self.arrays
        return FilterInputs(
            arrays.T,
            arrays.R,
            arrays.basis,
            arrays.weights,
            arrays.noise,
            arrays.values,
            arrays.scales,
            self.problem.rows.segments,
            len(arrays.V),
        )

    def saved_by(self, kind: type[Stage[Saved]]) -> Saved | None:
        """Return what a stage saved, or None if it did not run."""
        return next((saved for stage, saved in self.steps if isinstance(stage, kind)), None)


def log_likelihood(arrays: Arrays, segments: Indices) -> float | Failure:
    """Run the filter on the arrays that the last stage left."""
    status, value, _ = _filter(arrays, segments, False)
    return FAILURES[status] if status else value + arrays.log_constant


def log_likelihood_with_gradient(
    arrays: Arrays, segments: Indices
) -> tuple[float, Arrays] | Failure:
    """As `log_likelihood`, and also return the gradient in the filter's arrays."""
    status, value, parts = _filter(arrays, segments, True)
    if status:
        return FAILURES[status]
    gradient = Arrays()
    gradient.T, gradient.R, gradient.basis, gradient.weights = parts[:4]
    gradient.noise, gradient.values, gradient.scales = parts[4:]
    return value + arrays.log_constant, gradient


def _filter(
    arrays: Arrays, segments: Indices, with_gradient: bool
) -> tuple[int, float, tuple[Matrix, ...]]:
    return tree_filter.log_likelihood(
        arrays.T,
        arrays.R,
        arrays.basis,
        arrays.weights,
        arrays.noise,
        arrays.values,
        arrays.scales,
        segments,
        len(arrays.V),
        arrays.diffuse_states,
        with_gradient,
    )


class Likelihood(Generic[AnyLayout]):
    """The likelihood as a function of the *moving* parameters, with the states integrated out.

    All the parameters move but two kinds: those of the collapsed series, and the degrees of freedom
    of Student's t. `collapse` takes the first kind and the latent scales once. After that, the cost
    of an evaluation does not depend on how many series are collapsed.

    seen : (series, period), the cells that count as data
    collapse : which series to collapse
    apart : sets of those series that are collapsed separately from the rest
    errors_in_state : series whose AR(1) or shared errors are kept in the state even with no gaps
    latent_periods : the periods in which Student's scales may differ from 1
    """

    def __init__(
        self,
        layout: AnyLayout,
        seen: Mask,
        collapse: Mask,
        apart: Sequence[Indices] = (),
        errors_in_state: Mask | bool = False,
        latent_periods: Mask | bool = True,
    ) -> None:
        kinds = [kind for kind in STAGES if kind.is_needed(layout)]
        required = RowRequirements.none(*seen.shape)
        required.errors_in_state |= (layout.persistent | layout.sharing) & errors_in_state
        FixedScales.require(layout, seen, latent_periods, required)
        for kind in kinds:
            kind.require(layout, required)

        moves = np.ones(len(layout.names), dtype=bool)
        moves[layout.cells] = ~collapse[layout.rows]
        moves[layout.degrees] = False
        self.layout, self.is_collapsed = layout, collapse
        self.moving: Indices = np.flatnonzero(moves)
        self.rows = FilterRows(layout, seen, collapse, apart, required)
        self._problem = Problem(layout, self.rows, self.moving)
        self.stages = [kind(self._problem) for kind in kinds]

        self._nothing_collapsed = nothing_collapsed(self.rows)
        self._fixed_scales = FixedScales(self._problem) if required.separate_periods.any() else None
        self._data = np.ascontiguousarray(layout.data[self.rows.uncollapsed])

    def with_data(self, data: Matrix) -> "Likelihood":
        """Return this likelihood on other values in the same cells. `data` is (series, period)."""
        other = copy(self)
        other.layout = self.layout.with_data(data)
        other._data = np.ascontiguousarray(data[self.rows.uncollapsed])
        return other

    def collapse(
        self, values: Vector, data: Matrix | None = None, latent: Matrix | None = None
    ) -> Collapsed:
        """Work out all that stays fixed while the moving parameters move.

        `values` is the whole parameter vector, and `latent` has Student's scales. `data` replaces
        the data of the collapsed series, as when the sampler has drawn values for their gaps.
        """
        start, multipliers = self._with_fixed_scales(latent)
        if not self.rows.collapsed:
            return start
        return collapse_series(self.rows, self._series(values, data, multipliers), start)

    def series_values(self, values: Vector, latent: Matrix | None) -> SeriesValues:
        """Return the series' parameters and data, as the functions in `collapse` take them."""
        return self._series(values, None, self._with_fixed_scales(latent)[1])

    def _series(
        self, values: Vector, data: Matrix | None, multipliers: Matrix | None
    ) -> SeriesValues:
        layout = self.layout
        data = layout.data if data is None else data
        return SeriesValues(layout.table(values), data, multipliers, layout.imputation_variances)

    def _with_fixed_scales(self, latent: Matrix | None) -> tuple[Collapsed, Matrix | None]:
        if self._fixed_scales is None:
            return self._nothing_collapsed, None
        return self._fixed_scales.apply(self._nothing_collapsed, latent)

    def first_arrays(self, moving: Vector, collapsed: Collapsed) -> Arrays:
        """Return the arrays that the first stage is given."""
        arrays = Arrays()
        arrays.parameters, arrays.data = moving, self._data
        (
            arrays.weights,
            arrays.values,
            arrays.log_constant,
            arrays.scales,
            arrays.multipliers,
            arrays.imputation_variances,
            arrays.residual_squares,
            arrays.residual_counts,
        ) = collapsed
        return arrays

    def system(self, moving: Vector, collapsed: Collapsed) -> System | None:
        """Run the stages. Return None if one of them finds no state space at these parameters."""
        arrays = self.first_arrays(moving, collapsed)
        try:
            steps = [(stage, stage.apply(arrays)) for stage in self.stages]
        except NoStateSpace:
            return None
        return System(self._problem, arrays, steps)

    def system_at(self, values: Vector, latent: Matrix | None = None) -> System | None:
        """As `system`, from the whole parameter vector."""
        return self.system(values[self.moving], self.collapse(values, latent=latent))

    def value(self, moving: Vector, collapsed: Collapsed) -> float | Failure:
        """Return the log-likelihood, or why the likelihood is zero."""
        system = self.system(moving, collapsed)
        if system is None:
            return Failure.UNSOLVED
        return log_likelihood(system.arrays, self.rows.segments)

    def with_gradient(self, moving: Vector, collapsed: Collapsed) -> tuple[float, Arrays] | Failure:
        """Return the log-likelihood and its gradient, by one reverse pass through the stages.

        The gradient's `parameters` are the score. Its `weights` are the gradient in
        `collapsed.weights`, for a move that changes the collapsed rows.
        """
        system = self.system(moving, collapsed)
        if system is None:
            return Failure.UNSOLVED
        result = log_likelihood_with_gradient(system.arrays, self.rows.segments)
        if not isinstance(result, Failure):
            _, gradient = result
            gradient.parameters = np.zeros(len(moving))
            for stage, saved in reversed(system.steps):
                stage.pullback(saved, gradient)
        return result
