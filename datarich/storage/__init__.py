"""Fit files, checkpoints and mode files, and the migration of their old versions."""
