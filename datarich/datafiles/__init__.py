"""Read data files as people keep them: from bytes to cells, and from cells to dated tables."""
