"""From draws to a mean, a median and a band, with labels and a sentence on how it was made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from datarich.analysis.draws import Array, Draws
from datarich.errors import FitError

STATISTICS = ["mean", "lower", "median", "upper"]


def tails(level: float, name: str = "level") -> tuple[float, float]:
    """The probabilities at the two ends of a band."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise FitError(f"{name} must lie between 0 and 1, such as 0.9, not {level!r}.")
    return round((1 - level) / 2, 12), round((1 + level) / 2, 12)


def quantiles(values: Array, probabilities: Sequence[float]) -> Array:
    """As numpy.quantile over the first axis, which becomes the last; faster, and keeps infinity."""
    ordered = np.moveaxis(values, 0, -1).copy(order="C")
    ordered.sort(axis=-1)
    position = np.asarray(probabilities) * (len(values) - 1)
    below = ordered[..., np.floor(position).astype(int)]
    above = ordered[..., np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        between = np.where(below == above, below, below + position % 1 * (above - below))
    return np.where(np.isnan(ordered[..., -1:]), np.nan, between)


@dataclass(frozen=True)
class Band:
    """How one result summarises its draws. `history`: it depends on the states too."""

    draws: Draws
    level: float
    history: bool = False

    def __post_init__(self) -> None:
        tails(self.level)

    def of(self, values: Array) -> Array:
        """(draw, ...) → (..., statistic), or (...) at fixed parameters."""
        if self.draws.kind == "fixed":
            return values[0]
        lower, upper = tails(self.level)
        ends = quantiles(values, [lower, 0.5, upper])
        return np.concatenate([values.mean(axis=0)[..., None], ends], axis=-1)

    def mean(self, summary: Array) -> Array:
        return summary if self.draws.kind == "fixed" else summary[..., 0]

    @property
    def attrs(self) -> dict[str, Any]:
        if self.draws.kind == "fixed":
            how = "Smoothed means" if self.history else "Exact values"
            return {"band": f"{how} at fixed parameters, with no band."}
        if self.draws.kind == "states":
            over = "draws of the states at fixed parameters"
        elif self.history:
            over = "joint posterior draws of the parameters and the states"
        else:
            over = "posterior draws of the parameters"
        words = f"Pointwise {100 * self.level:g}% band, with equal tails, over"
        return {"band": f"{words} {len(self.draws):,} {over}.", "level": float(self.level)}

    def label(self, summary: Array, coords: Mapping[str, Any], name: str) -> xr.DataArray:
        """Name the axes of what `of` returned."""
        if self.draws.kind != "fixed":
            coords = {**coords, "statistic": STATISTICS}
        return labelled(summary, coords, name).assign_attrs(self.attrs)

    def __call__(self, values: Array, coords: Mapping[str, Any], name: str) -> xr.DataArray:
        return self.label(self.of(values), coords, name)


def labelled(values: Array, coords: Mapping[str, Any], name: str | None = None) -> xr.DataArray:
    """An array whose axes are the keys of `coords`, whatever name a pandas index has."""
    axes = [(dim, x.rename(dim) if hasattr(x, "rename") else x) for dim, x in coords.items()]
    return xr.DataArray(values, axes, name=name)
