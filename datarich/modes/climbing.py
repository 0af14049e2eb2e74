"""From a start to the neighbourhood of a maximum, by BFGS in coordinates with no bounds.

SciPy's line searches give up where a model has no solution. This one bisects (Lewis and Overton),
and needs only to know that such a point is too far.
"""

import math
from collections.abc import Callable

import numpy as np

from datarich.kernels.jit import Vector
from datarich.modes.objective import Objective

Function = Callable[[Vector], tuple[float, Vector]]

_MOST_STEPS, _MOST_TRIALS = 3000, 30
# A longer step would throw a parameter so near to its bound that it feels no slope back.
_LONGEST = 2.0
_PATIENCE, _GAIN = 10, 1e-4  # a climb ends when so many steps gain so little


def climb(objective: Objective, start: Vector) -> tuple[float, Vector]:
    """The height that is reached, and where."""

    def function(position: Vector) -> tuple[float, Vector]:
        x, stretch = objective.point_at(position)
        value, gradient = objective(x)
        return value, gradient * stretch if value > -math.inf else gradient

    position = objective.position_of(start)
    value, gradient = function(position)
    if value == -math.inf:
        return objective(start)[0], start
    bounded = np.isfinite(objective.low) | np.isfinite(objective.high)
    inverse, heights = None, [value]
    while len(heights) < _MOST_STEPS and gradient.any():
        direction = gradient / np.linalg.norm(gradient) if inverse is None else inverse @ gradient
        longest = _LONGEST / np.abs(direction[bounded]).max(initial=1e-12)
        length, value, after = _line_search(function, position, direction, value, gradient, longest)
        if not length:
            if inverse is None:
                break
            inverse = None
            continue
        step, change = length * direction, gradient - after
        position, gradient, bend = position + step, after, step @ change
        if bend > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
            if inverse is None:
                # Too small a guess takes BFGS far longer to correct than too large a one.
                inverse = np.eye(len(step)) * max(float(bend / (change @ change)), 0.01)
            moved = inverse @ change
            cross = np.outer(step, (1 + change @ moved / bend) * step / 2 - moved) / bend
            inverse = inverse + cross + cross.T
        heights.append(value)
        if len(heights) > _PATIENCE and value - heights[-1 - _PATIENCE] < _GAIN:
            break
    return value, objective.point_at(position)[0]


def _line_search(
    function: Function, at: Vector, direction: Vector, value: float, gradient: Vector, most: float
) -> tuple[float, float, Vector]:
    """A length that meets the weak Wolfe conditions, or else one that gains, or else zero."""
    slope, best = gradient @ direction, (0.0, value, gradient)
    length, too_far = min(1.0, most), math.inf
    for _ in range(_MOST_TRIALS):
        if not length * slope > 1e-10:
            break
        height, after = function(at + length * direction)
        if height > value + 1e-4 * length * slope:
            best = length, height, after
            if after @ direction < 0.9 * slope or length == most:
                break
        else:
            too_far = length
        length = min(2 * length, most) if too_far == math.inf else (best[0] + too_far) / 2
    return best
