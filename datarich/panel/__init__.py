"""Tables, dates, transforms and panel files → Panel."""

from datarich.panel.description import bundled_panels
from datarich.panel.panel import Panel, load_panel
from datarich.panel.reading.table import Table, read_table
from datarich.panel.series import Series

__all__ = ["Panel", "Series", "Table", "bundled_panels", "load_panel", "read_table"]
