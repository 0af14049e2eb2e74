"""Faults in a model and a panel that can be found before estimating."""
