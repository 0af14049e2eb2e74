"""Forecasts and their scores, updates on newer data, and the news in those data."""
