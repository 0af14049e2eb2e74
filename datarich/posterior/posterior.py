"""The posterior of a model's and a panel's parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError, did_you_mean, some
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model
from datarich.model.model import refuse, with_values
from datarich.panel import Panel
from datarich.panel.model_options import under_options
from datarich.panel.panel import mean_periods, stated_by, with_stated
from datarich.posterior.collapsing import collapsible
from datarich.posterior.default_priors import (
    central_values,
    file_starts,
    refuse_unpooled_loadings,
    stationary_states,
)
from datarich.posterior.failures import explain
from datarich.posterior.filter_rows import interior_gaps
from datarich.posterior.likelihood import Failure, Likelihood, Path
from datarich.posterior.parameters import build_layouts, possible
from datarich.posterior.state_space import StateSpace, solve_each, solved
from datarich.posterior.variances import checked_scales
from datarich.priors import Prior

Values = Mapping[str, float] | ArrayLike
States = tuple[str, ...] | None
Centres = Mapping[str, float]

IMPROPER = (
    "an error_ar must lie in (−1, 1), an error_sd be at least 0, a scale be positive, and the "
    "error_corr of a group make a positive definite matrix."
)
_NO_FOLLOWERS = (
    "{} has series with correlated errors or no feedback, whose loadings and errors are not among "
    "these values. Give them too, as in state_space(fit.state_parameters, fit.followers), or "
    "state_space(mode.values, mode.followers), or by their names in `follower_priors`."
)


class Posterior:
    """The likelihood and the prior of a model and a panel.

    `values` is an array in the order of `names`, or a mapping by name. A model parameter left out
    of a mapping keeps the model's value. `priors` replaces the priors of some parameters.

    `panel` is the panel under the model file's options, such as `prefilter` and `first_obs`.

    Information series with correlated errors, or with no feedback, *follow* the states. Their
    parameters are in `follower_priors` and not in `names`, since the likelihood does not have them.

    Under Student's t the likelihood has no closed form, and is given `scales`: an array with a row
    for each period, and a column for each of `scale_names`.
    """

    def __init__(
        self, model: Model, panel: Panel, priors: Mapping[str, Prior] | None = None
    ) -> None:
        if not isinstance(model, Model) or not isinstance(panel, Panel):
            raise EstimationError(
                "Posterior takes a model from load_model, and then a panel from load_panel."
            )
        cut = {name: possible(model, str(name), prior) for name, prior in (priors or {}).items()}
        panel = under_options(model, panel)
        refuse_unpooled_loadings(panel, cut)
        self._build(model, panel, cut, None, None)
        for name in cut.keys() - self.priors.keys() - self.follower_priors.keys():
            raise EstimationError(f'"{name}" is not estimated.{did_you_mean(name, self.names)}')

    @classmethod
    def _restore(
        cls,
        model: Model,
        panel: Panel,
        priors: Mapping[str, Prior],
        states: States = None,
        centres: Centres | None = None,
    ) -> "Posterior":
        """With these very priors. A fit of version 1 may have one that lets a size be negative."""
        posterior = cls.__new__(cls)
        posterior._build(model, panel, dict(priors), states, centres)
        return posterior

    def _build(
        self,
        model: Model,
        panel: Panel,
        priors: dict[str, Prior],
        states: States,
        centres: Centres | None,
    ) -> None:
        model, self._centres = model._for_estimation(), centres or mean_periods(panel)
        refuse(model, "solution", "likelihood")
        if states is None and not all(one.concepts for one in panel.series.values()):
            states = stationary_states(model)
            if model.loglinear and stated_by(panel):
                states = tuple(f"log({name})" for name in states)
        self.model, self.panel, self._replaced, self._states = model, panel, priors, states
        self._layout, self._followers = build_layouts(
            model, panel, priors, states or (), self._centres
        )
        self.names: list[str] = list(self._layout.names)
        self.priors: dict[str, Prior] = dict(zip(self.names, self._layout.priors, strict=True))
        self.concepts: tuple[str, ...] = self._layout.concepts
        self.scale_names: tuple[str, ...] = self._layout.variances.unit_names
        self.follower_priors: dict[str, Prior] = dict(
            zip(self._followers.names, self._followers.priors, strict=True)
        )

    @property
    def initial_values(self) -> dict[str, float]:
        """By name, the point from which Dynare would start.

        A parameter that the model file does not estimate is at its prior's median.
        """
        starts = file_starts(self.model, self.panel)
        return {
            name: starts[name] if name in starts else float(prior.quantile(0.5))
            for name, prior in self.priors.items()
        }

    def log_likelihood(self, values: Values, scales: ArrayLike | None = None) -> float:
        """The exact log-likelihood; −inf where the model has no unique stable solution."""
        posterior, x = self._resolve(values)
        if not posterior._errors_are_proper(x):
            return -math.inf
        likelihood = posterior._likelihood_for(x)
        collapsed = likelihood.collapse(x, latent=self._latent(scales))
        value = likelihood.value(x[likelihood.moving], collapsed)
        return posterior._zero_or_refusal(value, x) if isinstance(value, Failure) else value

    def log_prior(self, values: Values) -> float:
        """The log prior density; −inf outside the bounds and the determinacy region."""
        refuse(self.model, "prior")
        posterior, x = self._resolve(values)
        layout = posterior._layout
        value = layout.log_prior(x)
        allowed = value > -math.inf and solved(layout.linearisation, x[: layout.deep])
        return value if allowed else -math.inf

    def score(self, values: Values, scales: ArrayLike | None = None) -> Vector:
        """The exact gradient of the log-likelihood; NaN where the likelihood is zero."""
        posterior, x = self._resolve(values)
        if posterior._errors_are_proper(x):
            likelihood = posterior._explicit
            collapsed = likelihood.collapse(x, latent=self._latent(scales))
            result = likelihood.with_gradient(x[likelihood.moving], collapsed)
            if not isinstance(result, Failure):
                return np.bincount(likelihood.moving, result[1], len(x)).astype(float)
            posterior._zero_or_refusal(result, x)
        return np.full(len(x), np.nan)

    def state_space(self, values: Values, followers: Matrix | None = None) -> StateSpace:
        """The solved model and the measurement equations, with series in the panel's order.

        For an array with a row for each parameter vector, it has a first axis for them.
        `followers` likewise has the values for `follower_priors`, unless a mapping has them all.
        """
        if followers is None:
            followers = given_followers(self, values)
            if np.isnan(followers).any():
                raise EstimationError(_NO_FOLLOWERS.format(self.panel.name))
        if isinstance(values, np.ndarray) and values.ndim == 2 and len(values):
            rows = np.array([self._checked(row) for row in values])
            return self._state_spaces(rows, followers, f"{self.model.name}: ")
        posterior, x = self._resolve(values)
        return posterior._state_spaces(x[None], followers).take(0)

    def smooth(
        self,
        values: Values,
        rng: np.random.Generator | None = None,
        scales: ArrayLike | None = None,
    ) -> Path:
        """The mean of the states and shocks given the data, or with `rng` a draw of them."""
        posterior, x = self._resolve(values)
        if not posterior._errors_are_proper(x):
            raise EstimationError(IMPROPER)
        likelihood = posterior._likelihood_for(x)
        collapsed = likelihood.collapse(x, latent=self._latent(scales))
        system = likelihood.system(x[likelihood.moving], collapsed)
        path = Failure.UNSOLVED if system is None else likelihood.smooth(system, rng)
        if isinstance(path, Failure):
            raise EstimationError(posterior._explain(path, x))
        return path

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior._restore, (
            self.model,
            self.panel,
            self._replaced,
            self._states,
            self._centres,
        )

    def __repr__(self) -> str:
        return (
            f"<Posterior of {self.model.name} on {self.panel.name}: {len(self.names)} parameters>"
        )

    def _latent(self, scales: ArrayLike | None) -> Matrix | None:
        """Periods after those that `scales` has are taken to have scales of 1."""
        if not self.scale_names and (scales is None or not np.size(scales)):
            return None
        if scales is None:
            raise EstimationError(
                f"{self.panel.name} has Student's t, whose likelihood has no closed form. Estimate "
                "it, or give `scales` by period for each of posterior.scale_names."
            )
        return checked_scales(scales, len(self.scale_names))

    @cached_property
    def _follower_medians(self) -> Vector:
        medians = {prior: prior.quantile(0.5) for prior in set(self._followers.priors)}
        return np.array([medians[prior] for prior in self._followers.priors], dtype=float)

    def _state_spaces(self, values: Matrix, followers: Matrix, place: str = "") -> StateSpace:
        layout, others = self._layout, self._followers
        space = solve_each(layout.linearisation, values[:, : layout.deep], place)
        table = np.empty((len(values), len(self.panel.series), layout.fixed.shape[1]))
        used = np.empty(table.shape[1:], dtype=bool)
        for part, own in ((layout, values), (others, followers)):
            table[:, part.series], used[part.series] = part.table(own), part.used
        signals = layout.signals
        return replace(
            space,
            level=space.level * layout.has_level,
            clock=layout.clock,
            schedule=partial(layout.linearisation.schedule.sets_at, layout.first_row),
            wide=layout.start == "wide",
            loadings=table[..., 2:],
            error_ar=table[..., 0],
            error_sd=table[..., 1],
            loaded=used[:, 2:],
            grouped=layout.series[layout.groups.series],
            error_correlation=layout.groups.matrix(values[:, layout.pairs]),
            signal=signals.covariances(values[:, layout.signalled]) if signals else space.signal,
            volatility=layout.variances or None,
            dated=values[:, layout.dated],
            degrees=values[:, layout.degrees],
            latent=np.zeros((len(values), 0, len(self.scale_names))),
        )

    @cached_property
    def _collapsible(self) -> np.ndarray:
        return collapsible(self._layout, self.panel)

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
        limits = np.array([[-1, 1], [-1e-300, math.inf], [-math.inf, math.inf], [0, math.inf]])
        kinds = np.full(len(self.names), 2)
        kinds[self._layout.cells] = np.minimum(self._layout.columns, 2)
        kinds[self._layout.dated] = 3
        return limits[kinds]

    def _errors_are_proper(self, x: Vector) -> bool:
        groups, pairs = self._layout.groups, self._layout.pairs
        inside = densities.between(self._error_limits, x)
        return inside and not (groups.blocks and groups.root(x[pairs]) is None)

    def _resolve(self, values: Values) -> "tuple[Posterior, Vector]":
        """The parameter vector, and the posterior for any calibrated values that it changes."""
        if not hasattr(values, "keys"):
            return self, self._checked(values)
        given = dict(cast("Mapping[str, float]", values))
        model, calibrated = self.model, {}
        fixed = {**self._layout.fixed_values, **self._followers.fixed_values}
        for name in given.keys() - self.priors.keys() - self.follower_priors.keys():
            if name in model.parameters:
                if given[name] != model.parameters[name]:
                    calibrated[name] = given[name]
            elif name not in fixed:
                hint = did_you_mean(str(name), [*self.names, *model.parameters])
                raise EstimationError(f'"{name}" is not a parameter of this model or panel.{hint}')
            elif given[name] != fixed[name]:
                raise EstimationError(
                    f"{self.panel.name} fixes {name} at {fixed[name]:g}. "
                    "Leave it out, or give it a prior in the panel."
                )
        given = {name: model.parameters.get(name, math.nan) for name in model.priors} | given
        missing = [name for name in self.names if name not in given]
        if missing:
            raise EstimationError(f"no value is given for {some(missing)}.")
        x = self._checked([given[name] for name in self.names])
        if calibrated:
            # Checked with the estimated values, from which the steady state may work them out.
            model.with_parameters({name: given[name] for name in model.priors} | calibrated)
            return alike(self, model=with_values(model, calibrated)), x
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
        space = self.state_space(x, self._follower_medians)
        return explain(failure, space, self.model.name, self.panel)


def resolve(posterior: Posterior, values: Values) -> tuple[Posterior, Vector]:
    """The posterior for any calibrated values that `values` changes, and the parameter vector."""
    return posterior._resolve(values)


def alike(
    posterior: Posterior,
    *,
    model: Model | None = None,
    panel: Panel | None = None,
    longer: bool = False,
) -> Posterior:
    """With another model or panel, under the same priors for the parameters that stay.

    A `longer` panel goes on from this one, whose means it keeps.
    """
    centres = posterior._centres if longer or panel is None else None
    priors = posterior.priors | posterior.follower_priors
    model = model or posterior.model
    panel = with_stated(panel or posterior.panel, stated_by(posterior.panel))
    return Posterior._restore(model, panel, priors, posterior._states, centres)


def given_followers(posterior: Posterior, values: Values) -> Vector:
    """What a mapping has for `follower_priors`, with NaN for the rest."""
    given = cast("Mapping[str, float]", values) if hasattr(values, "keys") else {}
    try:
        return np.array([given.get(x, math.nan) for x in posterior.follower_priors], dtype=float)
    except (TypeError, ValueError):
        raise EstimationError("parameter values must be numbers.") from None


def loaded_concepts(posterior: Posterior) -> int:
    """How many concepts the information series with independent errors load on."""
    layout, series = posterior._layout, list(posterior.panel.series.values())
    chosen = [series[i].role == "information" for i in layout.series]
    return int(layout.used[chosen, 2:].any(axis=0).sum())
