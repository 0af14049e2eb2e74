"""Which series to add to a panel."""
