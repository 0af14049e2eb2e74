"""Fits, their files, their figures and the report."""

from datarich.results.fit import Fit

__all__ = ["Fit"]
