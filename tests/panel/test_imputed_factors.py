"""The leading components of an update, where its last periods are incomplete."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import datarich as dr
from datarich.panel.panel import factors_in
from datarich.panel.vintages.releases import Effects, Snapshot, releases
from datarich.panel.vintages.updates import Updater
from datarich.panel.vintages.vintage import vintage_of
from tests.panel.newer_data import updated_panel
from tests.shared_errors import noisy_panel

INDEX = pd.period_range("1960Q1", periods=203, freq="Q")
WHOLE = noisy_panel(INDEX, 13, np.random.default_rng(4), holes=False).rename(columns={"i12": "y"})
FITTED = 200


def panel_of(**keys):
    return dr.Panel.from_frame(WHOLE[:FITTED], {"y": "y"}, information={"leading": 2} | keys)


def ragged(*known):
    """The data, in whose new periods only so many of the first series are known."""
    newer = WHOLE[: FITTED + len(known)].copy()
    for t, count in enumerate(known, FITTED):
        newer.iloc[t, count:12] = np.nan
    return newer


@pytest.mark.parametrize("count", [0, 3])
def test_an_imputed_component_by_least_squares(count):
    panel = panel_of(factors=count)
    fitted, update = factors_in(panel), updated_panel(panel, ragged(12, 5, 3))
    found = factors_in(update)
    assert_array_equal(found.factors[:FITTED], fitted.factors)
    assert not found.imputation_variances[: FITTED + 1].any()

    values = update.data[list(fitted.fitted.series)].to_numpy()
    h, transition = found.factors[:, count:], fitted.dynamics.transition
    replay, estimate = h[:FITTED], h[FITTED]
    # What leaving each period out of the regression on h(t−1) takes from its forecast.
    past, now = h[: FITTED - 1], h[1:FITTED]
    leverages = np.diag(past @ np.linalg.solve(past.T @ past + 3 * np.eye(2), past.T))[:, None]
    overfit = (now - past @ transition.T) * leverages / (1 - leverages)
    for t, known in ((FITTED + 1, 5), (FITTED + 2, 3)):
        partial = fitted.fitted.leading.apply(np.where(np.arange(12) < known, values, np.nan))
        first = t - FITTED
        forecasts, forecast = (
            replay[:-1] @ transition.T - overfit[first - 1 :],
            transition @ estimate,
        )
        truth, replay, estimate = h[first:FITTED], np.empty(forecasts.shape), np.empty(2)
        for j in range(2):
            regressors = np.column_stack([forecasts[:, j], partial[first:FITTED, j]])
            slopes = np.linalg.lstsq(regressors, truth[:, j])[0]
            replay[:, j], estimate[j] = regressors @ slopes, slopes @ [forecast[j], partial[t, j]]
        error = np.mean((replay - truth) ** 2, axis=0)
        assert (error < np.mean((forecasts - truth) ** 2, axis=0)).all()
        # The posterior under a standard normal prior is the estimate, with its error.
        variance = found.imputation_variances[t, count:]
        assert_allclose(h[t] / (1 + variance), estimate, atol=1e-9)
        assert_allclose(variance / (1 + variance), error, atol=1e-9)


def test_each_block_can_be_missing_alone():
    panel = panel_of(factors=4)
    found = factors_in(updated_panel(panel, ragged(3, 1)))
    assert np.isnan(found.factors[FITTED:]).tolist() == [[True] * 4 + [False] * 2, [True] * 6]
    assert_array_equal(found.imputation_variances[FITTED:] > 0, ~np.isnan(found.factors[FITTED:]))
    found = factors_in(updated_panel(panel_of(factors=1, leading=4), ragged(3)))
    assert np.isnan(found.factors[FITTED]).tolist() == [False] + [True] * 4


def test_a_revision_moves_only_its_own_period_and_the_next_factors():
    panel, revised = panel_of(factors=3), WHOLE[:FITTED].copy()
    revised.iloc[150, 2] += 0.1
    before, after = (factors_in(x).factors[1:] for x in (panel, updated_panel(panel, revised)))
    rows, columns = np.nonzero(before != after)
    assert (rows + 1).tolist() == [150] * 5 + [151] * 3
    assert columns.tolist() == [0, 1, 2, 3, 4, 0, 1, 2]


@pytest.mark.parametrize("count", [0, 3])
def test_revisions_have_the_impacts_that_each_has_alone(count):
    panel, newer = panel_of(factors=count), ragged(12, 6, 4)
    fitted = Updater(panel, len(newer))
    weights = np.random.default_rng(0).standard_normal((len(newer), count + 2))
    cells = [(FITTED, 0), (FITTED + 1, 1), (FITTED + 2, 2), (FITTED + 1, 5)]

    def snapshot(cells):
        revised = newer.copy()
        for cell in cells:
            revised.iloc[cell] += 0.01
        return Snapshot.of(fitted, vintage_of(updated_panel(panel, revised)))

    first = snapshot([])

    def impact(later):
        change = factors_in(later.panel).factors - factors_in(first.panel).factors
        return np.nansum(weights * change)

    last, zeros = snapshot(cells), np.zeros(first.panel.data.shape)
    table = releases(fitted, first, last, Effects(zeros, zeros, weights, impact(last)), True)
    assert table["series"].tolist() == ["i0", "i1", "i2", "i5"]
    assert_allclose(table["impact"], [impact(snapshot([cell])) for cell in cells], rtol=1e-6)
