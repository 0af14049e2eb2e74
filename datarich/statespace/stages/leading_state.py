"""The stage that carries the leading components past their last value, as a state."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import SystemLayout
from datarich.statespace.stages.stacks import Enlargement, Stack
from datarich.statespace.stages.stage import Arrays, Problem, Stage


class _Projected(NamedTuple):
    enlargement: Enlargement
    G: Matrix
    scales: np.ndarray  # of the shocks ζ, (form, shock, 1)
    on_shocks: list[np.ndarray]  # the columns of R and of `basis` for ζ, before the change


class ProjectLeadingComponents(Stage[_Projected]):
    """Let h follow its fitted dynamics in the periods after its last value, as in a forecast.

    The shocks ζ = (ε, v) are standard normal, and z = G'ζ has the part H'ζ for h(t−1), where H is
    some of G's orthonormal columns. In those periods ζ is replaced by ζ + H (h(t−1) − H'ζ). That
    puts the state in the place of H'ζ, and leaves the distribution of ζ given z as it was. The same
    ζ gives s(t), which moves h(t). The filter's ζ are scaled, so each such period that has scales of
    its own gets a form of its own.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool(layout.factor_equation and layout.factor_equation.first_projected)

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        assert layout.factor_equation and layout.factor_equation.first_projected
        periods = np.arange(layout.periods)
        is_later = periods >= layout.factor_equation.first_projected
        kinds = np.column_stack(
            [is_later * (1 + required.separate_periods * periods), required.forms]
        )
        # The first form stays on top, since it gives the state's start.
        kinds = np.vstack([[0, 0], kinds])
        _, examples, numbers = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        required.copied_forms = [(int(kinds[i, 1]), int(i) - 1) for i in examples]
        required.forms = numbers[1:]

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.rows
        assert (
            (equation := layout.factor_equation) and equation.dynamics and equation.first_projected
        )
        self._dynamics, self._first = equation.dynamics, equation.first_projected
        self._surprises, self._model_shocks = equation.surprises, layout.shocks
        self._forms = [form for form, _ in rows.copied_forms]
        later = [period for _, period in rows.copied_forms if period >= self._first]
        self._later = slice(len(self._forms) - len(later), None)
        self._segments = np.searchsorted(rows.segment_starts, later, "right") - 1
        count, self._size = layout.shocks + len(equation.sizes), len(self._dynamics.transition)
        self._shocks, self._residuals = np.split(
            rows.measured_shocks[: count + self._size], [count]
        )

    def _parts(self, stack: Stack) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return views of the later forms' columns for h and for the shocks: T and R, then `basis`."""
        T, R, basis = (x[self._later] for x in stack)
        states = T.shape[1]
        h = slice(states - self._size, states)
        return [(T[..., h], R), (basis[..., h], basis[..., states:])]

    def apply(self, arrays: Arrays) -> _Projected:
        given, G, dynamics = Stack.of(arrays), arrays.factor_loadings, self._dynamics
        enlargement = Enlargement(given, self._forms, states=self._size, shocks=0)
        stack = enlargement.apply(given)
        scales = np.ones((len(self._segments), len(G), 1))
        if len(arrays.scales):
            scales[:, : self._model_shocks, 0] = arrays.scales[self._segments, : self._model_shocks]
        S, H = np.hsplit(G, [self._surprises])
        before = []
        for on_h, on_shocks in self._parts(stack):
            before.append(on_shocks[..., self._shocks])
            on_h[:] = before[-1] @ (H * scales)
            on_shocks[..., self._shocks] -= on_h @ (H / scales).mT

        h = slice(-self._size, None)
        stack.R[:, h, self._residuals] = np.eye(self._size)
        stack.T[self._later, h, h] = dynamics.transition
        stack.R[self._later, h, self._shocks] = dynamics.impact @ (S / scales).mT
        stack.R[self._later, h, self._residuals] = dynamics.residual_root
        stack.put(arrays)
        return _Projected(enlargement, G, scales, before)

    def pullback(self, saved: _Projected, gradient: Arrays) -> None:
        stack, (enlargement, G, scales, before) = Stack.of(gradient), saved
        s, h = slice(self._surprises), slice(self._surprises, None)
        # The gradients in G times the scales, and in G over them.
        grad_times, grad_over = np.zeros((2, len(scales), *G.shape))
        grad_impact = stack.R[self._later, -self._size :, self._shocks]
        grad_over[..., s] = grad_impact.mT @ self._dynamics.impact
        for on_shocks, (grad_h, grad_shocks) in zip(before, self._parts(stack), strict=True):
            grad_after = grad_shocks[..., self._shocks]
            grad_h = grad_h - grad_after @ (G[:, h] / scales)
            grad_over[..., h] -= grad_after.mT @ on_shocks @ (G[:, h] * scales)
            grad_times[..., h] += on_shocks.mT @ grad_h
            grad_shocks[..., self._shocks] += grad_h @ (G[:, h] * scales).mT
        gradient.add("factor_loadings", (grad_times * scales + grad_over / scales).sum(axis=0))
        if len(gradient.scales):
            grad_scales = np.vecdot(grad_times - grad_over / scales**2, G)
            shocks = slice(self._model_shocks)
            gradient.scales[self._segments, shocks] += grad_scales[:, shocks]
        enlargement.pullback(stack).put(gradient)

    def true_shocks(self, saved: _Projected, shocks: Matrix, states: Matrix) -> Matrix:
        """Return the filter's unscaled shocks (period, shock) after the replacement.

        `states` (period, state) start in the period before the sample.
        """
        H, start = saved.G[:, self._surprises :], saved.enlargement.states_before
        leading = states[self._first : -1, start : start + self._size]
        shocks = shocks.copy()
        shocks[self._first :, self._shocks] += (
            leading - shocks[self._first :, self._shocks] @ H
        ) @ H.T
        return shocks
