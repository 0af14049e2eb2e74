"""Forecasts, their conditions and their scores."""
