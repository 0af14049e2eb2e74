"""Comparisons of several fits, and the reading of a user's argument as fits by label."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd
import xarray as xr

from datarich import analysis
from datarich.errors import FitError
from datarich.model import Solution
from datarich.results.fit import Fit, load_fit
from datarich.results.mode import Mode, load_mode
from datarich.results.protocol import Result, has_draws, kind_of
from datarich.results.wording import Names, known, own_names
from datarich.storage.mode_file import is_mode_file


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several fits side by side, as `compare` returns them.

    Arrays have a first dimension `fit`, and are NaN where a fit lacks a name or a period.
    """

    fits: Mapping[str, Fit]
    """The fits by label. The first is the base that ratios refer to."""

    def __repr__(self) -> str:
        return "\n  ".join(["<Comparison of", *map(repr, self.fits.values())]) + ">"

    def posteriors(self, level: float = 0.9) -> pd.DataFrame:
        """Return a DataFrame by parameter, with each fit's `mean`, `sd`, `lower` and `upper`."""
        return analysis.compare_posteriors(self.fits, level=level)

    def band_ratios(self, level: float = 0.9, horizons: int = 20) -> pd.DataFrame:
        """Return each later fit's band widths over the base's. Below 1, the band is narrower.

        The DataFrame has a column for each of those fits, and rows (kind, name). See
        `analysis.band_ratios`.
        """
        return analysis.band_ratios(self.fits, level=level, horizons=horizons)

    def marginal_likelihoods(self, method: Any = "bridge") -> pd.DataFrame:
        """Return a DataFrame by fit, with Bayes factors among the fits that share their data.

        Its `note` says why any other has none. See `analysis.compare_marginal_likelihoods`.
        """
        return analysis.compare_marginal_likelihoods(self.fits, method)

    def impulse_responses(
        self,
        horizons: int = 40,
        *,
        variables: Names = None,
        shocks: Names = None,
        level: float = 0.9,
    ) -> xr.DataArray:
        """Return the responses to a shock of one standard deviation. Horizon 1 is impact.

        The DataArray is (fit, shock, variable, horizon, statistic).
        """

        def responses(fit: Fit, **names: Any) -> xr.DataArray:
            return fit.impulse_responses(horizons, level=level, **names)

        return self._stacked(responses, variables=variables, shocks=shocks)

    def smoothed_variables(self, variables: Names = None, level: float = 0.9) -> xr.DataArray:
        """Return the smoothed variables, as a DataArray (fit, variable, time, statistic)."""
        return self._stacked(
            lambda fit, **names: fit.smoothed_variables(level=level, **names), variables=variables
        )

    def smoothed_shocks(self, shocks: Names = None, level: float = 0.9) -> xr.DataArray:
        """Return the smoothed shocks, as a DataArray (fit, shock, time, statistic)."""
        return self._stacked(
            lambda fit, **names: fit.smoothed_shocks(level=level, **names), shocks=shocks
        )

    def _stacked(self, compute: Callable[..., xr.DataArray], **asked: Names) -> xr.DataArray:
        """Stack `compute(fit, ...)` over the fits, giving each the `asked` names that it has."""
        wanted = {kind: known(self.fits, kind, names) for kind, names in asked.items()}
        parts = {}
        for label, fit in self.fits.items():
            own = {kind: own_names(fit, kind, names) for kind, names in wanted.items()}
            if all(own.values()):
                parts[label] = compute(fit, **own)
        if not parts:
            raise FitError("no fit has both those shocks and those variables.")
        coords = {kind.removesuffix("s"): names for kind, names in wanted.items()}
        times = [part.indexes["time"] for part in parts.values() if "time" in part.dims]
        if len({str(time.dtype) for time in times}) > 1:
            raise FitError(
                "the fits' periods are of different kinds, so their histories cannot be stacked. "
                "Ask each fit for its own."
            )
        aligned = [part.reindex(coords) for part in parts.values()]
        stacked = xr.concat(aligned, pd.Index(list(parts), name="fit"), join="outer")
        stacked.attrs["band"] = band_words(parts)
        if not all(part.attrs.get("converged", True) for part in parts.values()):
            stacked.attrs["converged"] = False
        return stacked.reindex(fit=list(self.fits))


def compare(*fits: Any) -> Comparison:
    """Set two or more fits side by side, and return their `Comparison`.

    Give the fits, or the paths of their files, one by one, as a list, or as a mapping from labels.
    """
    named = as_fits(fits[0] if len(fits) == 1 else fits)
    if len(named) < 2:
        raise FitError("compare needs at least two fits, as in compare(case_a, case_b).")
    return Comparison(named)


def as_fits(given: Any, solutions: bool = False, modes: bool = False) -> dict[str, Any]:
    """Read a user's argument as fits by label, opening any paths. A repeated label gets a number.

    A caller that needs no draws can take `modes` too. One that needs no data can take `solutions`
    as well as modes.
    """
    modes = modes or solutions
    if isinstance(given, Comparison):
        return dict(given.fits)
    if isinstance(given, Mapping):
        pairs = [(str(label), _loaded(fit, solutions, modes)) for label, fit in given.items()]
    else:
        if not isinstance(given, list | tuple):
            given = [given]
        fits = [_loaded(fit, solutions, modes) for fit in given]
        pairs = list(zip(_labels(fits), fits, strict=True))
    if not pairs:
        raise FitError("no fit is given. Pass at least one.")
    named: dict[str, Any] = {}
    for stem, fit in pairs:
        label, count = stem, 1
        while label in named:
            count += 1
            label = f"{stem} ({count})"
        named[label] = fit
    return named


def one_fit(given: Any, modes: bool = False) -> tuple[str, Any]:
    """Read a user's argument as exactly one fit, and return its label and the fit."""
    fits = as_fits(given, modes=modes)
    if len(fits) > 1:
        raise FitError(f"this figure shows one fit, not {len(fits)}. Draw it for each in turn.")
    return next(iter(fits.items()))


def with_draws(results: Mapping[str, Result]) -> dict[str, Fit]:
    """Select the fits from some fits and modes by label."""
    return {label: cast(Fit, one) for label, one in results.items() if has_draws(one)}


def without_draws(results: Mapping[str, Result]) -> dict[str, Mode]:
    """Select the modes from some fits and modes by label."""
    return {label: cast(Mode, one) for label, one in results.items() if not has_draws(one)}


def band_words(results: Mapping[str, Any]) -> str:
    """Say how the bands of these results were made: once, unless it differs between fits."""
    labels: dict[str, list[str]] = {}
    for label, result in results.items():
        labels.setdefault(result.attrs.get("band", ""), []).append(label)
    if len(labels) == 1:
        return next(iter(labels))
    return " ".join(f"{', '.join(some)}: {words}" for words, some in labels.items() if words)


def _loaded(given: Any, solutions: bool, modes: bool) -> Any:
    """Open a path, or check that an object is of a kind that the caller takes."""
    if isinstance(given, str | os.PathLike):
        return load_mode(given) if modes and is_mode_file(given) else load_fit(given)
    if solutions and isinstance(given, Solution):
        return given
    if not isinstance(given, Fit | Mode):
        raise FitError(
            f"expected a fit, as estimate and load_fit return, not a {type(given).__name__}."
        )
    if not modes and not has_draws(given):
        raise FitError(
            f'this needs draws, and the {kind_of(given)} "{given.name}" has none. Give a fit.'
        )
    return given


def _labels(fits: list[Any]) -> list[str]:
    """Label each fit by its name, with the model's if one panel was fitted with several models."""
    names = [fit.model.name if isinstance(fit, Solution) else fit.name for fit in fits]
    pairs = {(name, fit.model.name) for name, fit in zip(names, fits, strict=True)}
    return [
        f"{fit.model.name} on {name}" if sum(other == name for other, _ in pairs) > 1 else name
        for name, fit in zip(names, fits, strict=True)
    ]
