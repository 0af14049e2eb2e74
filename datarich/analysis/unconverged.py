"""Whatever is computed from a fit or a mode that has not converged says so."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from datarich.errors import ConvergenceWarning, notify

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def verdict_on(source: Any) -> Any:
    """What has its `converged` and its `message`: a fit's `convergence`, or a mode itself."""
    return getattr(source, "convergence", source)


def warn_of_unconverged(sources: Any) -> list[str]:
    """Give a notice for each source that has not converged, and return their labels.

    `sources` is one source, or several by label. A solution, or fixed parameters, has no verdict.
    """
    several = sources if isinstance(sources, Mapping) else {getattr(sources, "name", ""): sources}
    labels = []
    for label, source in several.items():
        if not getattr(verdict := verdict_on(source), "converged", True):
            notify(f"{source.name}: {verdict.message}", ConvergenceWarning)
            labels.append(str(label))
    return labels


def provisional(sources: Any) -> str:
    """A sentence for a caption, with a notice, if a source has not converged. Otherwise nothing."""
    labels = warn_of_unconverged(sources)
    return f"NOT CONVERGED, and so provisional: {', '.join(labels)}." if labels else ""


def mark(result: Result, sources: Any) -> Result:
    """Say so in `result.attrs` if a source has not converged, and give a notice.

    The sentence goes into `attrs["band"]`, from which figures and tables take their captions.
    """
    if sentence := provisional(sources):
        attrs = getattr(result, "attrs", {})
        if attrs.get("converged", True):
            attrs.update(converged=False, band=f"{attrs.get('band', '')} {sentence}".strip())
    return result


def marks_unconverged(analysis: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Apply `mark` to the result of an analysis, whose first argument is its source or sources."""
    first = analysis.__code__.co_varnames[0]

    @wraps(analysis)
    def marked(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        return mark(analysis(*args, **options), args[0] if args else options[first])

    return marked
