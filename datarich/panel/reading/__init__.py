"""Read a panel's raw series from its data files: find the columns, and align them in time."""
