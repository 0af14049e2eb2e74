"""Likelihood times prior on plain arrays: the posterior as the rest of the package uses it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model
from datarich.model.model import for_estimation, refuse
from datarich.panel import Panel
from datarich.panel.panel import mean_periods, stated_by
from datarich.posterior.collapsing import collapsible
from datarich.posterior.default_priors import central_values, stationary_states
from datarich.posterior.failures import explain
from datarich.posterior.parameters import build_layouts
from datarich.priors import Prior
from datarich.statespace.filter_rows import interior_gaps
from datarich.statespace.likelihood import Failure, Likelihood
from datarich.statespace.system import StateSpace, solve_each
from datarich.statespace.volatility import checked_scales

IMPROPER = (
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
            if model.loglinear and stated_by(panel):
                states = tuple(f"log({name})" for name in states)
        self.model, self.panel, self.given_priors = model, panel, dict(priors)
        self.states, self.centres = states, centres or mean_periods(panel)
        self.layout, self.no_feedback = build_layouts(
            model, panel, priors, states or (), self.centres
        )

    @cached_property
    def collapsible(self) -> np.ndarray:
        """Which series of `layout` can be collapsed to a few rows of the filter."""
        return collapsible(self.layout, self.panel)

    @cached_property
    def uncollapsed_likelihood(self) -> Likelihood:
        """With a row of the filter for each series, so that its gradient covers every parameter."""
        seen = np.isfinite(self.layout.data)
        return Likelihood(self.layout, seen, np.zeros(len(seen), dtype=bool))

    @cached_property
    def _collapsed_likelihood(self) -> Likelihood:
        seen = np.isfinite(self.layout.data)
        in_state = interior_gaps(seen).any(axis=1) & self.layout.used[:, 0]
        return Likelihood(self.layout, seen, self.collapsible & ~in_state)

    @cached_property
    def _collapsible_rows(self) -> Indices:
        return np.flatnonzero(self.collapsible)

    def likelihood_at(self, values: Vector) -> Likelihood:
        """The collapsed likelihood, unless a series that it would collapse has no error here."""
        rows = self._collapsible_rows
        if len(rows) and self.layout.table(values)[rows, 1].all():
            return self._collapsed_likelihood
        return self.uncollapsed_likelihood

    @cached_property
    def limits(self) -> Matrix:
        """For each parameter, the open interval in which the errors' equations are defined."""
        limits = np.array([[-1, 1], [-1e-300, math.inf], [-math.inf, math.inf], [0, math.inf]])
        kinds = np.full(len(self.layout.names), 2)
        kinds[self.layout.cells] = np.minimum(self.layout.columns, 2)
        kinds[self.layout.dated] = 3
        return limits[kinds]

    def errors_are_proper(self, values: Vector) -> bool:
        """Whether the measurement errors have a distribution at these values; see `IMPROPER`."""
        groups, pairs = self.layout.groups, self.layout.pairs
        inside = densities.between(self.limits, values)
        return inside and not (groups.blocks and groups.root(values[pairs]) is None)

    def latent_scales(self, scales: ArrayLike | None) -> Matrix | None:
        """A user's scales, checked. Periods after those that it has are taken to have 1."""
        names = self.layout.variances.unit_names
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
        """The stack of state spaces at each row of `values`. `place` begins any error."""
        layout = self.layout
        space = solve_each(layout.linearisation, values[:, : layout.deep], place)
        table = np.empty((len(values), len(self.panel.series), layout.fixed.shape[1]))
        used = np.empty(table.shape[1:], dtype=bool)
        for part, own in ((layout, values), (self.no_feedback, no_feedback)):
            table[:, part.series], used[part.series] = part.table(own), part.used
        factor_equation = layout.factor_equation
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
            signal=factor_equation.covariances(values[:, layout.factor_loadings])
            if factor_equation
            else space.signal,
            volatility=layout.variances or None,
            dated=values[:, layout.dated],
            degrees=values[:, layout.degrees],
            latent=np.zeros((len(values), 0, len(layout.variances.unit_names))),
        )

    def zero_or_refusal(self, failure: Failure, values: Vector) -> float:
        """−inf for a bad point, but an error if the model's own values have the flaw too."""
        if failure is not Failure.UNSOLVED:
            own = np.concatenate([central_values(self.model), values[self.layout.deep :]])
            likelihood = self.likelihood_at(own)
            if likelihood.value(own[likelihood.moving], likelihood.collapse(own)) is failure:
                raise EstimationError(self.explain(failure, own))
        return -math.inf

    def explain(self, failure: Failure, values: Vector) -> str:
        """Why the likelihood is zero at `values`, in a message that names the series."""
        space = self.state_spaces(values[None], self.no_feedback_medians).take(0)
        return explain(failure, space, self.model.name, self.panel)
