"""Advice that fits how a panel was made: from a panel file's keys, or from a model's varobs."""

from datarich.panel.panel import Panel
from datarich.panel.series import could_be_varobs


def advice(panel: Panel, *, with_file: str, with_varobs: str) -> str:
    """Choose the advice that the user can follow. With no panel file, there is no key to change."""
    return with_varobs if looks_like_varobs(panel) else with_file


def looks_like_varobs(panel: Panel) -> bool:
    """Say whether no panel file was read, and a model file could have described every series."""
    return not panel._from_file and all(map(could_be_varobs, panel.series.values()))
