"""Fits, modes, their comparisons and their tables."""
