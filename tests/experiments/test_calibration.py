from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.experiments.scripts import TINY, page_in, pretend, script

study = script("calibration")


def test_thinning_takes_evenly_from_every_chain():
    kept = study.thinned(np.arange(3 * 330).reshape(3, 330, 1))[:, 0]
    assert list(np.bincount(kept // 330)) == [33] * 3 and set(np.diff(kept)) == {10}


def test_the_range_is_that_of_every_placing_of_the_unknown_ranks():
    counts = np.array([3, 9, 5, 4, 6])
    placings = combinations_with_replacement(range(5), 4)
    every = [stats.chisquare(counts + np.bincount(x, minlength=5))[0] for x in placings]
    assert study.chi_squared_range(counts, 4) == pytest.approx((min(every), max(every)))


@pytest.mark.parametrize(
    ("ranks", "unknown", "verdict"),
    [
        (range(100), 0, "no fault"),
        (range(100), 3, "no fault"),
        (range(100), 30, "undecided"),  # dropping the short fits would pass this
        ([0] * 100, 30, "ranks of a are not uniform"),
        (range(0, 100, 5), 0, "decides nothing"),
    ],
)
def test_the_verdict_holds_whatever_the_unknown_ranks_are(ranks, unknown, verdict):
    rows = pd.DataFrame({"name": "a", "rank": ranks})
    assert verdict in study.findings({"ranks": rows, "fits": rows}, unknown)[-1]


def test_a_short_run_tests_nothing_until_fits_converge(tmp_path):
    study.run(tmp_path, replications=3, **TINY)
    assert "0 of the 3 fits meet" in page_in(tmp_path) and "p-values" not in page_in(tmp_path)
    ranks = pd.read_csv(tmp_path / "ranks.csv")["rank"]
    assert len(ranks) == 3 * 12 and ranks.between(0, 99).all()
    pretend(tmp_path, ["1_three_equations"])
    study.run(tmp_path, resume=True)
    assert "Over 3 replications the least of 12 p-values is between" in page_in(tmp_path)
