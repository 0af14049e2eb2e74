"""The posterior of a fit, a checkpoint or a mode that was read from a file."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from datarich.errors import FitError, some
from datarich.model import Model
from datarich.panel import Panel
from datarich.posterior.density import PosteriorDensity
from datarich.posterior.posterior import Posterior, density_of
from datarich.priors import Prior


class StoredPosterior(Posterior):
    """A posterior that is built, and checked against its file, before anything solves its model.

    Its model, panel, names and priors are the stored ones, and are always there. All else goes
    through `_density`, which raises a FitError if the check has failed.

    rebuild : returns the posterior once it has passed the check, or raises a FitError
    not_honoured : the options and statements of the model file that an earlier release ignored
    """

    def __init__(
        self,
        model: Model,
        panel: Panel,
        priors: Mapping[str, Prior],
        follower_priors: Mapping[str, Prior],
        scale_names: Sequence[str],
        rebuild: Callable[[], Posterior],
        not_honoured: Sequence[str],
    ) -> None:
        self.model = model
        self.panel = panel
        self.names = list(priors)
        self.priors = dict(priors)
        self.follower_priors = dict(follower_priors)
        self.scale_names = tuple(scale_names)
        self._rebuild = rebuild
        self._not_honoured = tuple(not_honoured)

    @cached_property
    def _refusal(self) -> str:
        try:
            rebuilt = self._rebuild()
        except FitError as error:
            return str(error)
        self._adopt(density_of(rebuilt))
        return ""

    @cached_property
    def _density(self) -> PosteriorDensity:  # type: ignore[override]
        if self._refusal:
            raise FitError(self._refusal)
        return self._density  # which `_adopt` has set

    @cached_property
    def concepts(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._density.layout.concepts

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._refusal:
            return super().__reduce__()
        stored = self.model, self.panel, self.priors, self.follower_priors, self.scale_names
        return StoredPosterior, (*stored, self._rebuild, self._not_honoured)


def refusal_of(posterior: Posterior) -> str:
    """Check a stored posterior, and say why its model may not be solved. It is empty if it may."""
    return posterior._refusal if isinstance(posterior, StoredPosterior) else ""


def describe_not_honoured(not_honoured: Sequence[str]) -> str:
    """Word the warning on a stored result that ignored these parts of its model or its prior."""
    return (
        f"an earlier release made this result, and did not honour {some(not_honoured, 8)}. "
        "Estimate afresh: a new estimation honours or refuses each."
    )


def not_honoured_by(posterior: Posterior) -> tuple[str, ...]:
    """List the parts of its model file that were ignored when a stored result was made."""
    return posterior._not_honoured
