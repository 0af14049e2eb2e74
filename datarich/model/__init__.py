"""Models: their steady state, linearisation, solution and priors."""

from datarich.dynare.description import Observation
from datarich.model.linearisation import Coefficients, Linearisation
from datarich.model.loading import bundled_models, load_model, parse_model
from datarich.model.model import Model, Solution

__all__ = [
    "Coefficients",
    "Linearisation",
    "Model",
    "Observation",
    "Solution",
    "bundled_models",
    "load_model",
    "parse_model",
]
