"""Screening of candidate series, to choose which to add to a panel."""
