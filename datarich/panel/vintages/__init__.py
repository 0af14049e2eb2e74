"""Newer data: vintages, the panel on each, and the releases between them."""
