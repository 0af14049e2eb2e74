"""Which parameters a model and a panel have, in which order, and with which priors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datarich.errors import EstimationError, ModelError
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Linearisation, Model
from datarich.panel import Panel, Series
from datarich.posterior.default_priors import DefaultPriors, stationary_states
from datarich.posterior.families import Family, find_families
from datarich.posterior.state_space import StateSpace, solve_each
from datarich.priors import CORRELATION, SIZE, Prior


@dataclass(frozen=True)
class Layout:
    """The parameter vector: θ, then the free persistences, error sizes and loadings.

    A series' values, free or fixed, fill one row of a table whose columns are ψ, σ and a loading
    for each concept. `fixed` is that table with zeros where a parameter is free.
    """

    linearisation: Linearisation
    names: tuple[str, ...]
    priors: tuple[Prior, ...]
    deep: int  # how many parameters θ holds
    concepts: tuple[str, ...]
    has_level: Vector  # by concept: 0 if its series are deviations from steady state, else 1
    data: Matrix  # (series, periods)
    presample: int
    fixed: Matrix
    fixed_values: Mapping[str, float]
    rows: Indices  # the table cell of each parameter after θ
    columns: Indices

    def table(self, values: Vector) -> Matrix:
        """The series' table at a parameter vector."""
        table = self.fixed.copy()
        table[self.rows, self.columns] = values[self.deep :]
        return table

    def state_spaces(self, values: Matrix, place: str = "") -> StateSpace:
        """The stack for the parameter vectors in the rows of `values`."""
        space = solve_each(self.linearisation, values[:, : self.deep], place)
        table = np.repeat(self.fixed[None], len(values), axis=0)
        table[:, self.rows, self.columns] = values[:, self.deep :]
        return replace(
            space,
            level=space.level * self.has_level,
            loadings=table[..., 2:],
            error_ar=table[..., 0],
            error_sd=table[..., 1],
            loaded=self.used[:, 2:],
        )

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
        return find_families(self.names, self.priors, self.rows, self.columns)

    def log_pooling(self, values: Vector) -> float:
        """What the pooled priors add to the log density of `prior_table`."""
        return sum(family.log_pooling(values) for family in self.families if family.pooled)

    def log_prior(self, values: Vector) -> float:
        """The log prior density, whether or not the model has a solution."""
        return densities.log_prior(self.prior_table, values) + self.log_pooling(values)


def build_layout(model: Model, panel: Panel, priors: Mapping[str, Prior]) -> Layout:
    """Match a panel's series to a model. `priors` replace the stated or default ones."""
    series = list(panel.series.values())
    states = stationary_states(model) if any(not one.concepts for one in series) else ()
    own = [_own_concepts(one, model, states) for one in series]
    columns: dict[tuple[str, bool], int] = {}
    concepts: list[str] = []
    for one, texts in zip(series, own, strict=True):
        for text in texts:
            if columns.setdefault(_key(text, one), len(concepts)) == len(concepts):
                concepts.append(text)
    linearisation = _linearise(model, panel, concepts, own)
    has_level = np.array([not demeaned for _, demeaned in columns], dtype=float)
    defaults = DefaultPriors(model, panel, linearisation, has_level)

    cells: list[tuple[str, int, int, float | Prior | None]] = []
    cells += [(f"error_ar[{one.name}]", i, 0, one.error_ar) for i, one in enumerate(series)]
    cells += [(f"error_sd[{one.name}]", i, 1, one.error_sd) for i, one in enumerate(series)]
    for i, (one, texts) in enumerate(zip(series, own, strict=True)):
        for text in texts:
            label = f"{one.name},{text}" if one.role == "information" else one.name
            column = columns[_key(text, one)]
            cells.append((f"loading[{label}]", i, 2 + column, one.loading))
            if one.role == "anchor":
                defaults.note_anchor(column, i)

    names = list(model.priors)
    chosen = [priors.get(name, model.priors[name]) for name in names]
    fixed, fixed_values, free = np.zeros((len(series), 2 + len(concepts))), {}, []
    for name, i, column, stated in cells:
        # A series with no error has no persistence to estimate.
        stated = 0.0 if column == 0 and series[i].error_sd == 0 else stated
        if stated is None or isinstance(stated, Prior):
            names.append(name)
            chosen.append(priors.get(name) or stated or defaults.prior(i, column, len(own[i])))
            free.append((i, column))
        else:
            fixed[i, column] = fixed_values[name] = stated
    cell_rows, cell_columns = np.array(free, dtype=np.int64).reshape(-1, 2).T.copy()
    return Layout(
        linearisation,
        tuple(names),
        tuple(chosen),
        len(model.priors),
        tuple(concepts),
        has_level,
        np.array(panel.data.to_numpy(dtype=float).T, order="C"),
        panel.presample,
        fixed,
        fixed_values,
        cell_rows,
        cell_columns,
    )


def possible(model: Model, name: str, prior: Prior) -> Prior:
    """The prior, cut where a size would be negative, or a correlation or persistence beyond 1."""
    try:
        if name.startswith("error_sd[") or name in model._shock_sizes:
            return prior._within(*SIZE)
        if name.startswith("error_ar[") or model._description.correlation(name):
            return prior._within(*CORRELATION)
    except ModelError as error:
        raise EstimationError(f"{name}: {error}") from None
    return prior


def _key(concept: str, series: Series) -> tuple[str, bool]:
    return "".join(concept.split()), series.demeaned


def _own_concepts(series: Series, model: Model, states: tuple[str, ...]) -> list[str]:
    concepts = series.concepts or states
    if not concepts:
        raise EstimationError(
            f'series "{series.name}" loads on all states, but {model.name} has no stationary '
            "lagged variable. Give the series a list of concepts."
        )
    texts = [_lagged(text, lag, model) for lag in range(series.lags + 1) for text in concepts]
    return list({_key(text, series): text for text in texts}.values())


def _lagged(concept: str, lag: int, model: Model) -> str:
    """The expression `concept`, `lag` periods earlier."""

    def shift(match: re.Match[str]) -> str:
        if match[1] not in model.variables and match[1] not in model.shocks:
            return match[0]
        return f"{match[1]}({int((match[2] or '0').replace(' ', '')) - lag})"

    pattern = r"(?<![\w.])([A-Za-z_]\w*)(?:\s*\(\s*([-+]?\s*\d+)\s*\))?"
    return re.sub(pattern, shift, concept) if lag else concept


def _linearise(
    model: Model, panel: Panel, concepts: list[str], own: list[list[str]]
) -> Linearisation:
    try:
        return model.linearise(tuple(model.priors), concepts)
    except ModelError:
        model.linearise(tuple(model.priors))
        # The model is sound, so find the series to blame.
        for name, texts in zip(panel.series, own, strict=True):
            try:
                model.linearise((), texts)
            except ModelError as error:
                raise EstimationError(f'{panel.name}, series "{name}": {error}') from None
        raise
