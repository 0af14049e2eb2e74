"""The mathematics of a sweep, of warm-up and of convergence; and the `Sample` that results."""

from datarich.posterior import Path, Posterior, StateSpace
from datarich.sampling.sample import Sample, StateDraws
from datarich.sampling.settings import Settings, choose_settings

__all__ = ["Path", "Posterior", "Sample", "Settings", "StateDraws", "StateSpace", "choose_settings"]
