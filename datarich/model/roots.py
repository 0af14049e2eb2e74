"""Search for a root of the static model from a start that may be poor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.steady import newton
from datarich.kernels.tape import forward


class System(NamedTuple):
    """The static equations on a tape, in the form that `kernels.steady` takes."""

    tape: Indices
    unknowns: Indices
    residuals: Indices
    jacobian: Indices

    def evaluate(self, values: Vector, point: Vector) -> tuple[Vector, Vector]:
        """The residuals and the Jacobian's non-zero entries."""
        values[self.unknowns] = point
        forward(self.tape, values)
        return values[self.residuals], values[self.jacobian[:, 2]]


def find_root(system: System, values: Vector, start: Vector) -> tuple[bool, Vector]:
    values[system.unknowns] = start
    return newton(*system, values), values[system.unknowns]
