"""The exit status of a command that estimates."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from datarich.results.fit import Fit

_NOT_CONVERGED = 3


def gave_up(fit: "Fit") -> bool:
    """Return whether a run that was to go on until it converged stopped short of that.

    A run with a fixed number of draws did what was asked, whether or not it converged.
    """
    return fit.settings.draws is None and not fit.convergence.converged


def exit_status(unconverged: bool) -> int:
    """Return 3 if a run or a search for the mode gave up short of convergence, and otherwise 0."""
    return _NOT_CONVERGED if unconverged else 0
