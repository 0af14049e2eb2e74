"""The search as `find_mode` runs it: with no Jacobian, and with Newton's method at the end."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.newton import Box, Expansion, refine
from datarich.modes.search import TRIES, NoStart, Search, curvature
from datarich.posterior.posterior import Posterior, density_of

# With no number of starts given, the search ends after so many starts for each mode within RIVALS
# of the highest, counted from the last one that went higher.
_STARTS_A_RIVAL, _MOST_STARTS = 15, 150
RIVALS = 10.0  # log points. A mode further below the highest is neither refined nor listed
_TIE = 1e-6
_SAME = 0.3  # standard deviations, within which two modes are one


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
    tie, as when only a parameter's square matters, the first found leads.
    """
    density = density_of(posterior)
    likelihood = density.uncollapsed_likelihood
    collapsed = likelihood.collapse(values)
    search = Search(likelihood, free, collapsed, jacobian=False, joint_priors=True)
    box = Box(search.target(values), density, free)
    values = box.target.values_with(box.interior(values[free]))
    rng = np.random.default_rng(seed)
    found: list[RefinedMode] = []
    last_gain = 0
    for number in range(starts or _MOST_STARTS):
        leader = found[0] if found else None
        guide = None if number % 2 else leader
        try:
            if guide is None:
                point = search.dispersed(values, 1.0 if number else 0.0, rng)
            else:
                point = search.near(guide, rng)
        except NoStart:
            mode = None
        else:
            known = [mode for mode in found if mode.is_regular]
            mode = search.optimise(point, guide, known, _SAME)
        if mode is not None:
            _record(search, box, found, mode, number)
        if not found:
            raise _no_start(posterior, values)
        if found[0] is not leader:
            last_gain = number
        rivals = sum(mode.log_density > found[0].log_density - RIVALS for mode in found)
        total = starts or min(last_gain + 1 + _STARTS_A_RIVAL * min(rivals, 4), _MOST_STARTS)
        show(number + 1, max(total, number + 1))
        if number + 1 >= total:
            break
    return found, number + 1


def _record(
    search: Search, box: Box, found: list[RefinedMode], mode: LocalMode, start: int
) -> None:
    """Credit an optimisation to the mode at which it ended. A new one is refined and added."""
    if isinstance(mode, RefinedMode):
        mode.starts.append(start)
        return
    if found and not found[0].poles and mode.log_density < found[0].log_density - RIVALS:
        return
    x = box.clip(mode.values[search.block])
    same = _same_mode(found, x, mode)
    if same is None:
        new = _refined(search, box, x)
        same = _same_mode(found, new.expansion.x, new) or _insert(found, new)
    same.starts.append(start)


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
