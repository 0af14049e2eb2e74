"""Standardise many series so that outliers, in one series or in all at once, cannot take over.

A period's *size* is 1, unless most of its series are far from usual. A cell is first cut to
`FARTHEST` usual deviations times that size. The deviations of a period can then be divided by a
power of its size: 0 keeps a common outlier, 1 keeps only its direction, and 2 all but removes it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

FARTHEST, ORDINARY = 5.0, 1.5
# The usual deviation comes from a high quantile, since a policy rate may stand still half the time.
_QUANTILE, _NORMAL_QUANTILE, _NORMAL_MEDIAN = 0.8, 1.2815515655446004, 0.6744897501960817


def _quantile(x: Array, share: float, axis: int) -> Array:
    """Of the cells that are not NaN, and zero where there are none."""
    ordered, count = np.sort(x, axis), (~np.isnan(x)).sum(axis, keepdims=True)
    place = share * np.maximum(count - 1, 0)
    low, high = (
        np.take_along_axis(ordered, f(place).astype(int), axis) for f in (np.floor, np.ceil)
    )
    return np.nan_to_num(low + place % 1 * (high - low)).squeeze(axis)


def centre_and_spread(x: Array) -> tuple[Array, Array]:
    """Each column's median, and a standard deviation that outliers do not move."""
    centre = _quantile(x, 0.5, 0)
    gaps = np.abs(x - centre)
    usual = _quantile(gaps, _QUANTILE, 0) / _NORMAL_QUANTILE
    return centre, np.where(usual > 0, usual, np.maximum(_quantile(gaps, 1.0, 0), 1e-300))


def outlying_cells(x: Array) -> NDArray[np.bool_]:
    centre, usual = centre_and_spread(x)
    return np.abs(x - centre) > FARTHEST * usual


@dataclass(frozen=True, eq=False)
class Scaler:
    """By series. With no `usual` deviations nothing is tamed, and with no `sd` a series is NaN."""

    mean: Array | float = 0.0
    sd: Array | float = 1.0
    centre: Array | float = 0.0
    usual: Array | None = None

    @staticmethod
    def fit(x: Array, robust: bool, least: float = 0.0) -> "Scaler":
        """For (periods, series). A series whose sd is not above `least` has none."""
        centre, usual = centre_and_spread(x) if robust else (0.0, None)
        calm = Scaler(centre=centre, usual=usual).of(x, 2)
        count = np.maximum((~np.isnan(calm)).sum(axis=0), 1)
        mean = np.nansum(calm, axis=0) / count
        sd = np.sqrt(np.nansum((calm - mean) ** 2, axis=0) / count)
        return Scaler(mean, np.where(sd > least, sd, np.nan), centre, usual)

    def sizes(self, x: Array) -> Array:
        """Each period's, as a column."""
        if self.usual is None:
            return np.ones((len(x), 1))
        typical = _quantile(np.abs(x - self.centre) / self.usual, 0.5, 1) / _NORMAL_MEDIAN
        return np.maximum(typical / ORDINARY, 1)[:, None]

    def of(self, x: Array, power: int) -> Array:
        if self.usual is not None:
            sizes = self.sizes(x)
            farthest = FARTHEST * self.usual * sizes
            x = self.centre + np.clip(x - self.centre, -farthest, farthest) / sizes**power
        return (x - self.mean) / self.sd

    def pullback(self, x: Array, power: int, weights: Array) -> Array:
        """From weights on `of` to weights on x, as if no cell were cut and no size could change."""
        return np.nan_to_num(weights / self.sd / self.sizes(x) ** power)
