"""Bayesian estimation of DSGE models in a data-rich environment."""

import lazy_loader

__version__ = "0.1.0"

# The names in __init__.pyi load on first use, so that `datarich --help` does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
