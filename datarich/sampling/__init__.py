"""The sampler: its sweep, its warm-up, its convergence, and the draws that it returns."""

from datarich.sampling.sample import StateDraws
from datarich.sampling.settings import Settings

__all__ = ["Settings", "StateDraws"]
