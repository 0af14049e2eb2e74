"""Advice that fits how a panel was made: from a panel file's keys, or from a model's varobs."""

from datarich.panel.panel import Panel


def advice(panel: Panel, *, with_file: str, with_varobs: str) -> str:
    """Someone with no panel file has no `transform` to change, but has the model and the data."""
    return with_varobs if looks_like_varobs(panel) else with_file


def looks_like_varobs(panel: Panel) -> bool:
    """No panel file was read, and the series hold nothing that a model file could not have said."""
    return not panel._from_file and all(
        one.concepts in ((name,), (f"log({name})",))
        and one.error_ar == 0
        and one.error_sd is not None
        and set(one.transform) <= {"log", "demean"}
        for name, one in panel.series.items()
    )
