"""A fit's modes: how much of the posterior each holds, and what sets it apart, in words."""

import numpy as np
import pandas as pd

from datarich.errors import notify
from datarich.kernels import densities
from datarich.kernels.jit import Vector
from datarich.model.model import shock_sd_names
from datarich.posterior.posterior import density_of
from datarich.results.tables import number
from datarich.results.wording import long_names
from datarich.sampling.convergence import MANY_MAXIMA, NO_MODES, standing_of
from datarich.sampling.sample import RUGGED, Sample, modes_of, sampler_state_of

MEANING = (
    "A mode is one way in which the model can explain the data. Every mean and band on this page "
    "pools the modes by their mass, so a mean may lie between two of them."
)
_LEAST_DRAWS = 30  # for a mode to be described by its draws, and not by what warm-up found
_MOST_TRAITS = 4
_LEAST_GAP = 1.5  # standard deviations between two modes' centres, for a parameter to be named
_LEAST_SHOWN = 0.002  # the mass from which the report has a row for a mode


def describe_modes(fit: Sample) -> pd.DataFrame:
    """Return the table of `Fit.modes`, with a row for each mode."""
    weights = standing_of(fit).weights
    error = np.sqrt(weights.mass * (1 - weights.mass) / weights.ess)
    # Where the chains seldom crossed, the ESS understates the error of a mode's share. The gap to
    # its expected mass is then a floor on that error.
    error = np.maximum(error, weights.rarely_crossed * np.abs(weights.mass - weights.expected))
    mixture = modes_of(fit).mixture
    if mixture is None:
        notify(f"{fit.name}: {NO_MODES}")
        texts = [NO_MODES]
        error = np.full(1, np.nan)
    elif RUGGED in sampler_state_of(fit):
        texts = [MANY_MAXIMA]
    elif len(mixture) == 1:
        texts = ["The only mode of any weight that was found."]
    else:
        texts = []
        for mode, mass in enumerate(weights.mass):
            # The heaviest mode is set against the second, and each of the others against it.
            contrast = _contrast(fit, mode, 1 if mode == 0 else 0)
            texts.append(f"The chains never came here. {contrast}" if mass == 0 else contrast)
    columns = {
        "mass": weights.mass,
        "mass_error": error,
        "expected_mass": weights.expected,
        "crossings": weights.crossings,
        "description": texts,
    }
    return pd.DataFrame(columns).rename_axis("mode")


def modes_table(label: str, fit: Sample) -> tuple[pd.DataFrame, str]:
    """Return the report's table of the modes that have some mass, and its caption."""
    if modes_of(fit).mixture is None:
        return pd.DataFrame(), f"{label}: {NO_MODES}"
    every = describe_modes(fit)
    shown = every[every[["mass", "expected_mass"]].max(axis=1) >= _LEAST_SHOWN]
    table = pd.DataFrame(
        {
            "What sets it apart": shown["description"],
            "Mass, %": 100 * shown["mass"],
            "Error": 100 * shown["mass_error"],
            "Expected": 100 * shown["expected_mass"],
            "Crossings": shown["crossings"],
        }
    )
    if RUGGED in sampler_state_of(fit):
        caption = f"{label}: {MANY_MAXIMA}"
    elif len(shown) == 1:
        caption = f"{label}: one mode of any weight was found."
    else:
        caption = (
            f"{label}: each mode's share of the draws, its Monte Carlo standard error, and the "
            "share that was expected from the mode's height and width. Crossings count how often "
            "the chains entered or left it. Parameters are at their medians within a mode."
        )
    if len(shown) < len(every):
        caption += (
            f" In Python, fit.modes() also has {len(every) - len(shown)} with less than "
            f"{_LEAST_SHOWN:.1%} of the posterior each."
        )
    return table.rename_axis("Mode"), caption


def _centre_and_spread(fit: Sample, mode: int) -> tuple[Vector, Vector]:
    """Return each parameter's centre and sd within a mode, in unconstrained coordinates.

    They come from the mode's draws if it has enough, and otherwise from the normal approximation of
    warm-up. They are NaN for a parameter that the approximation leaves out.
    """
    labels, mixture = modes_of(fit)
    assert mixture is not None
    draws = fit.draws[labels == mode]
    priors = density_of(fit.posterior).layout.prior_table
    if len(draws) >= _LEAST_DRAWS:
        quantiles = np.ascontiguousarray(np.quantile(draws, [0.16, 0.5, 0.84], axis=0))
        low, middle, high = (densities.unconstrain(priors, row) for row in quantiles)
        return middle, (high - low) / 2
    centre, spread = np.full((2, len(priors)), np.nan)
    centre[mixture.block] = mixture.centres[mode]
    spread[mixture.block] = np.linalg.norm(mixture.roots[mode], axis=1)
    return centre, spread


def _contrast(fit: Sample, mode: int, other: int) -> str:
    """Describe a mode by the parameters that best tell it from the `other`, the model's first."""
    here, spread = _centre_and_spread(fit, mode)
    there, its_spread = _centre_and_spread(fit, other)
    gaps = np.nan_to_num(np.abs(here - there) / (np.hypot(spread, its_spread) / 2**0.5 + 1e-12))
    order = np.argsort(-gaps, kind="stable")[:_MOST_TRAITS]
    chosen = order[gaps[order] >= min(_LEAST_GAP, gaps.max())]
    chosen = chosen[np.argsort(chosen >= len(fit.model.priors), kind="stable")]
    priors = density_of(fit.posterior).layout.prior_table[chosen]
    values = [densities.constrain(priors, centre[chosen])[0] for centre in (here, there)]
    names = [fit.posterior.names[j] for j in chosen]
    traits = [_trait(fit, *parts) for parts in zip(names, *values, strict=True)]
    return f"Against mode {other}: {'; '.join(traits)}."


def _trait(fit: Sample, name: str, here: float, there: float) -> str:
    """Say in words how a parameter's value `here` differs from that `there`, in another mode."""
    fits = {"": fit}
    kind, _, of = name.removesuffix("]").partition("[")
    more = "more" if here > there else "less"
    series = long_names(fits, "series").get(of, of)
    if kind == "error_sd":
        words = f"{series} has {more} measurement error"
    elif kind == "error_ar":
        words = f"the error in {series} is {more} persistent"
    elif name in shock_sd_names(fit.model):
        shock = long_names(fits, "shocks")[name.removeprefix("stderr_")]
        words = f"{shock} is {'larger' if here > there else 'smaller'}"
    else:
        title = long_names(fits, "parameters", [name])[name]
        words = f"{title} is {'higher' if here > there else 'lower'}"
    return f"{words} ({name} {number(here)} against {number(there)})"
