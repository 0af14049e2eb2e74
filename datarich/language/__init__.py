"""Dynare's language: from the text of a .mod file to statements and syntax trees."""
