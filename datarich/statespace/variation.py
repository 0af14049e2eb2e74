"""From a stationary state space to one with trends, changing variances or another start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model.linearisation import Coefficients
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.regimes import (
    Factors,
    Form,
    with_diffuse_start,
    with_mixes,
    with_wide_start,
)
from datarich.statespace.system import mixed
from datarich.statespace.trends import Trends


class Varied(NamedTuple):
    """`pullback` takes the filter's gradients. It gives those in the plain arrays, in `Factors`,
    and in the tape's values.
    """

    stacks: tuple[Matrix, Matrix, Matrix]
    diffuse: tuple[int, float]
    pullback: Callable[[Any], tuple[Any, Factors, Vector]]


class Variation:
    """`regimes` has each period's, among the stacks that `apply` makes."""

    def __init__(self, layout: ParameterLayout, periods: int) -> None:
        self._layout, self._model = layout, layout.linearisation
        self._sets = self._model.schedule.sets_at(layout.first_row, periods)
        self.regimes: Indices = self._sets + 1 + (layout.start != "stationary")
        if layout.start == "wide":
            self.regimes[:2] = (len(self._model.schedule.sets) + np.array([2, 3]))[:periods]
        self._watched = np.unique(
            np.concatenate([self._model.lagged, *self._model.concept_variables])
        )
        self._sd = float(np.sqrt(layout.observation.start_variance))

    @classmethod
    def of(cls, layout: ParameterLayout, periods: int) -> "Variation | None":
        model = layout.linearisation
        plain = layout.start == "stationary" and not (
            model.schedule.sets or len(model.slopes.entries)
        )
        return None if plain else cls(layout, periods)

    def apply(self, values: Vector, parts: tuple[Matrix, ...], arrays: tuple[Any, ...]) -> Varied:
        """From the tape's values, (N, V, Z) and the filter's arrays, whose data it detrends."""
        layout, model, factors = self._layout, self._model, Factors(*parts)
        *plain, weights, _, data, _, segments = arrays
        slopes, trends = model.slopes.of(values)[:, 0], None
        if len(model.slopes.entries):
            trends = Trends(layout.clock, segments)
            trends.remove(slopes, weights, data)
        mixes, diffuse = model.mixes_at(values), (0, 0.0)
        form, mixes_bar, steps = Form(*(x[None] for x in plain)), np.zeros_like(mixes), []
        if len(mixes):
            form, back = with_mixes(form, mixes, len(slopes), mixes_bar)
            steps.append(back)
        if layout.start == "wide":
            second = 1 + int(self._sets[:2][-1])
            form, back = with_wide_start(form, factors, self._watched, self._sd, second)
            steps.append(back)
        elif layout.start == "diffuse":
            form, back, diffuse = with_diffuse_start(form, factors, self._watched, self._size)
            steps.append(back)

        def pullback(bars: Any) -> tuple[Any, Factors, Vector]:
            bar = Form(*(x.reshape(y.shape) for x, y in zip(bars, form, strict=False)))
            out, on_tape = Factors(*map(np.zeros_like, factors)), np.zeros(len(values))
            for back in reversed(steps):
                bar = back(bar, out)
            model.mixes.add_to(on_tape, mixes_bar)
            if trends:
                model.slopes.add_to(on_tape, trends.pullback(slopes, weights, bars[3], bars[5]))
            return (*(np.ascontiguousarray(x[0]) for x in bar), *bars[3:]), out, on_tape

        T, R, basis = (x.reshape(x.shape[0] * x.shape[1], x.shape[2]) for x in form)
        return Varied((T, R, basis), diffuse, pullback)

    def _size(self, effects: Matrix, spreads: Vector) -> float:
        """A scale for the diffuse part, from its `effects` on the concepts, and their `spreads`.

        The likelihood is the same at any scale, but for rounding. That is least between the size
        of a period's news and the size of the data.
        """
        reach = np.linalg.norm(effects, axis=1)
        seen = reach > 1e-7 * reach.max(initial=0)
        if not seen.any():
            return 1.0
        level = np.nanmax(np.abs(self._layout.data), initial=0) / reach.max()
        news = max((spreads[seen] / reach[seen]).max(), 1e-4 * level) or 1.0
        return float(np.sqrt(news * (news + level)))

    def finish(
        self,
        initial: Vector,
        innovations: Matrix,
        variables: Matrix,
        concepts: Matrix,
        at: Coefficients,
        shocks: Matrix,
    ) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """A `Path` in the terms of the plain model, given all the filter's `shocks`."""
        layout, model = self._layout, self._model
        innovations = mixed(innovations, model.mixes_at(at.values), self._sets)
        if layout.start == "wide":
            initial = np.zeros(variables.shape[1])
            initial[self._watched] = self._sd * shocks[0, -len(self._watched) :]
            concepts[0] += at.Z @ (initial - variables[0])
            variables[0] = initial
        times = layout.clock + np.arange(len(concepts))[:, None]
        return initial, innovations, variables, concepts + model.slopes.of(at.values).T * times
