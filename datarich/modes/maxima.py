"""The local maxima that climbs from the file's starting values and from dispersed points reach."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Vector
from datarich.modes.climbing import climb
from datarich.modes.objective import Objective
from datarich.modes.polishing import Top, polish

# With no number of starts given, the search ends after so many climbs for each maximum within
# REACH of the highest, counted from the last one that went higher.
QUIET_CLIMBS, MOST_CLIMBS = 10, 100
REACH = 10.0  # log points. A climb that ends further below the highest is not polished
_TIE = 1e-6
_SAME = 0.3  # standard deviations
_TRIES = 300
_SHARE = 0.4  # of the parameters, that a start near the highest maximum draws again


@dataclass
class Found:
    """A top, and the climbs that ended there. Climb 0 is from the starting values."""

    top: Top
    climbs: list[int]
    poles: list[int]  # parameters whose priors are infinite there, so its height means nothing


def find_maxima(
    objective: Objective,
    start: Vector,
    starts: int | None,
    seed: int,
    show: Callable[[int, int], None],
) -> tuple[list[Found], int]:
    """The distinct tops, highest first, and the number of climbs.

    `show` is told of the climbs done and foreseen. Of tops that tie, as when only a parameter's
    square matters, the first found leads.
    """
    found: list[Found] = []
    last_gain, rng = 0, np.random.default_rng(seed)
    for count in range(starts or MOST_CLIMBS):
        leader = found[0] if found else None
        if leader and count % 2 == 0:
            point = _dispersed(objective, leader.top.x, _SHARE, rng)
        else:
            point = _dispersed(objective, start, 1.0 if count else 0.0, rng)
        if point is not None:
            _record(objective, found, *climb(objective, point), count)
        elif not found:
            raise EstimationError(_why_no_start(objective, start))
        last_gain = last_gain if found[0] is leader else count
        rivals = sum(one.top.height > found[0].top.height - REACH for one in found)
        total = starts or min(last_gain + 1 + QUIET_CLIMBS * min(rivals, 4), MOST_CLIMBS)
        show(count + 1, max(total, count + 1))
        if count + 1 >= total:
            break
    return found, count + 1


def _record(objective: Objective, found: list[Found], height: float, x: Vector, count: int) -> None:
    def twin(height: float, x: Vector) -> Found | None:
        for one in found:
            level = abs(height - one.top.height) < 1e-3 and one.top.flat.any()
            if level or (height < one.top.height + _TIE and one.top.distance_to(x) < _SAME):
                return one
        return None

    if count and found and not found[0].poles and height < found[0].top.height - REACH:
        return
    if (same := twin(height, x)) is None:
        top = polish(objective, x)
        if (same := twin(top.height, top.x)) is None:
            same = Found(top, [], np.flatnonzero(objective.at_poles(top.x)).tolist())
            # An earlier climb may have stopped just short of this top.
            for one in [one for one in found if top.distance_to(one.top.x) < _SAME]:
                found.remove(one)
                same.climbs += one.climbs
            rank = not same.poles, top.height
            found.insert(sum((not x.poles, x.top.height + _TIE) > rank for x in found), same)
    same.climbs.append(count)


def _dispersed(
    objective: Objective, around: Vector, share: float, rng: np.random.Generator
) -> Vector | None:
    """A point of positive density, with about a share of the parameters drawn from their priors."""
    for attempt in range(_TRIES):
        x = np.clip(around, objective.low, objective.high)
        for j in np.flatnonzero(rng.random(len(x)) < (rng.random() if attempt > 20 else share)):
            x[j] = objective.priors[j].quantile(rng.uniform(0.02, 0.98))
        if objective(x)[0] > -math.inf:
            return x
    return None


def _why_no_start(objective: Objective, start: Vector) -> str:
    posterior = objective.posterior
    # This raises a better message if the model has no solution, a unit root or a singularity.
    posterior.smooth(objective.whole(np.clip(start, objective.low, objective.high)))
    return (
        f"{posterior.model.name} on {posterior.panel.name}: the density is zero at the starting "
        f"values and at {_TRIES} other points. Give other starting values in estimated_params."
    )
