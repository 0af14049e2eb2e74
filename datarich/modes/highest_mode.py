"""The search as `find_mode` runs it: with no Jacobian, and with Newton's method at the end."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Vector
from datarich.modes.laplace import (
    Laplace,
    Maximum,
    joint_density,
    log_mass,
    refine_marginal,
    scales_and_normals,
    with_precise_curvature,
)
from datarich.modes.local_modes import LocalMode
from datarich.modes.newton import Box, Expansion, refine
from datarich.modes.search import TRIES, NoStart, Search, curvature
from datarich.posterior.density import PosteriorDensity
from datarich.posterior.posterior import Posterior, density_of

# With no number of starts given, the search ends after so many starts for each mode within RIVALS
# of the highest, counted from the last one that went higher.
_STARTS_A_RIVAL, _MOST_STARTS = 15, 150
_FAILED_STARTS = 5
RIVALS = 10.0  # log points. A mode further below the highest is neither refined nor listed
_TIE = 1e-6
_SAME = 0.3  # standard deviations, within which two modes are one
_DRAWN_IN = 1.0  # and within which an optimisation with factors counts as at a known mode


@dataclass(frozen=True, eq=False)
class RefinedMode(LocalMode):
    """A local mode after Newton's method, whose result in own units is `expansion`.

    `log_density` and `log_mass` are that result's. `values`, `position` and `precision` serve the
    rest of the search, and so are taken a little inside any bound that the mode lies on.
    """

    expansion: Expansion
    poles: list[int]  # parameters whose priors are infinite here, so `log_density` means nothing
    starts: list[int]  # the optimisations that ended here. Number 0 is from the starting values

    @property
    def is_regular(self) -> bool:
        """Whether this is surely a local maximum, so that no point close by is higher."""
        return self.expansion.converged and not (self.poles or self.expansion.at_edge.any())

    def includes(self, x: Vector, position: Vector) -> bool:
        """Return whether a point, in own units and unconstrained, lies at this mode."""
        end = self.expansion
        # A bound is infinitely far in unconstrained coordinates, so own units judge who is on it.
        on_bound = (end.pinned != 0) & (np.abs(x - end.x) < _SAME * end.scale)
        return self.holds(np.where(on_bound, self.position, position), _SAME)


def find_highest(
    posterior: Posterior,
    values: Vector,
    free: Indices,
    starts: int | None,
    seed: int,
    show: Callable[[int, int], None],
) -> tuple[list[RefinedMode], int]:
    """Return the distinct modes in the parameters `free`, highest first, and the starts it took.

    The first start is at `values`. The others take turns at a draw from the prior and a point near
    the highest mode so far. `show` is given the numbers of starts done and foreseen. Of modes that
    tie, as when only a parameter's square matters, the first found leads. The `expansion` of a
    mode leaves out the normals of the factors' loadings, which are integrated out.
    """
    density = density_of(posterior)
    kind = _MarginalMaxima if density.layout.factor_equation else _Maxima
    maxima = kind(density, values, free)
    found, rng = maxima.found, np.random.default_rng(seed)
    last_gain = 0
    for number in range(starts or _MOST_STARTS):
        leader = found[0] if found else None
        with suppress(NoStart):
            maxima.optimise(number, rng)
        if not found:
            # With factors, a first maximum can fail to be one once the normals are integrated out.
            if kind is _Maxima or number + 1 >= min(starts or _FAILED_STARTS, _FAILED_STARTS):
                raise _no_start(posterior, maxima.start)
            continue
        if found[0] is not leader:
            last_gain = number
        rivals = sum(mode.log_density > found[0].log_density - RIVALS for mode in found)
        total = starts or min(last_gain + 1 + _STARTS_A_RIVAL * min(rivals, 4), _MOST_STARTS)
        show(number + 1, max(total, number + 1))
        if number + 1 >= total:
            break
    maxima.finish()
    return found, number + 1


class _Maxima:
    """The modes `found` so far in the parameters `free`, highest first."""

    def __init__(self, density: PosteriorDensity, values: Vector, free: Indices) -> None:
        likelihood = density.uncollapsed_likelihood
        collapsed = likelihood.collapse(values)
        self.search = Search(likelihood, free, collapsed, jacobian=False, joint_priors=True)
        self.box = Box(self.search.target(values), density, free)
        self.start = self.box.target.values_with(self.box.interior(values[free]))
        self.found: list[RefinedMode] = []

    def optimise(self, number: int, rng: np.random.Generator) -> None:
        """Run that start, and credit it to the mode at which it ends. A new one is refined."""
        search, box, found = self.search, self.box, self.found
        guide = found[0] if found and number % 2 == 0 else None
        known = [mode for mode in found if mode.is_regular]
        mode = search.optimise(self._point(number, guide, rng), guide, known, _SAME)
        if isinstance(mode, RefinedMode):
            mode.starts.append(number)
        elif mode and not self._is_far_below(mode.log_density):
            x = box.clip(mode.values[search.block])
            same = _same_mode(found, x, mode)
            if same is None:
                new = _refined(search, box, x)
                same = _same_mode(found, new.expansion.x, new) or _insert(found, new)
            same.starts.append(number)

    def finish(self) -> None:
        """Do whatever only the highest mode needs."""

    def _point(self, number: int, guide: LocalMode | None, rng: np.random.Generator) -> Vector:
        if guide is None:
            return self.search.dispersed(self.start, 1.0 if number else 0.0, rng)
        return self.search.near(guide, rng)

    def _is_far_below(self, log_density: float) -> bool:
        return any(not x.poles and log_density < x.log_density - RIVALS for x in self.found[:1])


class _MarginalMaxima(_Maxima):
    """The modes with the factors' normals integrated out, as `modes.laplace` does it.

    That density costs too much to search. But at given scales the joint density has modes near its
    own. So the search is of that, at the scales of the first mode, and each new mode that it finds
    is refined. A `RefinedMode` here has its position and precision in own units, with no normals.
    """

    def __init__(self, density: PosteriorDensity, values: Vector, free: Indices) -> None:
        self._scales, self._normals = scales_and_normals(density.layout)
        self._outer = np.setdiff1d(free, self._normals)
        super().__init__(density, values, self._outer)
        block, collapsed = np.setdiff1d(free, self._scales), self.search.collapsed
        self.search = Search(
            self.search.likelihood, block, collapsed, jacobian=False, joint_priors=True
        )
        self._joint = joint_density(density, values, self._outer)
        self._led_to: dict[LocalMode, RefinedMode | None] = {}  # by mode of the joint density
        self._maxima: dict[RefinedMode, Maximum] = {}
        self._among_outer = self._outer.searchsorted(self._scales)

    def optimise(self, number: int, rng: np.random.Generator) -> None:
        search, led_to = self.search, self._led_to
        guides = (joint for joint, mode in led_to.items() if mode is self.found[0])
        guide = None if number % 2 else next(guides, None)
        point = self._point(number, guide, rng)
        point[self._normals] = guide.values[self._normals] if guide else 0.0
        joint = search.optimise(point, guide, list(led_to), _DRAWN_IN)
        if joint is None:
            return
        joint = next((x for x in led_to if x.holds(joint.position, _DRAWN_IN)), joint)
        if joint not in led_to:
            mode = self._refined(joint.values)
            if not led_to:
                if mode is None:
                    return
                self.start[self._scales] = mode.values[self._scales]
                values = joint.values.copy()
                values[self._scales] = mode.values[self._scales]
                joint = search.optimise(values, joint) or joint
            led_to[joint] = mode
        if mode := led_to[joint]:
            mode.starts.append(number)

    def _refined(self, values: Vector) -> RefinedMode | None:
        """Return the mode that Newton's method reaches, or None if it is far below the highest."""
        outer, normals, box = self._outer, self._normals, self.box
        same = None

        def abandon(now: Expansion) -> bool:
            nonlocal same
            for mode in self.found:
                on_ridge = now.flat.any() and abs(now.log_density - mode.log_density) < 1e-2
                if on_ridge or (mode.is_regular and mode.holds(now.x, _DRAWN_IN)):
                    same = mode
                    return True
            return self._is_far_below(now.log_density + 2 * now.expected_gain + 2)

        first = Laplace.at(self._joint, box.clip(values[outer]), values[normals])
        if first is None:
            return None
        result = refine_marginal(box, first, self._among_outer, abandon)
        if result is None:
            return same
        new = _insert(self.found, self._mode_at(result))
        self._maxima[new] = result
        for joint, mode in self._led_to.items():
            if mode and mode not in self.found:
                self._led_to[joint] = new
        return new

    def finish(self) -> None:
        best = self.found[0]
        maximum = with_precise_curvature(self.box, self._maxima[best], self._among_outer)
        self.found[0] = replace(self._mode_at(maximum), starts=best.starts)

    def _mode_at(self, maximum: Maximum) -> RefinedMode:
        end, last = maximum
        values = self.start.copy()
        values[np.append(self._outer, self._normals)] = last.predicted(end.x)
        roots, vectors = np.linalg.eigh((end.precision + end.precision.T) / 2)
        precision = (vectors * np.abs(roots)) @ vectors.T / np.outer(end.scale, end.scale)
        mass, poles = log_mass(end, self._among_outer), self.box.poles(end.x)
        return RefinedMode(values, end.x, precision, end.log_density, mass, end, poles, [])


def _refined(search: Search, box: Box, x: Vector) -> RefinedMode:
    end = refine(box, x)
    inside = search.target(box.target.values_with(box.interior(end.x)))
    return RefinedMode(
        values=inside.values,
        position=inside.position,
        precision=curvature(inside),
        log_density=end.log_density,
        log_mass=end.log_mass,
        expansion=end,
        poles=box.poles(end.x),
        starts=[],
    )


def _same_mode(found: list[RefinedMode], x: Vector, new: LocalMode) -> RefinedMode | None:
    """Return the mode that `new`, at `x`, repeats: one there and no lower, or a ridge as high."""
    for mode in found:
        if mode.expansion.flat.any() and abs(new.log_density - mode.log_density) < 1e-3:
            return mode
        if new.log_density < mode.log_density + _TIE and mode.includes(x, new.position):
            return mode
    return None


def _insert(found: list[RefinedMode], new: RefinedMode) -> RefinedMode:
    """Put a new mode in its place by height, and return it. Those at a prior's pole come last."""
    # An earlier optimisation may have stopped just short of this mode.
    for mode in [mode for mode in found if new.includes(mode.expansion.x, mode.position)]:
        found.remove(mode)
        new.starts.extend(mode.starts)
    rank = not new.poles, new.log_density
    found.insert(sum((not mode.poles, mode.log_density + _TIE) > rank for mode in found), new)
    return new


def _no_start(posterior: Posterior, values: Vector) -> EstimationError:
    # This raises a better message if the model has no solution, a unit root or a singularity.
    posterior.smooth(values)
    return EstimationError(
        f"{posterior.model.name} on {posterior.panel.name}: the density is zero at the starting "
        f"values and at {TRIES} other points. Give other starting values in estimated_params."
    )
