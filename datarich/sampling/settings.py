"""The settings of a run: its sampler, length and seed."""

import secrets
from dataclasses import dataclass

from datarich.errors import EstimationError, did_you_mean, whole

# By sampler: the warm-up sweeps of a chain, and the cap on its draws when none are asked for.
_WARMUP = {"nuts": 300, "rwmh": 10_000}
_CAP = {"nuts": 10_000, "rwmh": 100_000}


@dataclass(frozen=True)
class Settings:
    """The settings with which a fit was sampled. Counts are for each chain."""

    sampler: str
    """The Metropolis-Hastings move: `"nuts"` or `"rwmh"`."""
    chains: int
    """The number of chains."""
    warmup: int
    """The number of sweeps that adapt the sampler, and are then discarded."""
    draws: int | None
    """The number of draws that was asked for, or None if the run went on until it converged."""
    cap: int
    """With `draws` None, the most draws that the run may take: `estimate`'s `max_draws`."""
    seed: int
    """The seed of all the run's random numbers."""


def choose_settings(
    sampler: str = "nuts",
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    cap: int | None = None,
    seed: int | None = None,
) -> Settings:
    """Check a user's settings, and fill in the defaults and a fresh seed."""
    if sampler not in _WARMUP:
        hint = did_you_mean(str(sampler), _WARMUP)
        raise EstimationError(f'the sampler is "nuts" or "rwmh", not "{sampler}".{hint}')

    def count(name: str, value: int | None, default: int, least: int, most: int) -> int:
        return default if value is None else whole(name, value, least, most, EstimationError)

    return Settings(
        sampler,
        count("chains", chains, 4, 1, 1024),
        count("warmup", warmup, _WARMUP[sampler], 0, 10**8),
        None if draws is None else count("draws", draws, 0, 1, 10**8),
        count("max_draws", cap, _CAP[sampler], 1, 10**8),
        count("seed", seed, secrets.randbits(32), 0, 2**63 - 1),
    )
