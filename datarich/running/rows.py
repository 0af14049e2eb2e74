"""What a run keeps of each chain's sweeps."""

import numpy as np

from datarich.kernels.jit import Matrix

_LEAST_SCALES = 250  # draws of the latent scales that a chain keeps, and at most twice as many


def scale_stride(draws: int) -> int:
    """Return k, a power of 2: a chain of this length keeps the latent scales of every k-th draw."""
    return 2 ** (max(draws // _LEAST_SCALES, 1).bit_length() - 1)


class Rows(dict[int, list[Matrix]]):
    """By chain, the slices of rows that its pieces of work have returned, a row for each sweep."""

    def count(self, chain: int) -> int:
        """Return how many rows a chain has."""
        return sum(map(len, self.get(chain, ())))

    def add(self, chain: int, rows: Matrix) -> None:
        """Append rows, in a new list: a checkpoint that is still to be written may hold the old."""
        self[chain] = [*self.get(chain, ()), rows]

    def add_thinned(self, chain: int, new: Matrix, done: int) -> None:
        """Append the rows of the sweeps after the first `done`, and thin all by `scale_stride`."""
        stride = scale_stride(done + len(new))
        kept = new[-done % stride :: stride]
        if done:
            old = np.concatenate(self[chain])[:: stride // scale_stride(done)]
            self[chain] = [np.concatenate([old, kept])]
        else:
            self[chain] = [kept.copy()]

    def stacked(self) -> np.ndarray:
        """Return all the rows as (chain, sweep, column). Every chain must have as many."""
        whole = np.empty((len(self), self.count(0), self[0][0].shape[1]))
        for chain in range(len(self)):
            np.concatenate(self[chain], out=whole[chain])
            self[chain] = [whole[chain]]
        return whole
