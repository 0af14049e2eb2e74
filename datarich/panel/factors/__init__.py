"""The principal components of information series, and of their innovations."""
