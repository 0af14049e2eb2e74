"""A model and a panel → their parameters, priors, state space and likelihood."""

from datarich.posterior.likelihood import Path
from datarich.posterior.posterior import Posterior
from datarich.posterior.state_space import StateSpace

__all__ = ["Path", "Posterior", "StateSpace"]
