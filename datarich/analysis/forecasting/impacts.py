"""The impact of each cell of the data on one forecast, at each draw of the parameters.

The forecast's mean is linear in the data. From one information set to a larger one it moves by
Σ w (x − x̂), where w are its weights in the second, and x̂ is what the first expected of each cell
(Bańbura and Modugno, 2014). An imputed cell is the true cell plus a noise, whose variance later
releases shrink.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from datarich.analysis.draws import Array, Draws, blocks
from datarich.analysis.forecasting.conditions import exact_series
from datarich.analysis.forecasting.updating import on_panel
from datarich.analysis.histories import fill_errors, with_groups
from datarich.kernels.jit import Indices
from datarich.panel import Panel
from datarich.panel.panel import factors_in, imputation_variances_in, with_cells
from datarich.panel.series import in_likelihood
from datarich.panel.vintages.releases import Effects
from datarich.posterior.filtering import PanelPath, data_gradient_at, smooth_shifted
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.system import scales_of


class Observations(NamedTuple):
    """Values (period, column), NaN where missing, and the variances of those that are imputed."""

    values: Array
    imputation_variances: Array


def _factors(panel: Panel) -> Observations:
    """Return the factors of the information series. A panel that has none gives no columns."""
    found = factors_in(panel)
    if found is None:
        none = np.zeros((len(panel.data), 0))
        return Observations(none, none)
    if found.imputation_variances is None:
        return Observations(found.factors, np.zeros(found.factors.shape))
    return Observations(found.factors, found.imputation_variances)


@dataclass(frozen=True, eq=False)
class InformationSet:
    """What one panel implies for a `target` series or variable in one `period`, at some draws."""

    draws: Draws
    shares: Array  # (draw,): each draw's weight in a mean
    panel: Panel
    target: str
    period: int

    @cached_property
    def _in_likelihood(self) -> np.ndarray:
        return np.array([in_likelihood(one) for one in self.panel.series.values()])

    def observations(self) -> Observations:
        """Return all that the likelihood observes: a column for each series, then for each factor.

        The column of a series that is outside the likelihood is NaN.
        """
        factors = _factors(self.panel)
        data = np.where(self._in_likelihood, self.panel.data.to_numpy(), np.nan)
        return Observations(
            np.hstack([data, factors.values]),
            np.hstack([imputation_variances_in(self.panel), factors.imputation_variances]),
        )

    @cached_property
    def _posterior(self) -> Posterior:
        return on_panel(self.draws.posterior, self.panel)

    @cached_property
    def _paths(self) -> list[PanelPath]:
        given = zip(self.draws.values, scales_of(self.draws.space).latent, strict=True)
        return [smooth_shifted(self._posterior, values, latent) for values, latent in given]

    @cached_property
    def smoothed(self) -> Draws:
        """The draws, each with its smoothed mean history given this panel."""
        return replace(
            self.draws,
            observed=self._posterior,
            initial=np.array([x.path.initial for x in self._paths]),
            innovations=np.array([x.path.innovations for x in self._paths]),
        )

    def expected_series(self, rows: Indices) -> Array:
        """Return the means of the series' true values given the panel, (draw, period, series)."""
        draws = self.smoothed
        count = len(rows)
        rows = with_groups(draws.space, rows)
        fitted = draws.space.loadings[:, rows] @ draws.concepts.mT
        errors = self.panel.data.to_numpy().T[rows] - fitted
        shared = np.array([x.errors for x in self._paths])
        errors = fill_errors(draws.space, self.panel, rows, errors, np.zeros(errors.shape), shared)
        return (fitted + errors)[:, :count].mT

    def expected_factors(self) -> Array:
        """Return the means of the factors' true values given the panel, (draw, period, factor)."""
        return np.array([x.factors for x in self._paths])

    @cached_property
    def means(self) -> Array:
        """The target's mean at each draw."""
        if self.target in self.panel.series:
            row = np.array([list(self.panel.series).index(self.target)])
            return self.expected_series(row)[:, self.period, 0]
        column = self.draws.model.variables.index(self.target)
        return self.smoothed.paths[:, self.period, column] + self.draws.space.origin[:, column]

    def _weights(self, cells: np.ndarray) -> tuple[Array, Array]:
        """Return the weights of the `observations` in the target's mean.

        The first part is by draw, for the `cells` that are marked: (draw, cell). The second is the
        mean over the draws, for all of them: (period, column).

        If the target's cell is missing, it is added as an imputed one. The weights are then in a
        row of the precision matrix of all the cells.
        """
        panel = self.panel
        count = len(panel.series)
        data = panel.data.to_numpy().copy()
        variances = imputation_variances_in(panel).copy()
        is_variable = self.target not in panel.series
        added = []
        if is_variable:
            added.append(exact_series(self.draws.model, self.target))
            data = np.column_stack([data, np.full(len(data), np.nan)])
            variances = np.column_stack([variances, np.zeros(len(data))])
        column = [*panel.series, self.target].index(self.target)
        at = self.period, column
        is_missing = np.isnan(data[at])
        if is_missing:
            # Any positive variance gives the same weights. One of the data's size limits rounding.
            size = np.var(self.smoothed.paths[0]) if is_variable else np.nanvar(data[:, column])
            data[at] = 0.0
            variances[at] = float(size) or 1.0
        posterior = on_panel(self.draws.posterior, with_cells(panel, data, variances, added))
        unit = np.where(np.isnan(data), np.nan, 0.0)
        unit[at] = 1.0

        each = np.empty((len(self.draws), cells.sum()))
        mean = np.zeros(cells.shape)
        given = zip(self.draws.values, scales_of(self.draws.space).latent, strict=True)
        for d, (values, latent) in enumerate(given):
            slopes, on_factors = data_gradient_at(posterior, values, latent, unit)
            scale = -1 / slopes[at] if is_missing else variances[at]
            weights = np.hstack([slopes[:, :count], on_factors]) * scale
            if not is_variable:
                weights[at] = 0.0 if is_missing else 1 + weights[at]
            each[d] = weights[cells]
            mean += self.shares[d] * weights
        return each, mean

    def effects_since(self, earlier: "InformationSet") -> tuple[Effects, Array]:
        """Return the effects on the target of the cells that differ from an earlier set's.

        `earlier` must know no cell more precisely. The second part is what it expected of those
        cells, (period, column), and is NaN elsewhere.
        """
        new, new_variances = self.observations()
        old, old_variances = earlier.observations()
        count = len(self.panel.series)
        more_precise = ~np.isnan(new) & (np.isnan(old) | (new_variances < old_variances))
        changed = more_precise | (~np.isnan(new) & (new != old))
        impacts = np.zeros(new.shape)
        mean_expected = np.full(new.shape, np.nan)
        if not changed.any():
            return Effects(
                impacts[:, :count], impacts[:, :count], impacts[:, count:], 0.0
            ), mean_expected

        # A revised cell was expected to keep its value. A more precise one was expected to be the
        # true cell, plus the share of the old imputation's noise that is still left.
        expected = np.tile(old[changed], (len(self.draws), 1))
        places = np.where(changed, changed.cumsum().reshape(changed.shape) - 1, -1)
        noise_left = np.zeros(new.shape)
        np.divide(new_variances, old_variances, out=noise_left, where=more_precise & ~np.isnan(old))

        def expect(columns: Indices, true_means: Array) -> None:
            """Fill in `expected` for the more precise cells of some columns."""
            own = more_precise[:, columns]
            true = true_means[:, own]
            noise = np.nan_to_num(old[:, columns][own]) - true
            expected[:, places[:, columns][own]] = true + noise_left[:, columns][own] * noise

        rows = np.flatnonzero(more_precise[:, :count].any(axis=0))
        for part in blocks(len(rows), len(self.draws) * len(new)):
            expect(rows[part], earlier.expected_series(rows[part]))
        if more_precise[:, count:].any():
            expect(np.arange(count, new.shape[1]), earlier.expected_factors())

        each, weights = self._weights(changed)
        impacts[changed] = self.shares @ (each * (new[changed] - expected))
        mean_expected[changed] = self.shares @ expected
        factor_impact = float(impacts[:, count:].sum())
        if self._takes_as_white_what_was_projected_by(earlier):
            # The two sets then have other priors for those values, which moves the mean too.
            total = self.shares @ (self.means - earlier.means)
            factor_impact = float(total - impacts[:, :count].sum())
        effects = Effects(
            weights=weights[:, :count],
            impacts=impacts[:, :count],
            factor_weights=weights[:, count:],
            factor_impact=factor_impact,
        )
        return effects, mean_expected

    def _takes_as_white_what_was_projected_by(self, earlier: "InformationSet") -> bool:
        """Say whether leading components past `earlier`'s last are inexact here, but not projected.

        Up to their last value, those that are imputed or missing have a standard normal prior.
        """
        own, theirs = (density_of(x._posterior).layout.factor_equation for x in (self, earlier))
        if not (own and theirs and theirs.first_projected):
            return False
        values, variances = (
            x[theirs.first_projected : own.first_projected, -1] for x in _factors(self.panel)
        )
        return bool(np.isnan(values).any() or variances.any())

    def shared_with(self, other: "InformationSet") -> "InformationSet":
        """Return what both sets know: each cell comes from the one that knows it less precisely."""
        own, own_variances = self.observations()
        theirs, their_variances = other.observations()
        taken = ~np.isnan(own) & (np.isnan(theirs) | (their_variances > own_variances))
        if not taken.any():
            return self
        values = np.where(taken, theirs, own)
        variances = np.where(taken, their_variances, own_variances)
        count = len(self.panel.series)
        data = np.where(self._in_likelihood, values[:, :count], self.panel.data.to_numpy())
        factors = Observations(values[:, count:], variances[:, count:])
        return replace(
            self, panel=with_cells(self.panel, data, variances[:, :count], factors=factors)
        )
