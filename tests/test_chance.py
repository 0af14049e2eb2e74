"""The confirmation of failures, and the tails of the z-scores that it is given."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.chance import trials
from tests.sampling.joint import LIMIT, z_scores


def run(outcomes, made):
    for trial, passes in zip(trials(), outcomes, strict=True):
        with trial:
            made.append(trial)
            assert passes


@pytest.mark.parametrize("outcomes", [[True], [False, True], [False, False, True]])
def test_the_first_run_to_pass_is_the_last(outcomes, recwarn):
    run(outcomes, made := [])
    assert len(made) == len(outcomes) == len(recwarn) + 1


def test_three_longer_and_longer_runs_confirm_a_failure():
    with pytest.warns(UserWarning, match="perhaps by chance"), pytest.raises(AssertionError):
        run([False] * 3, made := [])
    assert [trial.length for trial in made] == [1, 2, 4]
    assert len({trial.seed for trial in made}) == 3


def test_a_crash_is_never_chance(recwarn):
    with pytest.raises(ValueError, match="crash"), next(trials()):
        raise ValueError("crash")
    assert not recwarn


def autoregression(noise, persistence, rng):
    noise[1:] *= np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], noise, axis=0)


def independence_sampler(noise, persistence, rng):
    """It stays where it is with probability `persistence`."""
    moves = np.where(rng.random(noise.shape) < persistence, 0, np.arange(len(noise))[:, None])
    return np.take_along_axis(noise, np.maximum.accumulate(moves), axis=0)


@pytest.mark.parametrize("chain", [autoregression, independence_sampler])
def test_sound_chains_of_the_least_ess_fail_under_one_run_in_ten(chain):
    """A run has at most 60 parameters. Here all of them mix as badly as the worst one may."""
    rng, count, length, ess = np.random.default_rng(0), 30_000, 200, 40
    persistence = (length - ess) / (length + ess)
    z, size = z_scores(chain(rng.standard_normal((length, count)), persistence, rng))
    assert np.median(size[:count]) == pytest.approx(ess, rel=0.15)
    alarms = np.count_nonzero(np.abs(z) > LIMIT)
    upper_bound = stats.gamma.ppf(0.95, alarms + 1)  # of a Poisson mean
    assert 60 * upper_bound / count < 0.1
