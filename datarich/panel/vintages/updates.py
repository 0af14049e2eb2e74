"""A panel on another vintage, with its means, trends, components and factors as they were fitted.

A series' last period counts even if only its first months are known. The rest are guessed, and the
cell's *imputation variance* is that of the same guess's error in the fitted sample. Components and
factors get theirs by a replay of the sample with the same months known.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datarich.errors import PanelError, notify, some
from datarich.panel.assembly import Parts
from datarich.panel.factors.components import Components, summarise
from datarich.panel.factors.innovations import (
    FactorMap,
    InnovationFactors,
    fit_surprises,
    signalling,
)
from datarich.panel.factors.winsorising import Scaler, outlying_cells
from datarich.panel.fitted_transforms import Array, FittedTransform, padded
from datarich.panel.panel import Panel
from datarich.panel.recipe import Block
from datarich.panel.transforms import TooShortError, Vector
from datarich.panel.vintages.monthly_imputation import MonthlyModel
from datarich.panel.vintages.vintage import Vintage, lengthened, masked, months_of

# A replay whose guesses show less of a factor than this tells nothing of it.
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Cells:
    """A series in a vintage. Its last period may be a guess, at the position `period`.

    raw : with that guess
    history : the fitted sample's cells, had each been guessed so. None if there is no guess
    """

    raw: Vector
    values: Vector
    period: int = -1
    history: Vector | None = None


class Column:
    """One series of a block, as it was fitted."""

    def __init__(self, parts: Parts, block: Block, index: int, periods: int) -> None:
        self.index, self.name, self._block = index, block.names[index], block
        self.transform = FittedTransform(block, index, parts.sample, periods)
        self._length, self._rows = parts.sample.months, len(block.raw)
        self.how = block.origins[index].aggregate if block.origins else ""
        self.logged = block.steps[index][:1] == ("log",)
        self.fitted = self.transform.cells(padded(block.raw[:, index], block.lead + periods))
        self._model: list[MonthlyModel | None] = []

    def guesses(self, months: Array) -> Array | None:
        """For months (row, month), each row's raw value given its first 0, 1, ... months."""
        if not self._model:
            own = months_of(self._block, self._length)[..., self.index].ravel()
            self._model.append(MonthlyModel.fit(own, self.logged) if self.how else None)
        return self._model[0].guesses(months, self.how) if self._model[0] else None

    def cells(self, raw: Vector, months: Array) -> Cells:
        known = ~np.isnan(months)
        row = np.flatnonzero(known.any(axis=1)).max(initial=-1)
        count = int(known[row].argmin())
        partial = row >= self.transform.lead and count and np.isnan(raw[row:]).all()
        if not partial or (guesses := self.guesses(months)) is None:
            return Cells(raw, self.transform.cells(raw))
        raw = np.where(np.arange(len(raw)) == row, guesses[count], raw)
        values, period = self.transform.cells(raw), row - self.transform.lead
        past = padded(months_of(self._block, self._length)[..., self.index], len(raw))
        replay = self.guesses(past)
        assert replay is not None
        history = self.transform.cells(
            padded(self._block.raw[:, self.index], len(raw)), replay[count]
        )
        return Cells(raw, values, period, None if np.isnan(values[period]) else history)


def replayed(cells: list[Cells], truth: Array, period: int) -> Array:
    """The fitted sample (periods, series), had each period been known as `period` is."""
    columns = (
        x.history if x.period == period and x.history is not None else own + 0 * x.values[period]
        for x, own in zip(cells, truth.T, strict=True)
    )
    return np.column_stack(list(columns))


def _ordinary(x: Array, usable: np.ndarray) -> Array:
    return np.where(outlying_cells(x) | ~usable[:, None], np.nan, x)


def _variance(errors: Array, usable: np.ndarray) -> Array:
    squares = _ordinary(errors, usable) ** 2
    return np.nansum(squares, axis=0) / np.maximum((~np.isnan(squares)).sum(axis=0), 1)


class Fitted:
    """All that was fitted to a panel's sample, for vintages of `periods` periods."""

    def __init__(self, panel: Panel, periods: int) -> None:
        self._panel, self.periods = panel, periods
        self.base = base = panel._parts.base or panel._parts
        self.length, self._robust = base.sample.months, bool(base.volatility)
        self._usable = ~np.isin(base.sample.first + np.arange(periods), base.volatility.periods)
        self.columns = [list(self._columns(block)) for block in base.blocks]
        self.summaries: dict[int, tuple[Scaler, Components]] = {
            k: summarise(
                [x.fitted[: len(base.sample)] for x in own], len(block.components), self._robust
            )[1:]
            for k, (block, own) in enumerate(zip(base.blocks, self.columns, strict=True))
            if block.components
        }
        self.signalling = [one.name for one in signalling(base.series)]

    def for_periods(self, least: int) -> "Fitted":
        return self if least <= self.periods else Fitted(self._panel, least)

    def _columns(self, block: Block) -> Iterator[Column]:
        for index, name in enumerate(block.names):
            try:
                if block.components or name in self.base.columns:
                    column = Column(self.base, block, index, self.periods)
                    yield from [column] * bool(np.isfinite(column.fitted).any())
            except TooShortError:
                continue

    @cached_property
    def factor_map(self) -> FactorMap:
        base = self.base
        found, factor_map = fit_surprises(
            signalling(base.series), base.columns, "", self._robust, False
        )
        assert base.surprises
        if not np.allclose(found.factors, base.surprises.factors, atol=1e-2, equal_nan=True):
            raise PanelError(
                f"{self._panel.name}: its factors cannot be made again from its series."
            )
        return factor_map

    def cells(self, vintage: Vintage) -> list[list[Cells]]:
        found = []
        for block, columns in zip(lengthened(vintage, self.periods), self.columns, strict=True):
            months = months_of(block, self.length)
            found.append([x.cells(block.raw[:, x.index], months[..., x.index]) for x in columns])
        return found

    def without_breaks(self, vintage: Vintage, held: Vintage) -> Vintage:
        """Refuse a series that is no revision of the fitted one; or keep that, if information."""
        vintage, held = lengthened(vintage, self.periods), lengthened(held, self.periods)
        named, broken = {x.name for x in self.base.series if x.role != "information"}, []
        for k, columns in enumerate(self.columns):
            raw, months = vintage[k].raw.copy(), months_of(vintage[k], self.length).copy()
            for column in columns:
                values = column.transform.cells(raw[:, column.index])
                bad = np.isnan(values) & ~np.isnan(
                    column.transform.cells(np.abs(raw[:, column.index]))
                )
                if column.logged:
                    negative = (months[..., column.index] <= 0).any(axis=1)
                    bad |= (negative & np.isnan(raw[:, column.index]))[column.transform.lead :]
                if (bad := bad | np.isinf(values)).any():
                    raise PanelError(
                        f'the newer data, series "{column.name}": its transforms are undefined in '
                        f"{self.base.sample.label(int(bad.argmax()))}. Correct that value."
                    )
                gaps = np.abs(values - column.fitted)
                if np.isfinite(gaps).sum() > 8 and np.nanmedian(gaps) > np.nanstd(column.fitted):
                    broken.append(column.name)
                    raw[:, column.index] = held[k].raw[:, column.index]
                    months[..., column.index] = months_of(held[k], self.length)[..., column.index]
            vintage[k] = replace(vintage[k], raw=raw, months=months.reshape(-1, raw.shape[1]))
        cause = "differ from the fit's by more than their own spread, as when a series is rebased"
        if fatal := [name for name in broken if name in named]:
            raise PanelError(
                f"the newer values of {some(fatal)} {cause}. Convert them, or estimate again."
            )
        if broken:
            notify(f"the newer values of {some(broken)} {cause}, and are not used.")
        return vintage

    def panel(self, vintage: Vintage, cells: list[list[Cells]] | None = None) -> Panel:
        base, columns, imputation_variances = self.base, dict[str, Vector](), dict[str, Vector]()
        cells, replays = cells or self.cells(vintage), list[Callable[[int], dict[str, Vector]]]()
        unusual = np.zeros(self.periods, dtype=bool)
        for k, own in enumerate(cells):
            names, values, truth, replay, odd = self._block(k, own)
            replays.append(lambda t, n=names, r=replay: dict(zip(n, r(t).T, strict=True)))  # type: ignore[misc]
            unusual |= odd & bool(set(names) & set(self.signalling))
            variances = np.zeros(values.shape)
            for t in np.flatnonzero(odd).tolist():
                variances[t] = _variance(replay(t) - truth, self._usable) * ~np.isnan(values[t])
            for name, new, old, variance in zip(names, values.T, truth.T, variances.T, strict=True):
                if name in base.columns:
                    columns[name] = _anchored(new, old, base.columns[name])
                    imputation_variances |= {name: variance} if variance.any() else {}
        surprises = base.surprises and self._surprises(columns, replays, unusual)
        sample = base.sample.between(base.sample.first, base.sample.first + self.periods - 1)
        blocks = lengthened(vintage, self.periods)
        parts = Parts(
            sample,
            base.series,
            columns,
            blocks,
            surprises,
            base.volatility,
            base,
            imputation_variances,
        )
        return Panel(self._panel.name, self._panel.presample, parts)

    def _block(
        self, k: int, cells: list[Cells]
    ) -> tuple[list[str], Array, Array, Callable[[int], Array], np.ndarray]:
        """Its series' names, values and fitted values; their replay; and where that is needed."""
        values = np.column_stack([x.values for x in cells])
        truth = np.column_stack([x.fitted for x in self.columns[k]])
        later = np.arange(self.periods) >= len(self.base.sample)
        lacking = np.isnan(values) & (later[:, None] | ~np.isnan(truth))
        odd = np.asarray(lacking.any(axis=1) & ~np.isnan(values).all(axis=1))
        odd[[x.period for x in cells if x.history is not None]] = True
        if k not in self.summaries:
            return (
                [x.name for x in self.columns[k]],
                values,
                truth,
                lambda t: replayed(cells, truth, t),
                odd,
            )
        scaler, components = self.summaries[k]

        def of(x: Array) -> Array:
            return components.of(scaler.of(x, 0))

        names = list(self.base.blocks[k].components)
        return names, of(values), of(truth), lambda t: of(replayed(cells, truth, t)), odd

    def _surprises(
        self,
        columns: dict[str, Vector],
        replays: list[Callable[[int], dict[str, Vector]]],
        odd: np.ndarray,
    ) -> InnovationFactors:
        """A guessed factor is drawn toward zero, so it is scaled up to the factor plus a noise."""
        base, factor_map = self.base, self.factor_map
        assert base.surprises
        values = np.column_stack([columns[name] for name in self.signalling])
        past = padded(np.column_stack([base.columns[x] for x in self.signalling]), self.periods)
        truth = factor_map.factors(past, past)
        factors = _anchored(factor_map.factors(values, values), truth, base.surprises.factors)
        imputation_variances, truth = np.zeros(factors.shape), _ordinary(truth, self._usable)
        for t in np.flatnonzero(odd & ~np.isnan(factors[:, 0])).tolist():
            known = {name: x for replay in replays for name, x in replay(t).items()}
            now = np.column_stack([known[name] for name in self.signalling])
            # A cell has no surprise if the one before it is missing.
            guess = factor_map.factors(now + 0 * values[t - 1], past) + 0 * truth
            shares = np.nansum(guess * truth, axis=0) / np.nansum(
                truth**2 + 0 * guess, axis=0
            ).clip(1e-300)
            shares = np.maximum(shares, _LEAST_SHARE)
            factors[t], imputation_variances[t] = (
                factors[t] / shares,
                _variance(guess / shares - truth, self._usable),
            )
            factors[t] += np.nan if np.isnan(guess).all() else 0
        return replace(base.surprises, factors=factors, imputation_variances=imputation_variances)


def _anchored(new: Array, old: Array, stored: Array) -> Array:
    """The stored values plus what has changed, so that what has not stays the same to the bit."""
    stored = padded(stored, len(new))
    return np.where(np.isnan(old + stored), new, stored + (new - old))


def stages_between(old: Vintage, new: Vintage, length: int) -> tuple[Vintage, Vintage]:
    """The old values less any that were withdrawn, and the same after their revisions."""
    return masked(old, new, length), masked(new, old, length)
