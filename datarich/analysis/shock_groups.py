"""The groups of shocks in a decomposition: the user's, or else the model file's."""

from collections.abc import Mapping

from datarich.analysis.selection import ERROR, INITIAL, STEADY, Names
from datarich.model import Model

OTHER = "other shocks"  # what a figure calls the small ones


def groups_for(model: Model, groups: Mapping[str, Names] | None) -> Mapping[str, Names]:
    """`groups`, or if that is None the file's, made to split the shocks under names of their own.

    A user's groups are refused for such faults. The file's were written for Dynare, which allows
    them, and they must not stop a report.
    """
    if groups is not None:
        return groups
    result: dict[str, list[str]] = {}
    counted: set[str] = set()
    for name, shocks in model.shock_groups.items():
        own = [shock for shock in dict.fromkeys(shocks) if shock not in counted]
        if shared := [shock for shock in dict.fromkeys(shocks) if shock in counted]:
            # A shock counts in its first group alone, so that the parts add up.
            name = f"{name} (less {', '.join(shared)})"
        counted.update(own)
        # Figures put a capital on these components.
        taken = name.lower() in (ERROR, INITIAL, STEADY, OTHER) or name in model.shocks
        label = name
        while taken and own != [name] and (label in model.shock_groups or label in result):
            label += " (group)"
        if own:
            result[label] = own
    return result
