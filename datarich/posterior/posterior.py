"""The posterior of a model's and a panel's parameters."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError, did_you_mean, some
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model
from datarich.panel import Panel
from datarich.posterior.default_priors import FEW_INFORMATION_SERIES, central_values
from datarich.posterior.failures import explain
from datarich.posterior.filter_rows import interior_gaps
from datarich.posterior.likelihood import Failure, Likelihood, Path
from datarich.posterior.parameters import build_layout, possible
from datarich.posterior.state_space import StateSpace, solved
from datarich.priors import Prior

Values = Mapping[str, float] | ArrayLike

# Beyond this many, the series after them are collapsed and drawn by their Gibbs step alone.
MOST_EXPLICIT_SERIES = 64


class Posterior:
    """The likelihood and the prior of a model and a panel.

    `values` is an array in the order of `names`, or a mapping by name. A model parameter left out
    of a mapping keeps the model's value. `priors` replaces the priors of some parameters.
    """

    def __init__(
        self, model: Model, panel: Panel, priors: Mapping[str, Prior] | None = None
    ) -> None:
        if not isinstance(model, Model) or not isinstance(panel, Panel):
            raise EstimationError(
                "Posterior takes a model from load_model, and then a panel from load_panel."
            )
        cut = {name: possible(model, str(name), prior) for name, prior in (priors or {}).items()}
        self._build(model, panel, cut)

    @classmethod
    def _restore(cls, model: Model, panel: Panel, priors: Mapping[str, Prior]) -> "Posterior":
        """With these very priors. A fit of version 1 may have one that lets a size be negative."""
        posterior = cls.__new__(cls)
        posterior._build(model, panel, dict(priors))
        return posterior

    def _build(self, model: Model, panel: Panel, priors: dict[str, Prior]) -> None:
        self.model, self.panel, self._replaced = model, panel, priors
        self._layout = build_layout(model, panel, self._replaced)
        self.names: list[str] = list(self._layout.names)
        self.priors: dict[str, Prior] = dict(zip(self.names, self._layout.priors, strict=True))
        self.concepts: tuple[str, ...] = self._layout.concepts
        for name in self._replaced.keys() - self.priors.keys():
            raise EstimationError(f'"{name}" is not estimated.{did_you_mean(name, self.names)}')

    def log_likelihood(self, values: Values) -> float:
        """The exact log-likelihood; −inf where the model has no unique stable solution."""
        posterior, x = self._resolve(values)
        if not posterior._errors_are_proper(x):
            return -math.inf
        likelihood = posterior._likelihood_for(x)
        value = likelihood.value(x[likelihood.moving], likelihood.collapse(x))
        return posterior._zero_or_refusal(value, x) if isinstance(value, Failure) else value

    def log_prior(self, values: Values) -> float:
        """The log prior density; −inf outside the bounds and the determinacy region."""
        posterior, x = self._resolve(values)
        layout = posterior._layout
        value = layout.log_prior(x)
        allowed = value > -math.inf and solved(layout.linearisation, x[: layout.deep])
        return value if allowed else -math.inf

    def score(self, values: Values) -> Vector:
        """The exact gradient of the log-likelihood; NaN where the likelihood is zero."""
        posterior, x = self._resolve(values)
        if posterior._errors_are_proper(x):
            likelihood = posterior._explicit
            result = likelihood.with_gradient(x, likelihood.collapse(x))
            if not isinstance(result, Failure):
                return result[1]
            posterior._zero_or_refusal(result, x)
        return np.full(len(x), np.nan)

    def state_space(self, values: Values) -> StateSpace:
        """The solved model and the measurement equations, with series in the panel's order.

        For an array with a row for each parameter vector, it has a first axis for them.
        """
        if isinstance(values, np.ndarray) and values.ndim == 2 and len(values):
            rows = np.array([self._checked(row) for row in values])
            return self._layout.state_spaces(rows, f"{self.model.name}: ")
        posterior, x = self._resolve(values)
        return posterior._layout.state_spaces(x[None]).take(0)

    def smooth(self, values: Values, rng: np.random.Generator | None = None) -> Path:
        """The mean of the states and shocks given the data, or with `rng` a draw of them."""
        posterior, x = self._resolve(values)
        if not posterior._errors_are_proper(x):
            raise EstimationError("an error_ar must lie in (−1, 1), and an error_sd be at least 0.")
        likelihood = posterior._likelihood_for(x)
        system = likelihood.system(x[likelihood.moving], likelihood.collapse(x))
        path = Failure.UNSOLVED if system is None else likelihood.smooth(system, rng)
        if isinstance(path, Failure):
            raise EstimationError(posterior._explain(path, x))
        return path

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior._restore, (self.model, self.panel, self._replaced)

    def __repr__(self) -> str:
        return (
            f"<Posterior of {self.model.name} on {self.panel.name}: {len(self.names)} parameters>"
        )

    @cached_property
    def _collapsible(self) -> np.ndarray:
        """The series whose parameters the MH step leaves alone."""
        roles = np.array([series.role for series in self.panel.series.values()])
        chosen = roles == "information"
        if chosen.sum() <= FEW_INFORMATION_SERIES:
            chosen[:] = False
        # Anchors come first, since they tie down the concepts' scales.
        order = np.argsort(roles != "anchor", kind="stable")
        chosen[order[~chosen[order]][MOST_EXPLICIT_SERIES:]] = True
        return chosen & self._layout.used[:, 1]

    @cached_property
    def _explicit(self) -> Likelihood:
        seen = np.isfinite(self._layout.data)
        return Likelihood(self._layout, seen, np.zeros(len(seen), dtype=bool))

    @cached_property
    def _collapsed(self) -> Likelihood:
        seen = np.isfinite(self._layout.data)
        carried = interior_gaps(seen).any(axis=1) & self._layout.used[:, 0]
        return Likelihood(self._layout, seen, self._collapsible & ~carried)

    def _likelihood_for(self, x: Vector) -> Likelihood:
        rows = self._collapsible_rows
        return (
            self._collapsed
            if len(rows) and self._layout.table(x)[rows, 1].all()
            else self._explicit
        )

    @cached_property
    def _collapsible_rows(self) -> Indices:
        return np.flatnonzero(self._collapsible)

    @cached_property
    def _error_limits(self) -> Matrix:
        """What each parameter must lie strictly between."""
        limits = np.array([[-1, 1], [-1e-300, math.inf], [-math.inf, math.inf]])
        kinds = np.concatenate([np.full(self._layout.deep, 2), np.minimum(self._layout.columns, 2)])
        return limits[kinds]

    def _errors_are_proper(self, x: Vector) -> bool:
        return densities.between(self._error_limits, x)

    def _resolve(self, values: Values) -> "tuple[Posterior, Vector]":
        """The parameter vector, and the posterior for any calibrated values that it changes."""
        if not hasattr(values, "keys"):
            return self, self._checked(values)
        given = dict(cast("Mapping[str, float]", values))
        model, calibrated = self.model, {}
        for name in given.keys() - self.priors.keys():
            if name in model.parameters:
                if given[name] != model.parameters[name]:
                    calibrated[name] = given[name]
            elif name not in self._layout.fixed_values:
                hint = did_you_mean(str(name), [*self.names, *model.parameters])
                raise EstimationError(f'"{name}" is not a parameter of this model or panel.{hint}')
            elif given[name] != self._layout.fixed_values[name]:
                raise EstimationError(
                    f"{self.panel.name} fixes {name} at {self._layout.fixed_values[name]:g}. "
                    "Leave it out, or give it a prior in the panel."
                )
        given = {name: model.parameters.get(name, math.nan) for name in model.priors} | given
        missing = [name for name in self.names if name not in given]
        if missing:
            raise EstimationError(f"no value is given for {some(missing)}.")
        x = self._checked([given[name] for name in self.names])
        if calibrated:
            return Posterior(model.with_parameters(calibrated), self.panel, self.priors), x
        return self, x

    def _checked(self, values: Any) -> Vector:
        try:
            x = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise EstimationError("parameter values must be numbers.") from None
        if x.shape != (len(self.names),):
            raise EstimationError(
                f"expected {len(self.names)} values, in the order of `names`, not an array of "
                f"shape {x.shape}."
            )
        if not math.isfinite(x.dot(x)) and not np.isfinite(x).all():
            name = self.names[int(np.argmin(np.isfinite(x)))]
            raise EstimationError(f"{name} has no finite value. Give it one.")
        return x

    def _zero_or_refusal(self, failure: Failure, x: Vector) -> float:
        """−inf for a bad point, but an error if the model's own values have the flaw too."""
        if failure is not Failure.UNSOLVED:
            own = np.concatenate([central_values(self.model), x[self._layout.deep :]])
            likelihood = self._likelihood_for(own)
            if likelihood.value(own[likelihood.moving], likelihood.collapse(own)) is failure:
                raise EstimationError(self._explain(failure, own))
        return -math.inf

    def _explain(self, failure: Failure, x: Vector) -> str:
        return explain(failure, self.state_space(x), self.model.name, self.panel)


def resolve(posterior: Posterior, values: Values) -> tuple[Posterior, Vector]:
    """The posterior for any calibrated values that `values` changes, and the parameter vector."""
    return posterior._resolve(values)
