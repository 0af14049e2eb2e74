"""Build a panel on another vintage, with its transforms, components and factors as fitted.

A period counts even if only some of its months are known. The other months are imputed, and
the value's *imputation variance* is that of the same imputation's error in the fitted sample.
Components and factors get theirs by a *replay*: they are computed again over the fitted sample,
with only those months and series known in each period that are known in the new one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import IncompletePeriodWarning, PanelError, notify, some
from datarich.panel.blocks import Block, FittedBlock, missing_like, padded
from datarich.panel.factors.components import RobustComponents
from datarich.panel.factors.innovations import FactorMap
from datarich.panel.factors.winsorising import WHOLE
from datarich.panel.panel import Panel
from datarich.panel.parts import Parts
from datarich.panel.transforms import Array, Mask, Vector
from datarich.panel.vintages.fitted_series import Cells, FittedSeries
from datarich.panel.vintages.imputed_factors import ImputedFactors, mean_square
from datarich.panel.vintages.newer import PanelMerge
from datarich.panel.vintages.vintage import Vintage, lengthened, months_of


@dataclass(frozen=True, eq=False)
class _UpdatedBlock:
    """One block on a vintage. Its `names` are those of its components, if it has any."""

    names: Sequence[str]
    series: Sequence[FittedSeries]
    cells: Sequence[Cells]
    components: RobustComponents | None

    def _stacked(self, columns: Sequence[Vector]) -> Array:
        values = np.column_stack(columns)
        return self.components.apply(values, WHOLE) if self.components else values

    def values(self) -> Array:
        """Return the vintage's values, (period, name)."""
        return self._stacked([one.values for one in self.cells])

    def estimated(self) -> Array:
        """Return the fitted sample's values, (period, name)."""
        return self._stacked([one.estimated for one in self.series])

    def replay(self, period: int) -> Array:
        """Return the fitted sample (period, name), had each period been known as `period` is."""
        columns = []
        for series, cells in zip(self.series, self.cells, strict=True):
            if period in cells.replayed:
                columns.append(cells.replayed[period])
            else:
                columns.append(missing_like(series.estimated, cells.values[period]))
        return self._stacked(columns)

    def incomplete(self, sample_length: int) -> Mask:
        """Mark the periods that have an imputed value, or newly lack some series but not all."""
        absent = np.isnan(np.column_stack([one.values for one in self.cells]))
        had = ~np.isnan(np.column_stack([one.estimated for one in self.series]))
        had[sample_length:] = True
        periods = np.asarray((absent & had).any(axis=1) & ~absent.all(axis=1))
        periods[[period for one in self.cells for period in one.replayed]] = True
        return periods


class Updater:
    """Applies what was fitted to a panel's sample to vintages of `periods` periods.

    base : the parts of the panel that was estimated
    length : the months in a period
    series : for each block, the series that are in use
    """

    def __init__(self, panel: Panel, periods: int) -> None:
        self._panel = panel
        self.periods = periods
        self.base = base = panel._parts.estimated
        self.length = base.sample.months
        self._unscaled = ~np.isin(base.sample.first + np.arange(periods), base.volatility.periods)
        self.series = [self._series(*pair) for pair in zip(base.blocks, base.fitted, strict=True)]
        available = set[str]()
        for block, fitted in zip(base.blocks, base.fitted, strict=True):
            if fitted.components:
                available.update(block.components)
            elif not block.components:
                available.update(fitted.pipelines)
        if lacking := [one.name for one in base.series if one.name not in available]:
            raise PanelError(
                f"{panel.name}: the transforms of {some(lacking)} cannot be fitted to the values "
                "that were stored, so it cannot take newer data. Estimate again."
            )

    def for_periods(self, least: int) -> "Updater":
        """Return this object, or one like it that takes vintages of `least` periods."""
        return self if least <= self.periods else Updater(self._panel, least)

    def _series(self, block: Block, fitted: FittedBlock) -> list[FittedSeries]:
        return [
            FittedSeries(block, index, fitted.pipelines[name], self.base.sample, self.periods)
            for index, name in enumerate(block.names)
            if name in fitted.pipelines and (fitted.components or name in self.base.columns)
        ]

    @property
    def factor_map(self) -> FactorMap | None:
        """The fitted map from series to factors, or None if the panel has no factors."""
        if self.base.factors is None:
            return None
        if self.base.factors.fitted is None:
            raise PanelError(
                f"{self._panel.name}: its factors cannot be made again from its series, so it "
                "cannot take newer data. Estimate again."
            )
        return self.base.factors.fitted

    def cells(self, vintage: Vintage) -> list[list[Cells]]:
        """Transform a vintage. The result is laid out as `series` is."""
        found = []
        for block, series in zip(lengthened(vintage, self.periods), self.series, strict=True):
            months = months_of(block, self.length)
            found.append([x.cells(block.raw[:, x.index], months[..., x.index]) for x in series])
        return found

    def _check(self, vintage: Vintage, cells: list[list[Cells]]) -> None:
        """Refuse a value that cannot be transformed, and tell of months that cannot be counted."""
        uncounted = []
        for k, block in enumerate(lengthened(vintage, self.periods)):
            by_month = months_of(block, self.length)
            for series, own in zip(self.series[k], cells[k], strict=True):
                raw, months = block.raw[:, series.index], by_month[..., series.index]
                self._refuse_undefined(series, series.transformed(raw), raw, months)
                if (series.incomplete(raw, months) & np.isnan(own.raw)).any():
                    uncounted.append(series.name)
        if uncounted:
            notify(
                f"the months of an incomplete period do not count yet for {some(uncounted)}. The "
                "fit has too few earlier months from which to impute the rest.",
                IncompletePeriodWarning,
            )

    def _refuse_undefined(
        self, series: FittedSeries, values: Vector, raw: Vector, months: Array
    ) -> None:
        """Refuse a value that cannot be transformed, such as a negative one that is logged."""
        negative = np.isnan(values) & ~np.isnan(series.transformed(np.abs(raw)))
        undefined = negative | np.isinf(values)
        if series.logged:
            undefined |= ((months <= 0).any(axis=1) & np.isnan(raw))[series.lead :]
        if undefined.any():
            raise PanelError(
                f'the newer data, series "{series.name}": its transforms are undefined in '
                f"{self.base.sample.label(int(undefined.argmax()))}. Correct that value."
            )

    def updated(self, merger: PanelMerge) -> Panel:
        """Build the panel after a merger. It keeps what the next update will need."""
        cells = self.cells(merger.after)
        self._check(merger.after, cells)
        panel, _ = self.apply(merger.after, cells)
        parts = replace(
            panel._parts,
            blocks=merger.kept,
            changes=merger.changes,
            last_month=merger.last_month,
        )
        return Panel(self._panel.name, self._panel.presample, parts)

    def apply(
        self, vintage: Vintage, cells: list[list[Cells]]
    ) -> tuple[Panel, ImputedFactors | None]:
        """Build the panel on a vintage and its `cells`. Also return how its factors were made."""
        base = self.base
        blocks = self._blocks(cells)
        columns: dict[str, Vector] = {}
        imputation_variances: dict[str, Vector] = {}
        for block in blocks:
            values, estimated = block.values(), block.estimated()
            variances = np.zeros(values.shape)
            for t in np.flatnonzero(block.incomplete(len(base.sample))).tolist():
                variances[t] = mean_square(block.replay(t) - estimated, self._unscaled)
            variances[np.isnan(values)] = 0.0
            for j, name in enumerate(block.names):
                if name in base.columns:
                    columns[name] = _from_stored(values[:, j], estimated[:, j], base.columns[name])
                    if variances[:, j].any():
                        imputation_variances[name] = variances[:, j]
        factors, imputed = base.factors, self._factors(columns, blocks)
        if factors and imputed:
            factors = replace(
                factors,
                factors=imputed.factors,
                imputation_variances=imputed.variances,
                fitted=None,
            )
        parts = Parts(
            sample=base.sample.between(base.sample.first, base.sample.first + self.periods - 1),
            series=base.series,
            columns=columns,
            blocks=lengthened(vintage, self.periods),
            fitted=[],
            stated=base.stated,
            factors=factors,
            volatility=base.volatility,
            base=base,
            imputation_variances=imputation_variances,
        )
        return Panel(self._panel.name, self._panel.presample, parts), imputed

    def _blocks(self, cells: list[list[Cells]]) -> list[_UpdatedBlock]:
        """Return the blocks that have any series in use."""
        blocks = []
        for k, series in enumerate(self.series):
            if series:
                names = self.base.blocks[k].components or [one.name for one in series]
                blocks.append(
                    _UpdatedBlock(names, series, cells[k], self.base.fitted[k].components)
                )
        return blocks

    def _factors(
        self, columns: dict[str, Vector], blocks: Sequence[_UpdatedBlock]
    ) -> ImputedFactors | None:
        """Compute the factors of the updated `columns`, and impute those of incomplete periods."""
        base, factor_map = self.base, self.factor_map
        if base.factors is None or factor_map is None:
            return None
        names = factor_map.series
        values = np.column_stack([columns[name] for name in names])
        past = padded(np.column_stack([base.columns[name] for name in names]), self.periods)
        estimated = factor_map.factors(past, past)
        factors = _from_stored(factor_map.factors(values, values), estimated, base.factors.factors)
        imputed = ImputedFactors(base.factors, factors, estimated, self._unscaled)

        blocks = [block for block in blocks if not set(names).isdisjoint(block.names)]
        incomplete = np.any([block.incomplete(len(base.sample)) for block in blocks], axis=0)
        for t in np.flatnonzero(incomplete & ~np.isnan(factors).all(axis=1)).tolist():
            replayed: dict[str, Vector] = {}
            for block in blocks:
                replayed.update(zip(block.names, block.replay(t).T, strict=True))
            now = np.column_stack([replayed[name] for name in names])
            imputed.impute_leading(t, factor_map.factors(now, past))
            # A value has no innovation if the one before it is missing.
            imputed.impute_factors(t, factor_map.factors(missing_like(now, values[t - 1]), past))
        return imputed


def _from_stored(new: Array, old: Array, stored: Array) -> Array:
    """Add the change from `old` to `new` to the values that the estimation used.

    `old` is those values computed again, which rounding or the filling of gaps may have moved a
    little. This way a value that was not revised stays the same to the bit.
    """
    stored = padded(stored, len(new))
    return np.where(np.isnan(old) | np.isnan(stored), new, stored + (new - old))
