"""What each cell of some data does to one forecast, at each draw of the parameters.

The forecast's mean is linear in the data. Between a panel and one that knows more, it moves by
Σ w (x − x̂), where w are its weights in the second, and x̂ what the first expected of each cell
(Bańbura and Modugno, 2014). An imputed cell is the true cell plus a noise that later news shrinks.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datarich.analysis.draws import Array, Draws, blocks
from datarich.analysis.forecasting.updating import on_panel
from datarich.analysis.histories import fill_errors, with_groups
from datarich.kernels.jit import Indices
from datarich.panel import Panel, Series
from datarich.panel.panel import factors_in, imputation_variances_in, with_cells
from datarich.panel.series import in_likelihood
from datarich.panel.vintages.releases import Effects
from datarich.posterior.evaluations import slopes_at


def _factors(panel: Panel) -> tuple[Array, Array]:
    """(periods, count), and their imputation variances."""
    if (surprises := factors_in(panel)) is None:
        return (np.zeros((len(panel.data), 0)),) * 2
    imputation_variances = surprises.imputation_variances
    return surprises.factors, np.zeros(
        surprises.factors.shape
    ) if imputation_variances is None else imputation_variances


@dataclass(frozen=True, eq=False)
class View:
    """The draws on one panel, and a `target` series or variable in one `period` of it."""

    known: Draws
    shares: Array  # of each draw in a mean
    panel: Panel
    target: str
    period: int

    @cached_property
    def _leading(self) -> np.ndarray:
        return np.array([in_likelihood(one) for one in self.panel.series.values()])

    def cells_and_variances(self) -> tuple[Array, Array]:
        """The likelihood's cells and then the factors, and the imputation variances of both."""
        factors, imputation_variances = _factors(self.panel)
        data = np.where(self._leading, self.panel.data.to_numpy(), np.nan)
        return np.hstack([data, factors]), np.hstack(
            [imputation_variances_in(self.panel), imputation_variances]
        )

    @cached_property
    def smoothed(self) -> Draws:
        """With each draw's mean history."""
        posterior, known = on_panel(self.known.posterior, self.panel), self.known
        given = zip(known.values, known.space.latent, strict=True)
        paths = [posterior.smooth(values, None, latent)[:2] for values, latent in given]
        initial, innovations = map(np.array, zip(*paths, strict=True))
        return replace(known, observed=posterior, initial=initial, innovations=innovations)

    def expected_series(self, rows: Indices) -> Array:
        """The true cells (draw, period, series), given the panel."""
        draws, count, rows = self.smoothed, len(rows), with_groups(self.known.space, rows)
        fitted = draws.space.loadings[:, rows] @ draws.concepts.mT
        errors = self.panel.data.to_numpy().T[rows] - fitted
        return (
            fitted + fill_errors(draws.space, self.panel, rows, errors, np.zeros(errors.shape))
        )[:, :count].mT

    def expected_factors(self) -> Array:
        """The true factors (draw, period, count), given the panel."""
        draws, (factors, imputation_variances), space = (
            self.smoothed,
            _factors(self.panel),
            self.known.space,
        )
        standard = draws.history[1]
        if space.schedule and (mixed := (sets := space.schedule(len(factors))) >= 0).any():
            standard = standard.copy()
            unmix = np.linalg.pinv(space.mixes[:, sets[mixed]])
            standard[:, mixed] = (unmix @ standard[:, mixed, :, None])[..., 0]
        means = standard / space.shock_scales(len(factors)) @ space.signal
        rest = np.eye(factors.shape[1]) - space.signal.mT @ space.signal
        for t in np.flatnonzero(imputation_variances.any(axis=1) & ~np.isnan(factors[:, 0])):
            gap = (factors[t] - means[:, t])[..., None]
            means[:, t] += (rest @ np.linalg.solve(rest + np.diag(imputation_variances[t]), gap))[
                ..., 0
            ]
        return means

    @cached_property
    def means(self) -> Array:
        """The target's, by draw."""
        if self.target in self.panel.series:
            row = np.array([list(self.panel.series).index(self.target)])
            return self.expected_series(row)[:, self.period, 0]
        column = self.known.model.variables.index(self.target)
        return self.smoothed.paths[:, self.period, column] + self.known.space.origin[:, column]

    def _weights(self, cells: np.ndarray) -> tuple[Array, Array]:
        """On the marked `cells` by draw, and on all cells and factors in the mean.

        The target is made an imputed cell, if it is none. Its weights are then in a row of the
        precision of all the cells.
        """
        panel, model, (data, imputation_variances) = (
            self.panel,
            self.known.model,
            self.cells_and_variances(),
        )
        count, more = len(panel.series), list[Series]()
        data, imputation_variances = (
            panel.data.to_numpy().copy(),
            imputation_variances[:, :count].copy(),
        )
        if self.target not in panel.series:
            concept = f"log({self.target})" if model.loglinear else self.target
            more = [Series(self.target, "", "anchor", (concept,), 0, 1.0, 0.0, 0.0, False, ())]
            data, imputation_variances = (
                np.column_stack([x, np.full(len(x), y)])
                for x, y in ((data, np.nan), (imputation_variances, 0))
            )
        at = self.period, [*panel.series, self.target].index(self.target)
        if invented := np.isnan(data[at]):
            data[at], imputation_variances[at] = (
                0.0,
                float(np.var(self.smoothed.paths[0]) if more else np.nanvar(data[:, at[1]])) or 1.0,
            )
        posterior = on_panel(
            self.known.posterior, with_cells(panel, data, imputation_variances, more)
        )
        unit = np.where(np.isnan(data), np.nan, 0.0)
        unit[at] = 1.0
        each, mean = np.empty((len(self.known), cells.sum())), np.zeros(cells.shape)
        for d, (values, latent) in enumerate(
            zip(self.known.values, self.known.space.latent, strict=True)
        ):
            slopes, on_factors = slopes_at(posterior, values, latent, unit)
            weights = np.hstack([slopes[:, :count], on_factors]) * (
                -1 / slopes[at] if invented else imputation_variances[at]
            )
            if not more:
                weights[at] = 0.0 if invented else 1 + weights[at]
            each[d], mean = weights[cells], mean + self.shares[d] * weights
        return each, mean

    def effects_since(self, earlier: "View") -> tuple[Effects, Array]:
        """Of its cells, beyond a panel that knows none of them better; and what that expected."""
        (new, imputation_variances), (old, earlier_doubts) = (
            self.cells_and_variances(),
            earlier.cells_and_variances(),
        )
        count, sharper = (
            len(self.panel.series),
            ~np.isnan(new) & (np.isnan(old) | (imputation_variances < earlier_doubts)),
        )
        cells = sharper | (~np.isnan(new) & (new != old))
        impacts, mean_expected = np.zeros(new.shape), np.full(new.shape, np.nan)
        if not cells.any():
            return Effects(
                impacts[:, :count], impacts[:, :count], impacts[:, count:], 0.0
            ), mean_expected
        expected = np.tile(old[cells], (len(self.known), 1))
        places = np.where(cells, cells.cumsum().reshape(cells.shape) - 1, -1)
        kept = np.divide(
            imputation_variances,
            earlier_doubts,
            out=np.zeros(new.shape),
            where=sharper & ~np.isnan(old),
        )
        rows = np.flatnonzero(sharper[:, :count].any(axis=0))
        parts = [rows[part] for part in blocks(len(rows), len(self.known) * len(new))]
        for columns in parts + [np.arange(count, new.shape[1])] * bool(sharper[:, count:].any()):
            true = (
                earlier.expected_series(columns)
                if columns[0] < count
                else earlier.expected_factors()
            )
            own = sharper[:, columns]
            true, gap = true[:, own], np.nan_to_num(old[:, columns][own])
            expected[:, places[:, columns][own]] = true + kept[:, columns][own] * (gap - true)
        each, weights = self._weights(cells)
        impacts[cells] = self.shares @ (each * (new[cells] - expected))
        mean_expected[cells] = self.shares @ expected
        own, by_factors = (weights[:, :count], impacts[:, :count]), float(impacts[:, count:].sum())
        return Effects(*own, weights[:, count:], by_factors), mean_expected

    def shared_with(self, other: "View") -> "View":
        """What both panels know: each cell from the panel that knows it less well."""
        (own, imputation_variances), (theirs, their_doubts) = (
            self.cells_and_variances(),
            other.cells_and_variances(),
        )
        taken = ~np.isnan(own) & (np.isnan(theirs) | (their_doubts > imputation_variances))
        if not taken.any():
            return self
        values, imputation_variances = (
            np.where(taken, theirs, own),
            np.where(taken, their_doubts, imputation_variances),
        )
        count, panel = len(self.panel.series), self.panel
        data = np.where(self._leading, values[:, :count], panel.data.to_numpy())
        factors = values[:, count:], imputation_variances[:, count:]
        return replace(
            self, panel=with_cells(panel, data, imputation_variances[:, :count], factors=factors)
        )
