"""Marks and notices for whatever is computed from a fit or a mode that has not converged."""

from collections.abc import Callable, Mapping
from functools import singledispatch, wraps
from typing import Any, ParamSpec, Protocol, TypeVar

from datarich.errors import ConvergenceWarning, notify

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


class Verdict(Protocol):
    """Whether the sampler or the optimiser converged, and a message for the user about it."""

    @property
    def converged(self) -> bool: ...
    @property
    def message(self) -> str: ...


class _Exact:
    """The verdict on a source that was not estimated: a solution, or fixed parameters."""

    converged = True
    message = ""


@singledispatch
def verdict_on(source: object) -> Verdict:
    """Return the verdict on a source's convergence.

    `results.methods` registers the verdict of fits and modes. Any other source counts as converged.
    """
    return _Exact()


def warn_of_unconverged(sources: Any) -> list[str]:
    """Give a notice for each source that has not converged, and return the labels of those.

    `sources` is a mapping from labels to sources, or one source, whose label is then its name.
    """
    pairs = sources.items() if isinstance(sources, Mapping) else [(None, sources)]
    labels = []
    for label, source in pairs:
        verdict = verdict_on(source)
        if not verdict.converged:
            notify(f"{source.name}: {verdict.message}", ConvergenceWarning)
            labels.append(source.name if label is None else str(label))
    return labels


def provisional(sources: Any) -> str:
    """Return a caption's sentence on the sources that have not converged, and give their notices.

    The sentence is empty if all have converged.
    """
    labels = warn_of_unconverged(sources)
    return f"NOT CONVERGED, and so provisional: {', '.join(labels)}." if labels else ""


def mark(output: Output, sources: Any) -> Output:
    """Give a notice if a source has not converged, note it in `output.attrs`, and return `output`.

    The sentence goes into `attrs["band"]`, from which figures and tables take their captions. An
    output with no `attrs` gets only the notice.
    """
    if sentence := provisional(sources):
        attrs = getattr(output, "attrs", {})
        if attrs.get("converged", True):
            attrs.update(converged=False, band=f"{attrs.get('band', '')} {sentence}".strip())
    return output


def marks_unconverged(analysis: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Apply `mark` to the output of an analysis, whose first argument is its source or sources."""
    first = analysis.__code__.co_varnames[0]

    @wraps(analysis)
    def marked(*args: Arguments.args, **options: Arguments.kwargs) -> Output:
        return mark(analysis(*args, **options), args[0] if args else options[first])

    return marked
