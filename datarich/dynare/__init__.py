"""Dynare's .mod and .m text → a description of a model."""
