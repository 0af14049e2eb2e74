"""Summaries of draws: a mean, a median and a band, with labels and a caption."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from datarich.analysis.draws import Array, Draws
from datarich.errors import FitError

STATISTICS = ["mean", "lower", "median", "upper"]


def tails(level: float, name: str = "level") -> tuple[float, float]:
    """Check a band's `level`, and return the probabilities at its lower and upper ends."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise FitError(f"{name} must lie between 0 and 1, such as 0.9, not {level!r}.")
    return round((1 - level) / 2, 12), round((1 + level) / 2, 12)


def quantiles(values: Array, probabilities: Sequence[float]) -> Array:
    """Return quantiles over the first axis: (draw, ...) becomes (..., probability).

    The values are numpy.quantile's, but this is faster, and infinite draws give infinity and not
    NaN.
    """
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
    """The summary that one analysis makes of its draws. Call it to summarise and label an array.

    `history` says that the result depends on the states as well as on the parameters.
    """

    draws: Draws
    level: float
    history: bool = False

    def __post_init__(self) -> None:
        tails(self.level)

    def of(self, values: Array) -> Array:
        """Summarise (draw, ...) as (..., statistic). Fixed parameters give (...), with no band."""
        if self.draws.kind == "fixed":
            return values[0]
        lower, upper = tails(self.level)
        ends = quantiles(values, [lower, 0.5, upper])
        return np.concatenate([values.mean(axis=0)[..., None], ends], axis=-1)

    @property
    def attrs(self) -> dict[str, Any]:
        """The result's `attrs`: a caption, `band`, that says how it was made, and any `level`."""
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
        """Label the axes of a summary that `of` returned, and attach the caption."""
        if self.draws.kind != "fixed":
            coords = {**coords, "statistic": STATISTICS}
        return labelled(summary, coords, name).assign_attrs(self.attrs)

    def __call__(self, values: Array, coords: Mapping[str, Any], name: str) -> xr.DataArray:
        return self.label(self.of(values), coords, name)


def labelled(values: Array, coords: Mapping[str, Any], name: str | None = None) -> xr.DataArray:
    """Return a DataArray whose dimensions are the keys of `coords`, whatever an index is named."""
    axes = [(dim, x.rename(dim) if isinstance(x, pd.Index) else x) for dim, x in coords.items()]
    return xr.DataArray(values, axes, name=name)
