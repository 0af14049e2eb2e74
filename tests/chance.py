"""Tests whose outcome depends on the path of a Markov chain.

A seed fixes the random numbers, but rounding differs between processors, and a chain amplifies the
difference. On another machine such a test is a new random experiment, which sound code can fail.
So a failure counts only when two independent runs, longer if they can be, confirm it:

    for trial in trials():
        with trial:
            draws = sample(seed=trial.seed, draws=500 * trial.length)
            assert draws.mean() == pytest.approx(exact, abs=0.05)

If sound code fails one run with probability p, over all the block's assertions, the test's
false-alarm rate is at most p³. Each test says why its p is under 1 in 10, which puts that rate
under 1 in 1,000. A fault that a run misses with probability q is missed with at most 3 q.

To measure p, repeat a test with CHAIN_SEED=1, 2, ... in the environment, and count the warnings.
"""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

LENGTHS = (1, 2, 4)


@dataclass
class Trial:
    """One run. As a context, it holds back a failed assertion unless the run is the last."""

    seed: int
    length: int  # as a multiple of the first run's; a run that stops by itself has no use for it
    failed: bool = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind, error, traceback) -> bool:
        self.failed = isinstance(error, AssertionError)
        if not self.failed or self.length == LENGTHS[-1]:
            return False
        warnings.warn(f"seed {self.seed} failed, perhaps by chance: {error}", stacklevel=2)
        return True


def trials(seed: int = 1) -> Iterator[Trial]:
    """Runs on seeds of their own, until one passes. The first has `seed`, which is under 100."""
    seed += 1000 * int(os.environ.get("CHAIN_SEED", "0"))
    for number, length in enumerate(LENGTHS):
        yield (trial := Trial(seed + 100 * number, length))
        if not trial.failed:
            return
