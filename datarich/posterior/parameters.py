"""Which parameters a model and a panel have, in which order, and with which priors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datarich.dynare.description import Observation
from datarich.errors import EstimationError, ModelError
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Linearisation, Model
from datarich.model.model import description_of, shock_sd_names
from datarich.panel import Panel
from datarich.panel.from_model.measurement_errors import observers
from datarich.panel.panel import factors_in, imputation_variances_in
from datarich.posterior.concepts import find_concepts
from datarich.posterior.default_priors import DefaultPriors
from datarich.posterior.families import Family, find_families
from datarich.priors import CORRELATION, SIZE, Prior, truncated
from datarich.statespace.error_groups import CORRELATION_PRIOR, ErrorGroups, find_groups
from datarich.statespace.factors import FactorEquation
from datarich.statespace.volatility import (
    Variances,
    constant_variances,
    find_variances,
    ordinary_data,
)

_SCALES = "shock_scale[", "error_scale["


@dataclass(frozen=True)
class ParameterLayout:
    """A parameter vector: θ, then `cells`, `pairs`, `dated`, `degrees` and `factor_loadings`.

    Those are the series' free cells, the errors' correlations, the scales and the degrees of
    freedom of `variances`, and the signals' parameters.

    A series' values, free or fixed, fill one row of a table whose columns are ψ, σ and a loading
    for each concept. `fixed` is that table with zeros where a parameter is free.
    """

    linearisation: Linearisation
    names: tuple[str, ...]
    priors: tuple[Prior, ...]
    deep: int  # how many parameters θ holds
    shocks: int
    concepts: tuple[str, ...]
    has_level: Vector  # by concept: 0 if its series are deviations from steady state, else 1
    series: Indices  # the panel's column for each row of the table
    data: Matrix  # (series, periods)
    presample: int
    fixed: Matrix
    fixed_values: Mapping[str, float]
    rows: Indices  # the table cell of each parameter in `cells`
    columns: Indices
    groups: ErrorGroups
    factor_equation: FactorEquation | None
    observation: Observation
    first_row: int  # which row of the data period 0 is, as the model file counts them
    clock: Vector  # by concept: the time by which its trend's slope is multiplied in period 0
    variances: Variances
    imputation_variances: (
        Matrix  # like `data`: the variance of a cell that is a guess, and otherwise zero
    )

    def with_data(self, data: Matrix) -> "ParameterLayout":
        """With other values in the same cells. `data` is (series, period)."""
        return replace(self, data=data)

    @property
    def start(self) -> str:
        return self.observation.start

    @cached_property
    def cells(self) -> slice:
        return slice(self.deep, self.deep + len(self.rows))

    @cached_property
    def pairs(self) -> slice:
        return slice(self.cells.stop, self.cells.stop + self.groups.pairs.shape[1])

    @cached_property
    def dated(self) -> slice:
        return slice(self.pairs.stop, self.pairs.stop + len(self.variances.dated_names))

    @cached_property
    def degrees(self) -> slice:
        return slice(self.dated.stop, self.dated.stop + len(self.variances.unit_names))

    @cached_property
    def factor_loadings(self) -> slice:
        return slice(self.degrees.stop, len(self.names))

    @cached_property
    def named(self) -> np.ndarray:
        """Which periods have dated scales."""
        return self.variances.places(self.data.shape[1])[0] > 0

    def error_scales(self, values: Vector, latent: Matrix | None) -> Matrix:
        """Like `data`."""
        return self.variances.of_errors(values[self.dated], latent, self.series, self.data.shape[1])

    @cached_property
    def grouped(self) -> np.ndarray:
        """Which series have errors in a group."""
        return np.isin(np.arange(len(self.fixed)), self.groups.series)

    def table(self, values: np.ndarray) -> np.ndarray:
        """The series' table at a parameter vector, or at each of several."""
        table = np.tile(self.fixed, (*values.shape[:-1], 1, 1))
        table[..., self.rows, self.columns] = values[..., self.cells]
        return table

    @cached_property
    def used(self) -> np.ndarray:
        """Which cells of the table can differ from zero."""
        return self.table(np.ones(len(self.names))) != 0

    @cached_property
    def prior_table(self) -> Matrix:
        """The priors as the kernels take them. A pooled one is normal there: see `log_pooling`."""
        plain = (
            Prior("normal", 0, p.standard_form[3]) if p.shape == "pooled" else p
            for p in self.priors
        )
        rows = [
            (densities.KINDS[p.shape], *p.standard_form, *p.support, p.log_constant) for p in plain
        ]
        return np.array(rows, dtype=float).reshape(-1, 8)

    @cached_property
    def families(self) -> list[Family]:
        return find_families(self.names, self.priors, self.deep, self.rows, self.columns)

    def log_ties(self, values: Vector) -> float:
        """What the joint priors, pooled ones and those of correlations, add to `prior_table`'s."""
        pooled = sum(family.log_pooling(values) for family in self.families if family.pooled)
        if not self.groups.blocks:
            return pooled
        if self.groups.root(values[self.pairs]) is None:
            return -math.inf
        uniform = set(self.priors[self.pairs]) == {CORRELATION_PRIOR} and not self.groups.stated
        return pooled - uniform * self.groups.log_share

    def log_prior(self, values: Vector) -> float:
        """The log prior density, whether or not the model has a solution."""
        return densities.log_prior(self.prior_table, values) + self.log_ties(values)


def build_layouts(
    model: Model,
    panel: Panel,
    priors: Mapping[str, Prior],
    states: tuple[str, ...],
    centres: Mapping[str, float],
) -> tuple[ParameterLayout, ParameterLayout]:
    """Match a panel to a model: the series of the likelihood, and then those that follow it.

    `priors` replace the stated or default ones, and `states` are what "all states" means.
    `centres` has the mean period of the cells over which each series' mean was taken.
    """
    series = list(panel.series.values())
    concepts = find_concepts(model, panel, states, centres)
    linearisation, has_level = concepts.linearisation, concepts.has_level
    defaults = DefaultPriors(model, panel, concepts)
    for i, one in enumerate(series):
        if one.role == "anchor":
            defaults.note_anchor(concepts.of_series[i][one.concepts[0]], i)
    anchors = observers(model, series)
    correlations = {
        (anchors.get(a, a), anchors.get(b, b)): stated
        for (a, b), stated in model.observation.correlations.items()
    }

    def cells_of(members: list[int]) -> Iterator[tuple[str, int, int, float | Prior | None]]:
        for row, one in enumerate(series[i] for i in members):
            # A series with no error has no persistence to estimate.
            yield f"error_ar[{one.name}]", row, 0, 0.0 if one.error_sd == 0 else one.error_ar
        for row, one in enumerate(series[i] for i in members):
            yield f"error_sd[{one.name}]", row, 1, one.error_sd
        for row, one in enumerate(series[i] for i in members):
            for text, column in concepts.of_series[members[row]].items():
                label = f"{one.name},{text}" if one.role == "information" else one.name
                yield f"loading[{label}]", row, 2 + column, one.loading

    def layout_of(
        members: list[int],
        first: Mapping[str, Prior],
        factor_equation: FactorEquation | None,
        follow: bool,
    ) -> ParameterLayout:
        chosen = [(name, priors.get(name, prior)) for name, prior in first.items()]
        fixed, fixed_values, free = np.zeros((len(members), 2 + len(has_level))), {}, []
        for name, row, column, stated in cells_of(members):
            if stated is None or isinstance(stated, Prior):
                i = members[row]
                loadings = len(concepts.of_series[i])
                prior = priors.get(name) or stated or defaults.prior(i, column, loadings)
                chosen.append((name, prior))
                free.append((row, column))
            else:
                fixed[row, column] = fixed_values[name] = stated
        groups = find_groups([series[i] for i in members], correlations)
        last = groups.priors([series[i].name for i in members])
        variances = constant_variances(len(series), len(model.shocks))
        if panel.volatility and not follow:
            variances = find_variances(panel, model.shocks, members, groups)
        # A follower has no scales, so its equation is fitted to its ordinary cells.
        data = ordinary_data(panel) if follow else panel.data.to_numpy(dtype=float)
        last |= variances.priors()
        last |= factor_equation.priors(model.shocks) if factor_equation else {}
        chosen += [(name, priors.get(name, prior)) for name, prior in last.items()]
        rows, cell_columns = np.array(free, dtype=np.int64).reshape(-1, 2).T.copy()
        return ParameterLayout(
            linearisation,
            tuple(name for name, _ in chosen),
            tuple(prior for _, prior in chosen),
            len(first),
            len(model.shocks),
            linearisation.concepts,
            has_level,
            np.array(members, dtype=np.int64),
            np.array(data.T[members], order="C"),
            panel.presample,
            fixed,
            fixed_values,
            rows,
            cell_columns,
            groups,
            factor_equation,
            model.observation,
            concepts.first_row,
            concepts.clock,
            variances,
            np.array(imputation_variances_in(panel).T[members], order="C"),
        )

    leading, following = ([i for i, x in enumerate(series) if x.follows == f] for f in (0, 1))
    if not leading:
        raise EstimationError(
            f"{panel.name} has only information series with correlated errors or no feedback, "
            "and those cannot measure the states alone. Add anchors, or write "
            'errors = "independent" for those series.'
        )
    news = factors_in(panel)
    factor_equation = (
        FactorEquation(news.factors, news.sizes, panel.presample, news.imputation_variances)
        if news
        else None
    )
    return layout_of(leading, model.priors, factor_equation, False), layout_of(
        following, {}, None, True
    )


def possible(model: Model, name: str, prior: Prior) -> Prior:
    """The prior, cut where a size would be negative, or a correlation or persistence beyond 1."""
    try:
        if name.startswith(("error_sd[", "signal[scale]", *_SCALES)) or name in shock_sd_names(
            model
        ):
            return truncated(prior, *SIZE)
        if name.startswith(("shock_dof[", "error_dof[")):
            return truncated(prior, 2.0, math.inf)
        if name.startswith(("error_ar[", "error_corr[")) or description_of(model).correlation(name):
            return truncated(prior, *CORRELATION)
    except ModelError as error:
        raise EstimationError(f"{name}: {error}") from None
    return prior
