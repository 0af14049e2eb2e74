"""Cut data into an old part and newer files in any way. The update is that on the whole data.

The whole data are put together here with pandas, by the rule as the manual states it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import datarich as dr
from datarich.errors import DataError
from datarich.panel.panel import factors_in, imputation_variances_in
from tests.analysis.forecasting.vintages import point_on
from tests.dense import Dense, space_at
from tests.panel.newer_data import DATES, LAYOUTS, WITH_EVERY_ROW, across, updated_panel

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
AMBIGUOUS = (
    *("too few dates to tell", "dates are ambiguous", "rows have no dates", "has one value of"),
    *("it jumps", "columns have this name", "a second table seems to start"),
)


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


class Case(NamedTuple):
    panel: dr.Panel
    old: list  # the quarterly and the monthly data of the panel
    steps: list  # for each update, its files
    whole: list  # the old data, with all that the steps gave


def a_way_to_save(rng):
    layout, dates = LAYOUTS[rng.integers(len(LAYOUTS))], list(DATES)[rng.integers(len(DATES))]
    # Along a row, bare numbers are not taken for dates.
    return layout, "periods" if layout is across and dates == "fractions" else dates


def case_of(seed, folder, **keys):
    """A file that is saved as the first was comes with no options, and any other with its own."""
    rng = np.random.default_rng(seed)
    truth, month = economy(rng), MONTHS[-30] + int(rng.integers(6))
    old = [known_until(frame, month, rng) for frame in truth]
    ways = [a_way_to_save(rng), a_way_to_save(rng)]
    files = [
        layout(frame, folder / name, dates)
        for frame, name, (layout, dates) in zip(old, "qm", ways, strict=True)
    ]
    table = {"errors": "independent", "components": 2} if seed % 3 == 0 else {"factors": 1}
    keys = {"information": table} | keys
    panel = dr.Panel.from_frame(files, SERIES, sample=["2001Q2", "last"], **keys)

    whole, steps = list(old), []
    for step in range(rng.integers(1, 3)):
        month += int(rng.choice([1, 1, 2, 3, 4, 9]))
        steps.append([])
        for k, frame in enumerate(truth):
            as_the_first = rng.random() < 0.6
            layout, dates = ways[k] if as_the_first else a_way_to_save(rng)
            known = known_until(frame, month, rng)
            newer = as_a_user_cuts_it(known, whole[k], rng, layout in WITH_EVERY_ROW)
            if newer.notna().any(axis=None):
                entry = layout(newer, folder / f"newer_{step}_{k}", dates)
                steps[-1].append(entry["path"] if as_the_first else entry)
                whole[k] = by_the_rule(whole[k], newer)
    return Case(panel, old, [step for step in steps if step], whole)


def reopened(panel):
    return dr.Panel.from_json(panel.to_json())


def outcome(seed, folder):
    """Check one case. Return None, or the error with which it was refused."""
    case = case_of(seed, folder)
    later = reopened(case.panel)
    try:
        for step in case.steps:
            later = reopened(updated_panel(later, step))
    except DataError as error:
        return error
    if not case.steps:
        return None
    exact = later.data[list(SERIES)].mask(imputation_variances_in(later)[:, : len(SERIES)] > 0)
    means = by_pandas(case.old, case.panel.data.index).mean()
    assert_allclose(exact, by_pandas(case.whole, later.data.index) - means, rtol=0, atol=1e-9)

    # Imputed values, components and factors are those of one update with the whole data.
    at_once = updated_panel(case.panel, case.whole)
    assert later.data.index.equals(at_once.data.index)
    assert_allclose(later.data, at_once.data, rtol=0, atol=1e-9)
    assert_allclose(imputation_variances_in(later), imputation_variances_in(at_once), atol=1e-9)
    if factors := factors_in(later):
        assert_allclose(factors.factors, factors_in(at_once).factors, rtol=0, atol=1e-9)
    return None


@pytest.mark.parametrize("first", range(0, 160, 40))
def test_any_cut_gives_the_whole_data_or_is_refused_with_its_cause(first, tmp_path):
    refusals = [error for seed in range(first, first + 40) if (error := outcome(seed, tmp_path))]
    for error in refusals:
        assert any(cause in str(error) for cause in AMBIGUOUS), error
    assert len(refusals) <= 12


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_an_update_is_the_smoother_on_the_whole_data_and_its_news_adds_up(seed, tmp_path):
    case = case_of(seed, tmp_path, information=None)
    later = point = point_on(case.panel, seed)
    for step in case.steps:
        earlier, later = later, dr.analysis.update(later, step)
    panel = later.posterior.panel
    variances = imputation_variances_in(panel)
    means = by_pandas(case.old, case.panel.data.index).mean()
    whole = (by_pandas(case.whole, panel.data.index) - means).mask(variances > 0, panel.data)
    space = space_at(later.posterior, point.values)
    dense = Dense(space, whole.to_numpy(), imputation_variances=variances)
    assert later.posterior.log_likelihood(point.values) == pytest.approx(dense.log_likelihood())

    table = dr.analysis.news(earlier, case.steps[-1], target="y", period=panel.data.index[-1])
    smoothed = dr.analysis.smoothed_variables(later, "y").values[0, -1]
    assert table.attrs["after"] == pytest.approx(smoothed, abs=1e-9)
    assert table["impact"].sum() == pytest.approx(smoothed - table.attrs["before"], abs=1e-9)
