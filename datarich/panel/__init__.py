"""Panels: series that are read from data files, transformed, and tied to a model's concepts."""

from datarich.datafiles.loading import read_table
from datarich.datafiles.table import Table
from datarich.panel.candidates import Candidates, load_candidates
from datarich.panel.panel import Panel, load_panel
from datarich.panel.series import Series
from datarich.panel.spec.panel_file import bundled_panels

__all__ = [
    "Candidates",
    "Panel",
    "Series",
    "Table",
    "bundled_panels",
    "load_candidates",
    "load_panel",
    "read_table",
]
