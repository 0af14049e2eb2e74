"""Cut data into an old part and newer files in any way. The update is that on the whole data.

The whole data are put together here with pandas, by the rule as the manual states it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import datarich as dr
from datarich.errors import DataError
from datarich.panel.panel import factors_in, imputation_variances_in
from tests.panel.newer_data import DATES, LAYOUTS, WITH_EVERY_ROW, updated_panel

MONTHS = pd.period_range("2001-01", "2012-12", freq="M")
GROWTH = ["log", "diff", "percent", "demean"]
SERIES = {
    "gdp": {"source": "gdp / pop", "transform": GROWTH, "concept": "y - y(-1)"},
    "gap": {"transform": ["demean"], "concept": "y"},
    "cpi": {"transform": GROWTH, "concept": "pi"},
    "rate": {"transform": ["demean"], "concept": "r", "aggregate": "last"},
    "sales": {"transform": GROWTH, "concept": "y - y(-1)", "aggregate": "sum"},
}
INFORMATION = ["info_a", "info_b", "info_c", "info_d"]
# The causes for which a newer file may be refused, where the first was not.
AMBIGUOUS = "too few dates to tell|dates are ambiguous|rows have no dates|has one value of|it jumps"


def economy(rng):
    """A quarterly and a monthly file."""

    def noise(count=MONTHS.size):
        return rng.standard_normal(count)

    def index(base, drift, sd, count=MONTHS.size):
        return base * np.exp(np.cumsum(drift + sd * noise(count)) / 100)

    common = noise()
    monthly = {"pop": index(80, 0.1, 0.02), "cpi": index(100, 0.2, 0.2)}
    monthly |= {"sales": index(500, 0.2, 1), "rate": 3 + 0.2 * noise().cumsum()}
    monthly |= {name: common + noise() for name in INFORMATION}
    quarters = MONTHS.asfreq("Q").unique()
    quarterly = {"gdp": index(900, 0.5, 0.6, len(quarters)), "gap": noise(len(quarters))}
    return [pd.DataFrame(quarterly, quarters).round(4), pd.DataFrame(monthly, MONTHS).round(4)]


def known_until(frame, month, rng):
    """The periods that have ended by a month, with some series a period late."""
    known = frame[frame.index.asfreq("M", "end") <= month].copy()
    known.iloc[-1, 1:] = known.iloc[-1, 1:].mask(rng.random(frame.shape[1] - 1) < 0.3)
    return known


def as_a_user_cuts_it(frame, held, rng, every_row):
    """Keep some rows and columns, revise some cells, and leave some blank."""
    overlap = rng.choice([0, 0, 1, 2, 5, 20, 500])
    frame = frame.iloc[max(frame.index.searchsorted(held.index[-1]) + 1 - overlap, 0) :]
    frame = frame.loc[:, rng.random(frame.shape[1]) > rng.choice([0, 0.3])]
    revised = rng.random(frame.shape) < rng.choice([0, 0.1])
    frame = (frame * (1 + 2e-4 * revised * rng.standard_normal(frame.shape))).round(4)
    frame = frame.mask(rng.random(frame.shape) < rng.choice([0, 0.05, 0.2]) / (1 + len(frame) / 20))
    if not every_row:
        frame = frame[rng.random(len(frame)) > rng.choice([0, 0, 0.1])]
    return frame


def by_the_rule(held, newer):
    whole = newer.combine_first(held)
    between = newer.isna() & newer.ffill().notna() & newer.bfill().notna()
    whole = whole.mask(between.reindex_like(whole).eq(True))
    return whole.reindex(pd.period_range(whole.index[0], whole.index[-1]))


def by_pandas(files, periods):
    """The series in their complete quarters, in some `periods`, with their means left in."""
    quarterly, monthly = files
    quarters = monthly.groupby(monthly.index.asfreq("Q"))
    sums = quarters.sum(min_count=3)
    third_months = monthly["rate"][monthly.index.month % 3 == 0]
    levels = {
        "gdp": quarterly["gdp"] / (sums["pop"] / 3),
        "cpi": sums["cpi"],
        "sales": sums["sales"],
    }
    table = 100 * np.log(pd.DataFrame(levels)).diff()
    rate = third_months.set_axis(third_months.index.asfreq("Q"))
    return pd.concat([table, quarterly["gap"], rate], axis=1)[list(SERIES)].reindex(periods)


@dataclass
class Case:
    panel: dr.Panel
    old: list
    steps: list  # for each update, the entries of its files
    whole: list
    at_once: list  # one newer file for each frequency, with all that the steps gave


def case_of(seed, folder):
    rng = np.random.default_rng(seed)
    truth, month = economy(rng), MONTHS[-30] + int(rng.integers(6))

    def way():
        return LAYOUTS[rng.integers(len(LAYOUTS))], list(DATES)[rng.integers(len(DATES))]

    def saved(frame, name, way):
        layout, dates = way
        # A row of bare numbers is not taken for dates.
        return layout(
            frame,
            folder / name,
            "periods" if layout.__name__ == "across" and dates == "fractions" else dates,
        )

    old = [known_until(frame, month, rng) for frame in truth]
    ways = [way(), way()]
    first = [saved(*x) for x in zip(old, ("q", "m"), ways, strict=True)]
    table = {"errors": "independent", "components": 2} if seed % 3 == 0 else {"factors": 1}
    panel = dr.Panel.from_frame(first, SERIES, information=table, sample=["2001Q2", "last"])

    whole, steps = list(old), []
    for step in range(rng.integers(1, 3)):
        month += int(rng.choice([1, 1, 2, 3, 4, 9]))
        steps.append([])
        for k, frame in enumerate(truth):
            same = rng.random() < 0.6
            own = ways[k] if same else way()
            known = known_until(frame, month, rng)
            newer = as_a_user_cuts_it(known, whole[k], rng, own[0] in WITH_EVERY_ROW)
            if newer.isna().all(axis=None):
                continue
            entry = saved(newer, f"newer_{step}_{k}", own)
            steps[-1].append(entry["path"] if same else entry)
            whole[k] = by_the_rule(whole[k], newer)
    return Case(panel, old, [step for step in steps if step], whole, [])


def outcome(seed, folder):
    """Check one case, and return None, or the error with which it was refused."""
    case = case_of(seed, folder)
    stored = dr.Panel.from_json(case.panel.to_json())
    try:
        later = stored
        for step in case.steps:
            later = dr.Panel.from_json(updated_panel(later, step).to_json())
    except DataError as error:
        return error
    if not case.steps:
        return None
    exact = later.data[list(SERIES)].mask(imputation_variances_in(later)[:, : len(SERIES)] > 0)
    means = by_pandas(case.old, case.panel.data.index).mean()
    assert_allclose(exact, by_pandas(case.whole, later.data.index) - means, rtol=0, atol=1e-9)

    at_once = updated_panel(case.panel, case.whole)
    assert later.data.index.equals(at_once.data.index)
    assert_allclose(later.data, at_once.data, rtol=0, atol=1e-9)
    assert_allclose(imputation_variances_in(later), imputation_variances_in(at_once), atol=1e-9)
    if factors := factors_in(later):
        assert_allclose(factors.factors, factors_in(at_once).factors, rtol=0, atol=1e-9)
    return None
