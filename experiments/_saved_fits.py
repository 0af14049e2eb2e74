"""Estimations that an experiment keeps in its folder, and can resume."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import datarich as dr
from datarich.cli.status import gave_up
from datarich.storage.checkpoint import checkpoint_of


def estimator(
    paths: Iterable[Path], usual_seed: int, resume: bool, overwrite: bool, **options: Any
) -> Callable[[Any, Any, Path], dr.Fit]:
    """Return a function that estimates a model on a panel, and saves the fit at one of `paths`.

    All the paths are checked first, so that no estimation starts unless every one can.
    """
    check_free(paths, resume, overwrite)
    given = {name: value for name, value in options.items() if value is not None}

    def estimate(model: Any, panel: Any, path: Path) -> dr.Fit:
        # A resumed run keeps the seed that it had.
        resumed = resume and not overwrite and any(path.parent.glob(f"{path.name}*"))
        settings: dict[str, Any] = given if resumed else {"seed": usual_seed} | given
        return dr.estimate(model, panel, out=path, resume=resume, overwrite=overwrite, **settings)

    return estimate


def check_free(paths: Iterable[Path], resume: bool, overwrite: bool) -> None:
    """Refuse if a fit or an unfinished run at any of `paths` would stop the experiment later."""
    for path in paths:
        for saved in (path, checkpoint_of(path)):
            if saved.exists() and not (resume or overwrite):
                raise dr.DatarichError(
                    f"{saved} exists. Use it with --resume, replace it with --overwrite, or choose "
                    "another --out."
                )


def unconverged(fits: Iterable[dr.Fit]) -> int:
    """Count the fits that gave up short of convergence."""
    return sum(map(gave_up, fits))
