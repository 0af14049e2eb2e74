"""Local workers that go on from one pool to the next."""

import os
import time

import psutil
import pytest

import datarich as dr
from datarich.errors import ModelError
from datarich.running.workers import end_kept_workers, keeping_workers, local_pool
from tests.cli.problem import QUICK, problem, same_draws


@pytest.fixture
def workers():
    """A function that gives the workers that are alive. None may be left at the end."""
    others = set(psutil.Process().children())

    def alive():
        return set(psutil.Process().children()) - others

    yield alive
    assert not alive()


def test_two_estimations_share_workers_and_keep_their_draws(workers):
    model, panel = problem()
    panels = [panel, panel.until("1997Q4")]
    with keeping_workers():
        fits, used = [], []
        for one in panels:
            fits.append(dr.estimate(model, one, **QUICK | {"workers": 2}))
            used.append(workers())
    assert len(used[0]) == 2 and used[0] == used[1]
    for fit, one in zip(fits, panels, strict=True):
        assert same_draws(fit, dr.estimate(model, one, **QUICK))


def test_by_default_none_are_kept(workers):
    with local_pool(2):
        assert len(workers()) == 2
    assert not workers()


@pytest.mark.parametrize("error", [ModelError, KeyboardInterrupt])
def test_a_pool_that_met_an_error_is_ended(workers, error):
    with keeping_workers():
        with pytest.raises(error), local_pool(2):
            raise error
        assert not workers()


def test_a_pool_with_work_in_hand_is_ended(workers):
    with keeping_workers():
        with local_pool(2) as pool:
            pool.submit(time.sleep, 999)
        assert not workers()


def test_another_number_of_workers_or_a_call_ends_them(workers):
    with keeping_workers():
        for count in (3, 2):
            with local_pool(count):
                pass
            assert len(workers()) == count
        end_kept_workers()
        assert not workers()
        with local_pool(2) as pool:
            assert pool.submit(os.getpid).result() in {worker.pid for worker in workers()}
