"""Robust standardisation of many series, against outliers in one series or in all at once.

Each series is measured from its median, in robust standard deviations. A period's *size* is the
typical deviation of its series, relative to an ordinary period's, and is at least 1. Each value is
winsorised at `FARTHEST` robust standard deviations times that size. The period's deviations are
then divided by a power of its size, which says what becomes of an outlier common to the series.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The powers: a common outlier stays whole, keeps only its direction, or is all but removed.
WHOLE, DIRECTION, DAMPED = 0, 1, 2
FARTHEST = 5.0
ORDINARY = 1.5  # the largest typical deviation of a period of size 1, in standard deviations
# The robust sd comes from a high quantile, since a policy rate may stand still half the time.
_QUANTILE = 0.8
# That quantile, and the median, of the absolute value of a standard normal.
_NORMAL_QUANTILE, _NORMAL_MEDIAN = 1.2815515655446004, 0.6744897501960817


def _quantile(x: Array, share: float, axis: int) -> Array:
    """Take a quantile of the values that are not NaN. It is zero where there are none."""
    ordered = np.sort(x, axis)
    count = (~np.isnan(x)).sum(axis, keepdims=True)
    place = share * np.maximum(count - 1, 0)
    low = np.take_along_axis(ordered, np.floor(place).astype(int), axis)
    high = np.take_along_axis(ordered, np.ceil(place).astype(int), axis)
    return np.nan_to_num(low + place % 1 * (high - low)).squeeze(axis)


def centre_and_spread(x: Array) -> tuple[Array, Array]:
    """Return each column's median, and a standard deviation that outliers do not move."""
    median = _quantile(x, 0.5, 0)
    distances = np.abs(x - median)
    sd = _quantile(distances, _QUANTILE, 0) / _NORMAL_QUANTILE
    largest = np.maximum(_quantile(distances, 1.0, 0), 1e-300)
    return median, np.where(sd > 0, sd, largest)


def outlying_cells(x: Array) -> NDArray[np.bool_]:
    """Mark the values of x (periods, series) that lie beyond their series' winsorising limits."""
    median, sd = centre_and_spread(x)
    return np.abs(x - median) > FARTHEST * sd


@dataclass(frozen=True, eq=False)
class Scaler:
    """The fitted winsorising limits and standardisation of each series. `Scaler()` does nothing.

    mean, sd : of the winsorised series. A series whose `sd` is NaN comes out as NaN
    median, robust_sd : what sets the limits. With no `robust_sd`, nothing is winsorised
    """

    mean: Array | float = 0.0
    sd: Array | float = 1.0
    median: Array | float = 0.0
    robust_sd: Array | None = None

    @staticmethod
    def fit(x: Array, robust: bool, least: float = 0.0) -> "Scaler":
        """Fit to x (periods, series). A series whose sd is not above `least` gets an sd of NaN."""
        limits = Scaler()
        if robust:
            median, robust_sd = centre_and_spread(x)
            limits = Scaler(median=median, robust_sd=robust_sd)
        damped = limits.apply(x, DAMPED)
        count = np.maximum((~np.isnan(damped)).sum(axis=0), 1)
        mean = np.nansum(damped, axis=0) / count
        sd = np.sqrt(np.nansum((damped - mean) ** 2, axis=0) / count)
        return Scaler(mean, np.where(sd > least, sd, np.nan), limits.median, limits.robust_sd)

    def sizes(self, x: Array) -> Array:
        """Return the size of each period of x, (periods, 1)."""
        if self.robust_sd is None:
            return np.ones((len(x), 1))
        typical = _quantile(np.abs(x - self.median) / self.robust_sd, 0.5, 1) / _NORMAL_MEDIAN
        return np.maximum(typical / ORDINARY, 1)[:, None]

    def apply(self, x: Array, power: int) -> Array:
        """Winsorise x (periods, series), divide by each period's size**power, and standardise."""
        if self.robust_sd is not None:
            sizes = self.sizes(x)
            farthest = FARTHEST * self.robust_sd * sizes
            x = self.median + np.clip(x - self.median, -farthest, farthest) / sizes**power
        return (x - self.mean) / self.sd

    def pullback(self, x: Array, power: int, weights: Array) -> Array:
        """Turn weights on the result of `apply` into weights on x.

        This treats the sizes as fixed, and no value as winsorised.
        """
        return np.nan_to_num(weights / self.sd / self.sizes(x) ** power)
