"""Likelihood times prior on plain arrays: the posterior as the rest of the package uses it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model
from datarich.model.model import for_estimation, refuse
from datarich.panel import Panel
from datarich.panel.panel import mean_periods
from datarich.posterior.collapsing import collapsible
from datarich.posterior.default_priors import dynare_start_values, stationary_states
from datarich.posterior.failures import explain
from datarich.posterior.parameters import Layouts, build_layouts, layouts_with_data
from datarich.priors import Prior
from datarich.statespace.filter_rows import interior_gaps
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING
from datarich.statespace.likelihood import Likelihood
from datarich.statespace.stages.stage import Failure
from datarich.statespace.system import StateSpace, scales_of, solve_each, with_details, with_factors
from datarich.statespace.volatility import Scales, checked_scales

INVALID_ERROR_PARAMETERS = (
    "an error_ar must lie in (−1, 1), an error_sd be at least 0, a scale be positive, and the "
    "error_corr of a group make a positive definite matrix."
)


class PosteriorDensity:
    """The parameters of a model and a panel, with their likelihood.

    `Posterior` checks what a user gives it, and leaves the work to this class.

    layout : the parameters and the series of the likelihood
    no_feedback : those of the series that are drawn given the states (a cut posterior)
    given_priors : the priors that replace the stated or default ones
    states : the concepts on which a series loads if it names none
    centres : for each series, the middle period of the sample over which its mean was taken
    """

    def __init__(
        self,
        model: Model,
        panel: Panel,
        priors: Mapping[str, Prior],
        states: tuple[str, ...] | None = None,
        centres: Mapping[str, float] | None = None,
    ) -> None:
        model = for_estimation(model)
        refuse(model, "solution", "likelihood")
        if states is None and not all(one.concepts for one in panel.series.values()):
            states = stationary_states(model)
            if model.loglinear:
                states = tuple(f"log({name})" for name in states)
        self.model, self.panel, self.given_priors = model, panel, dict(priors)
        self.states, self.centres = states, centres or mean_periods(panel)
        layouts = build_layouts(model, panel, priors, states or (), self.centres)
        self.layout, self.no_feedback = layouts

    def with_data(self, panel: Panel) -> "PosteriorDensity":
        """Return the density on a panel with the same series and first period, but other data.

        The model is not linearised again, and the parameters and their priors stay as they are.
        """
        if list(panel.series) != list(self.panel.series):
            raise ValueError("new data must have the posterior's series, in the same order")
        # A copy would bring along the cached likelihoods, which hold the old data.
        other = object.__new__(PosteriorDensity)
        other.model, other.panel, other.given_priors = self.model, panel, self.priors
        other.states, other.centres = self.states, self.centres
        layouts = Layouts(self.layout, self.no_feedback)
        other.layout, other.no_feedback = layouts_with_data(layouts, self.model, panel)
        return other

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of every parameter, those of the series with no feedback included."""
        names = self.layout.names + self.no_feedback.names
        return dict(zip(names, self.layout.priors + self.no_feedback.priors, strict=True))

    @cached_property
    def collapsible(self) -> np.ndarray:
        """Which series of `layout` can be collapsed to a few rows of the filter."""
        return collapsible(self.layout, self.panel)

    @cached_property
    def uncollapsed_likelihood(self) -> Likelihood:
        """The likelihood with a row for each series, whose gradient so covers every parameter."""
        seen = np.isfinite(self.layout.data)
        return Likelihood(self.layout, seen, np.zeros(len(seen), dtype=bool))

    @cached_property
    def _collapsed_likelihood(self) -> Likelihood:
        seen = np.isfinite(self.layout.data)
        in_state = interior_gaps(seen).any(axis=1) & self.layout.persistent
        return Likelihood(self.layout, seen, self.collapsible & ~in_state)

    def likelihood_with_errors(self, values: Vector) -> Likelihood:
        """As `likelihood_at`, with every shared error in the state, so that it is smoothed too."""
        usual = self.likelihood_at(values)
        if not self.layout.sharing.any():
            return usual
        if usual not in self._with_errors:
            seen, sharing = np.isfinite(self.layout.data), self.layout.sharing
            self._with_errors[usual] = Likelihood(
                self.layout, seen, usual.is_collapsed, errors_in_state=sharing
            )
        return self._with_errors[usual]

    @cached_property
    def _with_errors(self) -> dict[Likelihood, Likelihood]:
        return {}

    @cached_property
    def _collapsible_rows(self) -> Indices:
        return np.flatnonzero(self.collapsible)

    def likelihood_at(self, values: Vector) -> Likelihood:
        """Return the collapsed likelihood, unless a series that it collapses has no error here."""
        rows = self._collapsible_rows
        if len(rows) and self.layout.table(values)[rows, ERROR_SD].all():
            return self._collapsed_likelihood
        return self.uncollapsed_likelihood

    def log_likelihood(self, values: Vector, scales: ArrayLike | None = None) -> float:
        """Return the log-likelihood, which is −inf where the likelihood is zero or undefined."""
        if not self.error_parameters_are_valid(values):
            return -math.inf
        likelihood = self.likelihood_at(values)
        collapsed = likelihood.collapse(values, latent=self.latent_scales(scales))
        value = likelihood.value(values[likelihood.moving], collapsed)
        return self.zero_or_refusal(value, values) if isinstance(value, Failure) else value

    def unconstrained(self, values: Matrix) -> Matrix:
        """Return each row of `values` in the sampler's unconstrained coordinates."""
        priors = self.layout.prior_table
        return np.array([densities.unconstrain(priors, x) for x in np.ascontiguousarray(values)])

    def log_density(self, position: Vector) -> float:
        """Return the log of likelihood times prior, in unconstrained coordinates."""
        values, log_prior, _, _ = densities.constrain(self.layout.prior_table, position)
        if not log_prior > -math.inf:
            return -math.inf
        return log_prior + self.layout.log_dependence(values) + self.log_likelihood(values)

    @cached_property
    def limits(self) -> Matrix:
        """For each parameter, the open interval in which the errors' equations are defined."""
        layout = self.layout
        limits = np.tile([-math.inf, math.inf], (len(layout.names), 1))
        limits[layout.cells][layout.columns == ERROR_AR] = -1, 1
        limits[layout.cells][layout.columns == ERROR_SD] = -1e-300, math.inf  # an sd may be zero
        limits[layout.dated_scales] = 0, math.inf
        return limits

    def error_parameters_are_valid(self, values: Vector) -> bool:
        """Return whether the measurement errors have a distribution at these values."""
        groups, correlations = self.layout.groups, self.layout.correlations
        inside = densities.between(self.limits, values)
        return inside and not (groups.blocks and groups.root(values[correlations]) is None)

    def latent_scales(self, scales: ArrayLike | None) -> Matrix | None:
        """Check a user's scales for Student's t. Later periods than theirs have scales of 1."""
        names = self.layout.volatility.student.names
        if not names and (scales is None or not np.size(scales)):
            return None
        if scales is None:
            raise EstimationError(
                f"{self.panel.name} has Student's t, whose likelihood has no closed form. Estimate "
                "it, or give `scales` by period for each of posterior.scale_names."
            )
        return checked_scales(scales, len(names))

    @cached_property
    def no_feedback_medians(self) -> Vector:
        """The prior medians of the parameters of `no_feedback`."""
        medians = {prior: prior.quantile(0.5) for prior in set(self.no_feedback.priors)}
        return np.array([medians[prior] for prior in self.no_feedback.priors], dtype=float)

    def state_spaces(self, values: Matrix, no_feedback: Matrix, place: str = "") -> StateSpace:
        """Return the state spaces at each row of `values`. `place` begins any error."""
        layout = self.layout
        space = solve_each(layout.linearisation, values[:, : layout.deep], place)
        table = np.empty((len(values), len(self.panel.series), layout.fixed.shape[1]))
        used = np.empty(table.shape[1:], dtype=bool)
        for part, own in ((layout, values), (self.no_feedback, no_feedback)):
            table[:, part.series], used[part.series] = part.table(own), part.used
        scales = Scales(
            layout.volatility,
            scheduled=scales_of(space).scheduled,
            dated=values[:, layout.dated_scales],
            degrees=values[:, layout.degrees],
            latent=np.zeros((len(values), 0, len(layout.volatility.student.names))),
        )
        space = with_details(
            space,
            scales=scales,
            trend_origins=layout.trend_origins,
            loaded=used[:, FIRST_LOADING:],
            starts_in_period_1=layout.start == "wide",
        )
        space = replace(
            space,
            level=space.level * layout.has_level,
            loadings=table[..., FIRST_LOADING:],
            error_ar=table[..., ERROR_AR],
            error_sd=table[..., ERROR_SD],
            grouped=layout.series[layout.groups.series],
            error_correlation=layout.groups.matrix(values[:, layout.correlations]),
        )
        if not (equation := layout.factor_equation):
            return space
        parameters = values[:, layout.factor_parameters]
        B = np.array([equation.orthonormal(x).G[: layout.shocks] for x in parameters])
        gamma = equation.shared.matrix(parameters)
        return with_factors(
            space, B, gamma, layout.series[equation.sharing], layout.series[layout.correlated]
        )

    def zero_or_refusal(self, failure: Failure, values: Vector) -> float:
        """Return −inf for a bad point, but raise if the model's own values fail in the same way."""
        if failure is not Failure.UNSOLVED:
            own = np.concatenate([dynare_start_values(self.model), values[self.layout.deep :]])
            likelihood = self.likelihood_at(own)
            if likelihood.value(own[likelihood.moving], likelihood.collapse(own)) is failure:
                raise EstimationError(self.explain(failure, own))
        return -math.inf

    def explain(self, failure: Failure, values: Vector) -> str:
        """Say why the likelihood is zero at `values`, in a message that names the series."""
        space = self.state_spaces(values[None], self.no_feedback_medians).take(0)
        return explain(failure, space, self.model.name, self.panel)
