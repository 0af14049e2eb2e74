"""Fits, modes, their comparisons and their tables."""

from datarich.results.fit import Fit

__all__ = ["Fit"]
