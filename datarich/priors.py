"""Prior distributions, parameterised as in Dynare."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from datarich.errors import ModelError, did_you_mean

SHAPES = ("normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "uniform", "weibull")
POOLED_DEGREES = 5
# The ranges of a standard deviation and of a correlation, to which their priors are truncated.
SIZE = (0.0, math.inf)
CORRELATION = (-1.0, 1.0)
_NUMBERS = ("mean", "sd", "p3", "p4", "lower", "upper")


class StandardForm(NamedTuple):
    """(x − shift) / scale has the standard density of a family, with shape parameters a and b."""

    a: float
    b: float
    shift: float
    scale: float


@dataclass(frozen=True)
class Prior:
    """A prior density, given by its mean and standard deviation, and optionally truncated.

    `p3` and `p4` are Dynare's third and fourth parameters. They never truncate: `lower` and `upper`
    do, and the density is then renormalised. `inv_gamma` is of type 1, for a standard deviation.
    Dynare's spellings, such as `beta_pdf` and `inv_gamma1_pdf`, are accepted.

    The shape "pooled" marks the loadings of many information series, whose default prior is a joint
    one (see `posterior.families`). Here it stands for their marginal, Student's t with 5 degrees of
    freedom.

    The shape "flat" marks a parameter for maximum likelihood. Its log density is 0 within the
    bounds. Its quantiles, which only scatter the starts of a search, are those of a normal with
    this mean and sd.
    """

    shape: str
    """One of "normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "uniform" and "weibull"."""
    mean: float | None = None
    """The mean before any truncation. A uniform prior may give `p3` and `p4` in its place."""
    sd: float | None = None
    """The standard deviation before any truncation. An inverse gamma's may be infinite."""
    p3: float | None = None
    """The lower end of a beta or a uniform, or the shift of a gamma, inverse gamma or Weibull."""
    p4: float | None = None
    """The upper end of a beta or a uniform."""
    lower: float = -math.inf
    """The bound at which the density is truncated from below."""
    upper: float = math.inf
    """The bound at which the density is truncated from above."""

    def __post_init__(self) -> None:
        shape = self.shape.lower().removesuffix("_pdf").replace("inv_gamma1", "inv_gamma")
        if shape not in (*SHAPES, "pooled", "flat"):
            hint = did_you_mean(shape, SHAPES) or f" Use one of {', '.join(SHAPES)}."
            raise ModelError(f'"{self.shape}" is not a prior shape.{hint}')
        object.__setattr__(self, "shape", shape)
        if not self.support[0] < self.support[1] or not self.mass > 0:
            raise ModelError(
                f"the {shape} prior has no mass between its bounds {self.lower:g} and "
                f"{self.upper:g}. Widen the bounds or move the prior."
            )

    @cached_property
    def _standard(self) -> StandardForm:
        return StandardForm(*_standard_form(self.shape, self.mean, self.sd, self.p3, self.p4))

    @cached_property
    def support(self) -> tuple[float, float]:
        """The interval on which the density is positive."""
        _, _, shift, scale = self._standard
        low = -math.inf if self.shape in ("normal", "pooled", "flat") else shift
        high = shift + scale if self.shape in ("beta", "uniform") else math.inf
        return max(low, self.lower), min(high, self.upper)

    @cached_property
    def mass(self) -> float:
        """The probability that the untruncated density gives to the interval between the bounds."""
        return self._cdf(self.support[1]) - self._cdf(self.support[0])

    @cached_property
    def _log_constant(self) -> float:
        """The part of the log density that does not depend on the point."""
        a, b, _, scale = self._standard
        match self.shape:
            case "flat":
                return 0.0
            case "normal":
                constant = -0.5 * math.log(2 * math.pi)
            case "pooled":
                constant = -float(special.betaln(a / 2, 0.5)) - 0.5 * math.log(a)
            case "beta" | "uniform":
                constant = -float(special.betaln(a, b))
            case "weibull":
                constant = math.log(a)
            case _:
                constant = math.log(2 if self.shape == "inv_gamma" else 1) - math.lgamma(a)
        return constant - math.log(scale) - math.log(self.mass)

    def logpdf(self, x: ArrayLike) -> NDArray[np.float64]:
        """Return the log density at each `x`. It is −inf outside the support."""
        a, b, shift, scale = self._standard
        x = np.asarray(x, dtype=float)
        z = (x - shift) / scale
        with np.errstate(all="ignore"):
            match self.shape:
                case "flat":
                    value = np.zeros_like(z)
                case "normal":
                    value = -0.5 * z**2
                case "pooled":
                    value = -(a + 1) / 2 * np.log1p(z**2 / a)
                case "beta" | "uniform":
                    value = special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z)
                case "gamma":
                    value = special.xlogy(a - 1, z) - z
                case "inv_gamma":
                    value = -(2 * a + 1) * np.log(z) - z**-2
                case "inv_gamma2":
                    value = -(a + 1) * np.log(z) - 1 / z
                case _:
                    value = special.xlogy(a - 1, z) - z**a
        inside = (x >= self.support[0]) & (x <= self.support[1]) & np.isfinite(value)
        return np.where(inside, value + self._log_constant, -np.inf)[()]

    def quantile(self, probability: ArrayLike) -> NDArray[np.float64]:
        """Return the quantiles of the truncated distribution."""
        a, b, shift, scale = self._standard
        p = self._cdf(self.support[0]) + self.mass * np.asarray(probability, dtype=float)
        with np.errstate(divide="ignore"):
            match self.shape:
                case "normal" | "flat":
                    z = special.ndtri(p)
                case "pooled":
                    z = special.stdtrit(a, p)
                case "beta" | "uniform":
                    z = special.betaincinv(a, b, p)
                case "gamma":
                    z = special.gammaincinv(a, p)
                case "inv_gamma":
                    z = special.gammainccinv(a, p) ** -0.5
                case "inv_gamma2":
                    z = 1 / special.gammainccinv(a, p)
                case _:
                    z = (-np.log1p(-p)) ** (1 / a)
        return np.clip(shift + scale * z, *self.support)

    def draw(self, rng: np.random.Generator, size: int | None = None) -> NDArray[np.float64]:
        """Draw `size` values from the prior, or a single one."""
        return self.quantile(rng.random(size))

    def _cdf(self, x: float) -> float:
        """Evaluate the distribution function of the untruncated density."""
        a, b, shift, scale = self._standard
        z = (x - shift) / scale
        if self.shape in ("normal", "flat"):
            return float(special.ndtr(z))
        if self.shape == "pooled":
            return float(special.stdtr(a, z))
        if z <= 0:
            return 0.0
        match self.shape:
            case "beta" | "uniform":
                return float(special.betainc(a, b, min(z, 1.0)))
            case "gamma":
                return float(special.gammainc(a, z))
            case "inv_gamma":
                return float(special.gammaincc(a, 1 / z / z))
            case "inv_gamma2":
                return float(special.gammaincc(a, 1 / z))
        return -math.expm1(-math.exp(min(a * math.log(z), 700)))


def _standard_form(
    shape: str, mean: float | None, sd: float | None, p3: float | None, p4: float | None
) -> tuple[float, float, float, float]:
    """Convert Dynare's parameters to a `StandardForm`, or say why no such prior exists."""
    if shape == "uniform" and p3 is not None and p4 is not None:
        if not -math.inf < p3 < p4 < math.inf:
            raise ModelError(f"a uniform prior needs finite ends in order, not {p3:g} and {p4:g}.")
        return 1.0, 1.0, p3, p4 - p3
    if mean is None or sd is None or not math.isfinite(mean) or not sd > 0:
        raise ModelError(f"a {shape} prior needs a finite mean and a positive standard deviation.")
    if math.isinf(sd) and not shape.startswith("inv_gamma"):
        raise ModelError(f"a {shape} prior needs a finite standard deviation.")
    if shape in ("normal", "flat"):
        return 0.0, 0.0, mean, sd
    if shape == "pooled":
        return POOLED_DEGREES, 0.0, mean, sd * math.sqrt(1 - 2 / POOLED_DEGREES)
    if shape == "uniform":
        return 1.0, 1.0, mean - math.sqrt(3) * sd, 2 * math.sqrt(3) * sd
    shift = 0.0 if p3 is None else p3
    if shape == "beta":
        width = (1.0 if p4 is None else p4) - shift
        room = (mean - shift) * (shift + width - mean)
        if not (0 < width < math.inf and room > sd**2):
            raise ModelError(
                f"no beta on ({shift:g}, {shift + width:g}) has mean {mean:g} and standard "
                f"deviation {sd:g}. Put the mean inside, and lower the standard deviation."
            )
        count = room / sd**2 - 1
        share = (mean - shift) / width
        return share * count, (1 - share) * count, shift, width
    if not mean > shift:
        raise ModelError(f"the mean of a {shape} prior must be above {shift:g}, not {mean:g}.")
    mean -= shift
    if shape == "gamma":
        return (mean / sd) ** 2, 0.0, shift, sd**2 / mean
    if shape == "inv_gamma2":
        a = 2 + (mean / sd) ** 2
        return a, 0.0, shift, mean * (a - 1)
    a = _shape_from_variation(shape, sd / mean)
    scale = (
        mean * special.poch(a - 0.5, 0.5) if shape == "inv_gamma" else mean / math.gamma(1 + 1 / a)
    )
    return a, 0.0, shift, float(scale)


@lru_cache(maxsize=256)
def _shape_from_variation(shape: str, variation: float) -> float:
    """Solve for the shape parameter at which sd / mean is `variation`: ν/2 for an inverse gamma."""
    from scipy.optimize import brentq

    if math.isinf(variation):
        return 1.0

    def gap(log_a: float) -> float:
        a = math.exp(log_a)
        if shape == "inv_gamma":
            log_ratio = 2 * math.log(special.poch(a + 0.5, 0.5)) - log_a
        else:
            log_ratio = math.lgamma(1 + 2 / a) - 2 * math.lgamma(1 + 1 / a)
        return log_ratio - math.log1p(variation**2)

    if not 1e-5 <= variation <= 1e12:
        raise ModelError(
            f"a {shape} prior needs sd / mean between 1e-5 and 1e12, not {variation:g}. "
            "To hold a parameter at one value, fix it."
        )
    root = math.exp(brentq(gap, -80 if shape == "inv_gamma" else -4.5, 25, xtol=1e-14))
    return root + 1 if shape == "inv_gamma" else root


def standard_form(prior: Prior) -> StandardForm:
    return prior._standard


# The columns of a table of priors that are read outside the kernels.
FAMILY, SHIFT, SCALE, SUPPORT = 0, 3, 4, slice(5, 7)


def table_row(prior: Prior, family: int) -> tuple[float, ...]:
    """Return the prior as `kernels.densities` takes it, given its number for the family."""
    return family, *prior._standard, *prior.support, prior._log_constant


def truncated(prior: Prior, lower: float, upper: float) -> Prior:
    """Truncate a prior to these limits. It is returned as it is if its support lies within them."""
    low, high = prior.support
    if lower <= low and high <= upper:
        return prior
    return replace(prior, lower=max(prior.lower, lower), upper=min(prior.upper, upper))


def prior_to_document(prior: Prior) -> dict[str, str]:
    """Describe a prior for a stored file. Its numbers are text, since JSON has no infinity."""
    numbers = {key: getattr(prior, key) for key in _NUMBERS}
    given = {key: repr(float(x)) for key, x in numbers.items() if x is not None}
    return {"shape": prior.shape} | given


def prior_from_document(document: Mapping[str, Any]) -> Prior:
    """Build the prior that `prior_to_document` described."""
    numbers = {key: float(text) for key, text in document.items() if key != "shape"}
    return Prior(document["shape"], **numbers)
