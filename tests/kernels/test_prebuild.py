import numpy as np

from datarich.kernels import prebuild
from datarich.sampling.sweep import sweeper_for
from tests.dense import random_problem


def test_the_signatures_built_ahead_are_those_that_a_run_uses():
    posterior, values = random_problem(0, [])
    x = np.array([values[name] for name in posterior.names])
    posterior.score(x)
    sweeper = sweeper_for(posterior, "nuts")
    sweeper.draw_series(sweeper.first_state(x), np.random.default_rng(0))
    for number, part in enumerate(prebuild._PARTS):
        assert all(function.signatures for function in part)
        prebuild.build_part(number)
        assert all(len(function.signatures) == 1 for function in part)
