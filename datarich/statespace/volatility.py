"""The scales by which a shock's or an error's innovation is multiplied in each period.

A scale is the product of two parts. A *dated* one is a parameter, which all shocks or all errors
share in a period that [volatility] names. A *latent* one makes an innovation Student's t: it is
1 / √w, where w ~ Gamma(ν / 2, rate ν / 2). The errors of one group share theirs.

An error's scales begin when it, or its group, is first seen. Latent ones begin after the presample,
so that the presample's density does not depend on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices
from datarich.panel import Panel
from datarich.panel.factors.winsorising import outlying_cells
from datarich.panel.panel import named_periods, timeline_of
from datarich.priors import Prior
from datarich.statespace.error_groups import ErrorGroups

Array = np.ndarray

# Its tail is Pareto's, with index 2.
SCALE_PRIOR = Prior("inv_gamma", 1.0, np.inf, lower=1.0)
DEGREES_PRIOR = Prior("gamma", 6.0, 3.0, lower=2.0)
NEVER = 2**40


@dataclass(frozen=True, eq=False)
class Variances:
    """`dated` parameters are those of the shocks by period, and then any of the errors.

    Latent scales are (..., period, unit). The units are the shocks if they are Student's, and then
    the errors or their groups.

    named : the positions of the dated periods, which may lie beyond the sample
    begins, units : by series of the panel, its first scaled period and its unit, or −1
    """

    named: Indices
    dated_names: tuple[str, ...]
    unit_names: tuple[str, ...]
    shocks: int
    shock_units: int
    begins: Indices
    units: Indices
    presample: int

    def __bool__(self) -> bool:
        return bool(self.dated_names or self.unit_names)

    @cached_property
    def degree_names(self) -> list[str]:
        kinds = ("shock" if j < self.shock_units else "error" for j in range(len(self.unit_names)))
        return [f"{kind}_dof[{name}]" for kind, name in zip(kinds, self.unit_names, strict=True)]

    def priors(self) -> dict[str, Prior]:
        dated = dict.fromkeys(self.dated_names, SCALE_PRIOR)
        return dated | dict.fromkeys(self.degree_names, DEGREES_PRIOR)

    def places(self, periods: int) -> tuple[Indices, Indices]:
        """For each period, where its shocks' and its errors' dated scales are in (1, *dated)."""
        shocks = np.zeros(periods, dtype=np.int64)
        inside = np.flatnonzero(self.named < periods)
        shocks[self.named[inside]] = 1 + inside
        count = len(self.named)
        return shocks, (shocks + count) * (shocks > 0) * (len(self.dated_names) > count)

    def started(self, series: Indices, periods: int) -> Array:
        """Whether the errors are scaled at all, (series, period)."""
        return np.arange(periods) >= self.begins[series, None]

    def of_shocks(self, dated: Array | None, latent: Array | None, periods: int) -> Array:
        """(..., period, shock). A part that is None, or that ends too soon, is 1."""
        scales = _dated(dated, self.places(periods)[0])[..., None] * np.ones(self.shocks)
        if latent is None or not self.shock_units:
            return scales
        return scales * self._latent(latent[..., : self.shocks], periods)

    def of_errors(
        self, dated: Array | None, latent: Array | None, series: Indices, periods: int
    ) -> Array:
        """(..., series, period)."""
        scales, units = _dated(dated, self.places(periods)[1])[..., None, :], self.units[series]
        if latent is not None and (units >= 0).any():
            scales = scales * self._latent(latent[..., units], periods).mT
        return np.where(self.started(series, periods), scales, 1.0)

    def _latent(self, latent: Array, periods: int) -> Array:
        whole, end = np.ones((*latent.shape[:-2], periods, latent.shape[-1])), latent.shape[-2]
        whole[..., self.presample : end, :] = latent[..., self.presample : periods, :]
        return whole


def _dated(dated: Array | None, places: Indices) -> Array:
    if dated is None:
        return np.ones(len(places))
    return np.concatenate([np.ones((*dated.shape[:-1], 1)), dated], axis=-1)[..., places]


def draw_latent(degrees: Array, periods: int, rng: np.random.Generator) -> Array:
    """Scales (..., period, unit) from their prior, given ν (..., unit)."""
    half = np.repeat(degrees[..., None, :] / 2, periods, axis=-2)
    return np.sqrt(half / rng.standard_gamma(half))


def find_variances(
    panel: Panel, shocks: Sequence[str], members: Sequence[int], groups: ErrorGroups
) -> Variances:
    """For the series at `members`, whose groups count rows among those."""
    stated, timeline, series = panel.volatility, timeline_of(panel), list(panel.series.values())
    together = {
        members[groups.series[i]]: groups.series[block] for block in groups.blocks for i in block
    }
    first = panel.data.notna().to_numpy().argmax(axis=0)
    names = list(shocks) * (stated.shocks == "student")
    shock_units, begins, units = len(names), np.full(len(series), NEVER), np.full(len(series), -1)
    for i in (i for i in members if series[i].error_sd != 0):
        own = [members[j] for j in together[i]] if i in together else [i]
        begins[i] = first[own].min()
        if stated.errors == "student" and i == own[0]:
            units[own] = len(names)
            names.append("+".join(series[j].name for j in own))
    named = np.array(stated.periods, dtype=np.int64) - timeline.first
    labels = [timeline.label(int(t)).removeprefix("row ") for t in named]
    kinds = ["shock", "error"][: 1 + bool((begins < NEVER).any())]
    dated = tuple(f"{kind}_scale[{label}]" for kind in kinds for label in labels)
    return Variances(
        named, dated, tuple(names), len(shocks), shock_units, begins, units, panel.presample
    )


def constant_variances(series: int, shocks: int) -> Variances:
    never, none = np.full(series, NEVER), np.full(series, -1)
    return Variances(np.zeros(0, dtype=np.int64), (), (), shocks, 0, never, none, 0)


def ordinary_data(panel: Panel) -> Array:
    """The data (periods, series), less the named periods, and under Student's t any outliers.

    A series that would have too few cells left keeps them all.
    """
    data, stated = panel.data.to_numpy(dtype=float), panel.volatility
    if not stated:
        return data
    odd = named_periods(panel)[:, None] & np.ones(data.shape, dtype=bool)
    if "student" in (stated.shocks, stated.errors):
        odd |= outlying_cells(data)
    return np.where(odd & ((np.isfinite(data) & ~odd).sum(axis=0) > 2), np.nan, data)


def checked_scales(scales: ArrayLike, units: int) -> Array:
    """A user's latent scales, (period, unit)."""
    latent = np.asarray(scales, dtype=float)
    if latent.shape[1:] != (units,) or not ((latent > 0) & (latent < np.inf)).all():
        raise EstimationError(
            "`scales` must be positive numbers, with a row for each period and a column for "
            f"each of the {units} posterior.scale_names."
        )
    return latent
