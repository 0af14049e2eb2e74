"""The HTML report.

`page` writes text, tables and figures to a file, and knows nothing of fits. `document` has `Report`
and `report`, which fill a page from fits. The other modules make the sections and their tables.
"""
