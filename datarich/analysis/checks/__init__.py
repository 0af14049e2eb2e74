"""Checks of a model and a panel, before estimation and on its results."""
