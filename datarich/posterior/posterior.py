"""The posterior of a model's and a panel's parameters."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError, did_you_mean, some
from datarich.kernels.jit import Matrix, Vector
from datarich.model import Model
from datarich.model.model import refuse, with_values
from datarich.panel import Panel
from datarich.panel.from_model.options import under_options
from datarich.panel.panel import stated_by, with_stated
from datarich.posterior.default_priors import (
    file_starts,
    refuse_unpooled_loadings,
)
from datarich.posterior.density import INVALID_ERROR_PARAMETERS, PosteriorDensity
from datarich.posterior.parameters import truncated_to_domain
from datarich.priors import Prior
from datarich.statespace.layout import FIRST_LOADING
from datarich.statespace.smoother import smooth
from datarich.statespace.stages.stage import Failure, Path
from datarich.statespace.system import StateSpace, solved

Values = Mapping[str, float] | ArrayLike
_NO_FEEDBACK_VALUES = (
    "{} has series with correlated errors or no feedback, whose loadings and errors are not among "
    "these values. Give them too, as in state_space(fit.state_parameters, fit.followers), or "
    "state_space(mode.values, mode.followers), or by their names in `follower_priors`."
)


class Posterior:
    """The likelihood and the prior of a model and a panel.

    `values` is an array in the order of `names`, or a mapping by name. A model parameter left out
    of a mapping keeps the model's value. `priors` replaces the priors of some parameters.

    Under Student's t the likelihood has no closed form. It is then conditional on `scales`: an
    array with a row for each period, and a column for each of `scale_names`.
    """

    model: Model
    """The model, with the calibration that is in force at its `estimation` command."""
    panel: Panel
    """The panel under the model file's options, such as `prefilter` and `first_obs`."""
    names: list[str]
    """The parameters of the likelihood: the model's, and then those of the series."""
    priors: dict[str, Prior]
    """The prior of each of `names`."""
    follower_priors: dict[str, Prior]
    """The priors of the information series that have correlated errors or no feedback.

    Their loadings and errors are drawn given the states, and are not in the likelihood."""
    concepts: tuple[str, ...]
    """The expressions that the series measure, in the order of a `StateSpace`'s loadings."""
    scale_names: tuple[str, ...]
    """The shocks and series that have Student's t distribution."""
    # What an earlier release ignored when it made the stored result that this comes from.
    _not_honoured: tuple[str, ...] = ()

    def __init__(
        self, model: Model, panel: Panel, priors: Mapping[str, Prior] | None = None
    ) -> None:
        if not isinstance(model, Model) or not isinstance(panel, Panel):
            raise EstimationError(
                "Posterior takes a model from load_model, and then a panel from load_panel."
            )
        given = {
            name: truncated_to_domain(model, str(name), prior)
            for name, prior in (priors or {}).items()
        }
        panel = under_options(model, panel)
        refuse_unpooled_loadings(panel, given)
        self._adopt(PosteriorDensity(model, panel, given))
        if unknown := given.keys() - self.priors.keys() - self.follower_priors.keys():
            name = min(unknown)
            raise EstimationError(f'"{name}" is not estimated.{did_you_mean(name, self.names)}')

    def _adopt(self, density: PosteriorDensity) -> None:
        layout, no_feedback = density.layout, density.no_feedback
        self._density = density
        self.model, self.panel, self.concepts = density.model, density.panel, layout.concepts
        self.names = list(layout.names)
        self.priors = dict(zip(layout.names, layout.priors, strict=True))
        self.follower_priors = dict(zip(no_feedback.names, no_feedback.priors, strict=True))
        self.scale_names = layout.volatility.student.names

    @property
    def initial_values(self) -> dict[str, float]:
        """The point from which Dynare would start, by name.

        A parameter that the model file does not estimate is at its prior's median.
        """
        starts = file_starts(self.model, self.panel)
        return {
            name: starts[name] if name in starts else float(prior.quantile(0.5))
            for name, prior in self.priors.items()
        }

    def log_likelihood(self, values: Values, scales: ArrayLike | None = None) -> float:
        """Return the exact log-likelihood, or −inf with no unique stable solution."""
        posterior, x = self._resolve(values)
        return posterior._density.log_likelihood(x, scales)

    def log_prior(self, values: Values) -> float:
        """Return the log prior density, or −inf outside the bounds and the determinacy region."""
        refuse(self.model, "prior")
        posterior, x = self._resolve(values)
        layout = posterior._density.layout
        value = layout.log_prior(x)
        allowed = value > -math.inf and solved(layout.linearisation, x[: layout.deep])
        return value if allowed else -math.inf

    def score(self, values: Values, scales: ArrayLike | None = None) -> Vector:
        """Return the exact gradient of the log-likelihood, or NaN where the likelihood is zero."""
        posterior, x = self._resolve(values)
        density = posterior._density
        if not density.error_parameters_are_valid(x):
            return np.full(len(x), np.nan)
        likelihood = density.uncollapsed_likelihood
        collapsed = likelihood.collapse(x, latent=density.latent_scales(scales))
        result = likelihood.with_gradient(x[likelihood.moving], collapsed)
        if isinstance(result, Failure):
            density.zero_or_refusal(result, x)
            return np.full(len(x), np.nan)
        _, gradient = result
        score = np.zeros(len(x))  # the degrees of freedom have none, given the scales
        score[likelihood.moving] = gradient.parameters
        return score

    def state_space(self, values: Values, followers: Matrix | None = None) -> StateSpace:
        """Return the solved model and the measurement equations, with series in the panel's order.

        If `values` has a row for each of several draws, the result has a first axis for them.
        `followers` has the values of the parameters in `follower_priors`, in the same form. It is
        needed unless `values` is a mapping that has them all.
        """
        if followers is None:
            followers = given_no_feedback(self, values)
            if np.isnan(followers).any():
                raise EstimationError(_NO_FEEDBACK_VALUES.format(self.panel.name))
        if isinstance(values, np.ndarray) and values.ndim == 2 and len(values):
            rows = np.array([self._checked(row) for row in values])
            return self._density.state_spaces(rows, followers, f"{self.model.name}: ")
        posterior, x = self._resolve(values)
        return posterior._density.state_spaces(x[None], followers).take(0)

    def smooth(
        self,
        values: Values,
        rng: np.random.Generator | None = None,
        scales: ArrayLike | None = None,
    ) -> Path:
        """Return the mean of the states and shocks given the data, or with `rng` a draw of them."""
        posterior, x = self._resolve(values)
        density = posterior._density
        if not density.error_parameters_are_valid(x):
            raise EstimationError(INVALID_ERROR_PARAMETERS)
        path = smooth(density.likelihood_at(x).system_at(x, density.latent_scales(scales)), rng)
        if isinstance(path, Failure):
            raise EstimationError(density.explain(path, x))
        return path

    def __reduce__(self) -> tuple[Any, ...]:
        density = self._density
        given = density.model, density.panel, density.given_priors, density.states, density.centres
        return restore_posterior, given, {"_not_honoured": self._not_honoured}

    def __repr__(self) -> str:
        return (
            f"<Posterior of {self.model.name} on {self.panel.name}: {len(self.names)} parameters>"
        )

    def _resolve(self, values: Values) -> "tuple[Posterior, Vector]":
        """See `resolve`."""
        if not hasattr(values, "keys"):
            return self, self._checked(values)
        given = dict(cast("Mapping[str, float]", values))
        model, calibrated = self.model, {}
        fixed = {**self._density.layout.fixed_values, **self._density.no_feedback.fixed_values}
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
            model, density = with_values(model, calibrated), self._density
            given_before = density.priors, density.states, density.centres
            return restore_posterior(model, self.panel, *given_before), x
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


def density_of(posterior: Posterior) -> PosteriorDensity:
    """Return the posterior as the sampler, the search for modes and the analysis work with it."""
    return posterior._density


def restore_posterior(
    model: Model,
    panel: Panel,
    priors: Mapping[str, Prior],
    states: tuple[str, ...] | None = None,
    centres: Mapping[str, float] | None = None,
) -> Posterior:
    """Build a posterior with exactly these priors, on a panel already under the model's options.

    `Posterior` would truncate them, but a stored fit may have one that lets an sd be negative.
    """
    return _posterior_of(PosteriorDensity(model, panel, priors, states, centres))


def _posterior_of(density: PosteriorDensity) -> Posterior:
    posterior = Posterior.__new__(Posterior)
    posterior._adopt(density)
    return posterior


def with_data(posterior: Posterior, panel: Panel) -> Posterior:
    """Return the posterior on revised or longer data for the same series, with no rebuilding."""
    panel = with_stated(panel, stated_by(posterior.panel))
    other = _posterior_of(posterior._density.with_data(panel))
    other._not_honoured = posterior._not_honoured
    return other


def resolve(posterior: Posterior, values: Values) -> tuple[Posterior, Vector]:
    """Return the posterior to use at a user's `values`, and those values as a checked vector.

    It is another posterior if `values` is a mapping that changes a calibrated parameter.
    """
    return posterior._resolve(values)


def with_later_data(posterior: Posterior, panel: Panel) -> Posterior:
    """As `with_data`, but the panel may end with more series, which measure variables exactly.

    Those are new measurement equations, so only then is the posterior built again.
    """
    if len(panel.series) == len(posterior.panel.series):
        return with_data(posterior, panel)
    return with_series(posterior, panel, same_means=True)


def with_series(posterior: Posterior, panel: Panel, same_means: bool = False) -> Posterior:
    """Return the posterior on a panel with other series. Parameters that stay keep their priors.

    `same_means` says that the series were demeaned as before, though the panel may be longer.
    """
    density = posterior._density
    panel = with_stated(panel, stated_by(posterior.panel))
    centres = density.centres if same_means else None
    return restore_posterior(posterior.model, panel, density.priors, density.states, centres)


def given_no_feedback(posterior: Posterior, values: Values) -> Vector:
    """Return the values that a mapping has for `follower_priors`, with NaN for the rest."""
    given = cast("Mapping[str, float]", values) if hasattr(values, "keys") else {}
    try:
        return np.array([given.get(x, math.nan) for x in posterior.follower_priors], dtype=float)
    except (TypeError, ValueError):
        raise EstimationError("parameter values must be numbers.") from None


def loaded_concepts(posterior: Posterior) -> int:
    """Return how many concepts the information series with independent errors load on."""
    layout, series = posterior._density.layout, list(posterior.panel.series.values())
    chosen = [series[i].role == "information" for i in layout.series]
    return int(layout.used[chosen, FIRST_LOADING:].any(axis=0).sum())
