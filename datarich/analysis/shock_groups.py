"""The groups of shocks in a decomposition: the user's, or else the model file's."""

from collections.abc import Mapping

from datarich.analysis.selection import ERROR, INITIAL, STEADY, Names
from datarich.model import Model

OTHER = "other shocks"  # a figure's name for the sum of the small shocks


def groups_for(model: Model, groups: Mapping[str, Names] | None) -> Mapping[str, Names]:
    """Return the user's `groups`, or if that is None the model file's `shock_groups`.

    The file's groups are mended, so that no shock is in two and no group has another component's
    name. A user's groups are refused for such faults. The file's were written for Dynare, which
    allows them, and they must not stop a report.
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
        # Figures capitalise these components' names, so case does not tell a group from them.
        taken = name.lower() in (ERROR, INITIAL, STEADY, OTHER) or name in model.shocks
        label = name
        while taken and own != [name] and (label in model.shock_groups or label in result):
            label += " (group)"
        if own:
            result[label] = own
    return result
