"""How `variances` reach the filter: by segment for the shocks, and by row for the series."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.system_matrices import COLLAPSED
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.filter_rows import Arrangement, Collapsed


class Scaled(NamedTuple):
    """As `Collapsed` has them, but with the dated scales too. `factors` is (1, *dated)."""

    scales: Matrix
    spread: Matrix
    log_constant: float
    factors: Vector


class Scaling:
    """A move holds latent scales and imputation variances fixed, while the dated scales move."""

    def __init__(self, layout: ParameterLayout, arrangement: Arrangement) -> None:
        self._layout, segments, plan = layout, arrangement.segments, arrangement.plan
        variances, periods = layout.variances, layout.data.shape[1]
        self._starts, self._own = segments[:, 0], np.flatnonzero(plan[:, 0] >= 0)
        self._carried = arrangement.explicit[arrangement.carried]
        times = self._starts.repeat(segments[:, 3])
        self._cells = arrangement.explicit[plan[self._own, 0]], times[self._own]
        shocks, errors = variances.places(periods)
        by_series = variances.started(layout.series, periods) * errors
        self._column_places = self._by_segment(np.tile(shocks[:, None], layout.shocks), by_series)
        self._row_places = errors[times] * (plan[:, 0] == COLLAPSED)
        self._row_places[self._own] = by_series[self._cells]
        self._segment_places = errors[self._starts]

    def _by_segment(self, shocks: np.ndarray, errors: np.ndarray) -> Indices:
        return np.hstack([shocks, errors[self._carried].T])[self._starts]

    def given(self, blank: Collapsed, latent: Matrix | None) -> tuple[Collapsed, Matrix]:
        """With the latent scales and imputation variances.

        The second result is the errors' variances, (series, periods).
        """
        layout, periods, spread = self._layout, self._layout.data.shape[1], blank.spread.copy()
        errors = layout.variances.of_errors(None, latent, layout.series, periods)
        scales = self._by_segment(layout.variances.of_shocks(None, latent, periods), errors)
        spread[self._own, 0] = errors[self._cells] ** 2
        spread[self._own, 1] = layout.imputation_variances[self._cells]
        return blank._replace(scales=scales.astype(float), spread=spread), errors**2

    def apply(self, collapsed: Collapsed, dated: Vector) -> Scaled:
        factors, spread = np.concatenate(([1.0], dated)), collapsed.spread.copy()
        spread[:, 0] *= factors[self._row_places] ** 2
        log_constant = collapsed.log_constant
        if len(collapsed.leftover):
            (squares, count), scale = collapsed.leftover.T, factors[self._segment_places]
            log_constant += 0.5 * squares @ (1 - scale**-2) - count @ np.log(scale)
        return Scaled(
            collapsed.scales * factors[self._column_places], spread, log_constant, factors
        )

    def pullback(
        self, collapsed: Collapsed, at: Scaled, scales_bar: Matrix, spread_bar: Matrix
    ) -> Vector:
        """The gradient in the dated scales."""
        size = len(at.factors)
        total = np.bincount(self._column_places.ravel(), (scales_bar * at.scales).ravel(), size)
        total += np.bincount(self._row_places, 2 * spread_bar[:, 0] * at.spread[:, 0], size)
        if len(collapsed.leftover):
            (squares, count), scale = collapsed.leftover.T, at.factors[self._segment_places]
            total += np.bincount(self._segment_places, squares / scale**2 - count, size)
        return total[1:] / at.factors[1:]
