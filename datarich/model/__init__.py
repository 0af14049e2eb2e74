"""Models: their steady state, solution and priors."""

from datarich.dynare.description import Observation
from datarich.model.loading import bundled_models, load_model, parse_model
from datarich.model.model import Model, Solution

__all__ = ["Model", "Observation", "Solution", "bundled_models", "load_model", "parse_model"]
