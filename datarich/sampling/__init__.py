"""The posterior, and the sampler that explores it."""

from datarich.sampling.likelihood import Path
from datarich.sampling.posterior import Posterior, StateSpace
from datarich.sampling.sample import Sample, StateDraws
from datarich.sampling.settings import Settings, choose_settings

__all__ = ["Path", "Posterior", "Sample", "Settings", "StateDraws", "StateSpace", "choose_settings"]
