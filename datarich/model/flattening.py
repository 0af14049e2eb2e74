"""Flatten part of an expression graph to tapes: lists of operations that `kernels.tape` runs."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from datarich.kernels.jit import Indices, Vector
from datarich.kernels.tape import forward
from datarich.language.graph import CONSTANT, PARAMETER, Graph


def table(rows: Iterable[Sequence[int]], width: int) -> Indices:
    """Stack rows of integers in a (rows, width) array, which keeps its width if there are none."""
    return np.array(list(rows), dtype=np.int64).reshape(-1, width)


class Program:
    """Assigns a slot in the vector `values` to each node that the `roots` depend on.

    The `inputs` are the leaves whose values will change, and take the first slots. Every other
    parameter is fixed at its value in `parameters`. A node that depends on no input is computed
    here, once, and is left off every tape.
    """

    def __init__(
        self,
        graph: Graph,
        roots: Sequence[int],
        inputs: Sequence[int],
        parameters: Mapping[str, float],
    ) -> None:
        nodes = graph.below(roots)
        self.slots = {node: slot for slot, node in enumerate(dict.fromkeys([*inputs, *nodes]))}
        self.values: Vector = np.zeros(len(self.slots))
        slots = self.slots
        varying = set(inputs)
        fixed = []
        self._rows: dict[int, tuple[int, int, int, int]] = {}
        for node in nodes:
            kind, a, b = graph.nodes[node]
            if kind == CONSTANT:
                self.values[slots[node]] = a
            elif kind == PARAMETER:
                self.values[slots[node]] = parameters[a]
            elif kind >= 0 and (a in varying or b in varying):
                varying.add(node)
                self._rows[node] = kind, slots[node], slots[a], slots[b]
            elif kind >= 0:
                fixed.append((kind, slots[node], slots[a], slots[b]))
        forward(table(fixed, 4), self.values)

    def tape(self, nodes: Iterable[int]) -> Indices:
        """Return the tape that computes these nodes. They must be in the graph's order."""
        return table((self._rows[node] for node in nodes if node in self._rows), 4)

    def locate(self, nodes: Iterable[int]) -> Indices:
        """Return the slot of each node in `values`."""
        return np.array([self.slots[node] for node in nodes], dtype=np.int64)
