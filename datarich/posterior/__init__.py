"""The posterior of a model and a panel: its parameters, their priors and their likelihood."""

from datarich.posterior.posterior import Posterior
from datarich.statespace.stages.stage import Path
from datarich.statespace.system import StateSpace

__all__ = ["Path", "Posterior", "StateSpace"]
