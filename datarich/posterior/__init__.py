"""A model and a panel → their parameters, priors, state space and likelihood."""

from datarich.posterior.posterior import Posterior
from datarich.statespace.likelihood import Path
from datarich.statespace.system import StateSpace

__all__ = ["Path", "Posterior", "StateSpace"]
