"""Which parameters a model and a panel have, in which order, and with which priors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from datarich.errors import EstimationError, ModelError
from datarich.kernels import densities
from datarich.kernels.jit import Matrix, Vector
from datarich.model import Model
from datarich.model.model import description_of, shock_sd_names
from datarich.panel import Panel, Series
from datarich.panel.from_model.measurement_errors import observers
from datarich.panel.panel import factors_in, imputation_variances_in
from datarich.panel.series import in_likelihood
from datarich.posterior.collapsing import sharing_series
from datarich.posterior.concepts import Concepts, find_concepts
from datarich.posterior.default_priors import DefaultPriors, ordinary_data
from datarich.posterior.families import Family, find_families
from datarich.priors import CORRELATION, SIZE, Prior, standard_form, table_row, truncated
from datarich.statespace.error_groups import CORRELATION_PRIOR, ErrorGroups, find_groups
from datarich.statespace.factors import SCALE_NAMES, FactorEquation
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING, SystemLayout
from datarich.statespace.volatility import ScheduledScales, constant_volatility, find_volatility


@dataclass(frozen=True)
class ParameterLayout(SystemLayout):
    """A `SystemLayout` with a prior for each parameter."""

    priors: tuple[Prior, ...]
    fixed_values: Mapping[str, float]  # by name, the cells of the series' table that are fixed

    @cached_property
    def prior_table(self) -> Matrix:
        """The priors as `kernels.densities` takes them, a row each.

        A pooled prior is a normal one there, and `log_dependence` has the difference.
        """
        rows = []
        for stated in self.priors:
            pooled = stated.shape == "pooled"
            prior = Prior("normal", 0, standard_form(stated).scale) if pooled else stated
            rows.append(table_row(prior, densities.KINDS[prior.shape]))
        return np.array(rows, dtype=float).reshape(-1, 8)

    @cached_property
    def families(self) -> list[Family]:
        return find_families(self.names, self.priors, self.deep, self.rows, self.columns)

    def log_dependence(self, values: Vector) -> float:
        """Return the joint log prior less that of the independent priors in `prior_table`.

        Pooled loadings depend on each other, and correlations must make a valid matrix.
        """
        pooled = sum(family.log_pooling(values) for family in self.families if family.pooled)
        if not self.groups.blocks:
            return pooled
        if self.groups.root(values[self.correlations]) is None:
            return -math.inf
        if set(self.priors[self.correlations]) == {CORRELATION_PRIOR} and not self.groups.stated:
            return pooled - self.groups.log_share
        return pooled

    def log_prior(self, values: Vector) -> float:
        """Return the log prior density, whether or not the model has a solution."""
        return densities.log_prior(self.prior_table, values) + self.log_dependence(values)


class Layouts(NamedTuple):
    in_likelihood: ParameterLayout
    no_feedback: ParameterLayout  # the series that are drawn given the states (a cut posterior)


def build_layouts(
    model: Model,
    panel: Panel,
    priors: Mapping[str, Prior],
    states: tuple[str, ...],
    centres: Mapping[str, float],
) -> Layouts:
    """Match a panel to a model. The last three arguments are as `PosteriorDensity` has them."""
    series = list(panel.series.values())
    concepts = find_concepts(model, panel, states, centres)
    defaults = DefaultPriors(model, panel, concepts)
    for i, one in enumerate(series):
        if one.role == "anchor":
            defaults.note_anchor(concepts.of_series[i][one.concepts[0]], i)
    anchors = observers(model, series)
    correlations = {
        (anchors.get(a, a), anchors.get(b, b)): stated
        for (a, b), stated in model.observation.correlations.items()
    }
    scheduled = ScheduledScales(concepts.linearisation.schedule, concepts.first_row)

    def layout_for(members: list[int], feedback: bool) -> ParameterLayout:
        chosen = dict(model.priors) if feedback else {}
        deep = len(chosen)
        fixed = np.zeros((len(members), FIRST_LOADING + len(concepts.has_level)))
        fixed_values, free = {}, []
        for name, row, column, stated in _table_cells(series, members, concepts):
            if stated is None or isinstance(stated, Prior):
                i = members[row]
                count = len(concepts.of_series[i])
                chosen[name] = priors.get(name) or stated or defaults.prior(i, column, count)
                free.append((row, column))
            else:
                fixed[row, column] = fixed_values[name] = stated
        groups = find_groups([series[i] for i in members], correlations)
        observations = _observations(model, panel, members, groups, scheduled, feedback)
        names = [series[i].name for i in members]
        chosen |= groups.priors(names)
        chosen |= observations["volatility"].priors()
        if observations["factor_equation"]:
            chosen |= observations["factor_equation"].priors(model.shocks, names)
        rows, columns = np.array(free, dtype=np.int64).reshape(-1, 2).T.copy()
        return ParameterLayout(
            linearisation=concepts.linearisation,
            names=tuple(chosen),
            priors=tuple(priors.get(name, prior) for name, prior in chosen.items()),
            deep=deep,
            shocks=len(model.shocks),
            concepts=concepts.linearisation.concepts,
            has_level=concepts.has_level,
            trend_origins=concepts.trend_origins,
            start=model.observation.start,
            start_variance=model.observation.start_variance,
            presample=panel.presample,
            series=np.array(members, dtype=np.int64),
            fixed=fixed,
            fixed_values=fixed_values,
            rows=rows,
            columns=columns,
            groups=groups,
            **observations,
        )

    measuring = [i for i, one in enumerate(series) if in_likelihood(one)]
    others = [i for i, one in enumerate(series) if not in_likelihood(one)]
    if not measuring:
        raise EstimationError(
            f"{panel.name} has only information series with correlated errors or no feedback, "
            "and those cannot measure the states alone. Add anchors, or write "
            'errors = "independent" for those series.'
        )
    return Layouts(layout_for(measuring, feedback=True), layout_for(others, feedback=False))


def layouts_with_data(layouts: Layouts, model: Model, panel: Panel) -> Layouts:
    """Return the layouts with the data of `panel`, which has the same series and first period."""

    def with_data(layout: ParameterLayout, feedback: bool) -> ParameterLayout:
        members, scheduled = layout.series.tolist(), layout.volatility.scheduled
        observations = _observations(model, panel, members, layout.groups, scheduled, feedback)
        return replace(layout, **observations)

    return Layouts(with_data(layouts.in_likelihood, True), with_data(layouts.no_feedback, False))


def _observations(
    model: Model,
    panel: Panel,
    members: list[int],
    groups: ErrorGroups,
    scheduled: ScheduledScales,
    feedback: bool,
) -> dict[str, Any]:
    """Return the fields of a layout that depend on the data, for the series `members`."""
    factors, equation = factors_in(panel), None
    if feedback:
        data = panel.data.to_numpy(dtype=float)
        volatility = find_volatility(panel, model.shocks, members, groups)
        if factors:
            series = list(panel.series.values())
            equation = FactorEquation(
                factors.factors,
                factors.sizes,
                panel.presample,
                len(model.shocks),
                factors.imputation_variances,
                factors.dynamics,
                sharing_series([series[i] for i in members] if factors.shared else []),
            )
    else:
        # Such a series has no scales, so its equation is fitted to its ordinary periods.
        data = ordinary_data(panel)
        volatility = constant_volatility(len(panel.series), len(model.shocks))
    return {
        "data": np.array(data.T[members], order="C"),
        "imputation_variances": np.array(imputation_variances_in(panel).T[members], order="C"),
        "volatility": replace(volatility, scheduled=scheduled),
        "factor_equation": equation,
    }


def _table_cells(
    series: Sequence[Series], members: list[int], concepts: Concepts
) -> Iterator[tuple[str, int, int, float | Prior | None]]:
    """Yield the name, row and column of each cell of the table, and what the panel says of it."""
    own = [series[i] for i in members]
    for row, one in enumerate(own):
        # A series with no error has no persistence to estimate.
        yield f"error_ar[{one.name}]", row, ERROR_AR, 0.0 if one.error_sd == 0 else one.error_ar
    for row, one in enumerate(own):
        yield f"error_sd[{one.name}]", row, ERROR_SD, one.error_sd
    for row, one in enumerate(own):
        for text, concept in concepts.of_series[members[row]].items():
            label = f"{one.name},{text}" if one.role == "information" else one.name
            yield f"loading[{label}]", row, FIRST_LOADING + concept, one.loading


def truncated_to_domain(model: Model, name: str, prior: Prior) -> Prior:
    """Return the prior truncated to the values that the parameter can take."""
    sizes = "error_sd[", "shock_scale[", "error_scale[", *SCALE_NAMES
    try:
        if name.startswith(sizes) or name in shock_sd_names(model):
            return truncated(prior, *SIZE)
        if name.startswith(("shock_dof[", "error_dof[")):
            return truncated(prior, 2.0, math.inf)
        if name.startswith(("error_ar[", "error_corr[")) or description_of(model).correlation(name):
            return truncated(prior, *CORRELATION)
    except ModelError as error:
        raise EstimationError(f"{name}: {error}") from None
    return prior
