"""The leading components, and the factors beside them, against plain SVD and least squares."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import datarich as dr
from datarich.errors import PanelError
from datarich.panel.factors.leading import fit_dynamics
from datarich.panel.panel import factors_in
from datarich.panel.replaced_data import with_data
from tests.shared_errors import noisy_panel

INDEX = pd.period_range("1980Q1", periods=120, freq="Q")
ANCHOR = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(120)}, INDEX)


def panel_of(x, volatility=None, **keys):
    return dr.Panel.from_frame(
        ANCHOR[: len(x)], {"y": "y"}, information={"data": x} | keys, volatility=volatility
    )


def some_series(count=20, holes=False, seed=1):
    return noisy_panel(INDEX, count, np.random.default_rng(seed), holes)


def blocks(fitted):
    return np.hsplit(fitted.factors, [fitted.factors.shape[1] - fitted.leading])


def whitened(x, rows):
    """The orthogonal factor of the polar decomposition of x[rows], continued to the other rows."""
    _, sizes, right = np.linalg.svd(x[rows], full_matrices=False)
    return x @ right.T / sizes @ right * np.sqrt(len(x[rows]))


def assert_unit_moments(fitted):
    """z(t) = (s(t), h(t−1)) has second moments I, each over the periods that have it."""
    s, h = blocks(fitted)
    z = np.ma.masked_invalid(np.hstack([s[1:], h[:-1]]))
    assert_allclose((z[:, :, None] * z[:, None]).mean(axis=0), np.eye(z.shape[1]), atol=1e-9)
    for block in (s, h):
        assert_array_equal(np.isnan(block), np.isnan(block[:, :1]) & np.ones(block.shape, bool))


def test_both_blocks_by_svd_and_least_squares():
    x = some_series().copy()
    x.iloc[50, 3] = 40
    x["twin"] = 2 * x["i0"]
    standardised = ((x - x.mean()) / x.std(ddof=0)).to_numpy()
    assert standardised.max() > 8
    capped = standardised.clip(-4, 4)
    alike = np.corrcoef(capped.T) ** 8
    shares = np.ones(21)
    for _ in range(30):
        shares /= np.where(alike > 1e-3, alike, 0) @ shares
    assert shares[0] == pytest.approx(0.5, abs=0.1)
    weighted = (capped - capped.mean(axis=0)) * np.sqrt(shares)
    h = whitened(np.linalg.svd(weighted, full_matrices=False).U[:, :3], slice(-1))
    s = factors_in(panel_of(x, factors=4, leading=0)).factors[1:]
    s = whitened(s - h[:-1] @ np.linalg.lstsq(h[:-1], s)[0], slice(None))

    fitted = factors_in(panel_of(x, factors=4, leading=3))
    ours_s, ours_h = blocks(fitted)
    assert_allclose(ours_h, h * np.sign(ours_h[0] * h[0]), atol=1e-8)
    assert_allclose(ours_s[1:], s, atol=1e-8)
    innovations = fitted.fitted.innovations(panel_of(x).data[list(x)].to_numpy())[1:]
    assert_allclose(fitted.correlations, np.corrcoef(innovations.T, s.T)[:21, 21:], atol=1e-8)
    assert fitted.sizes[:4].sum() == pytest.approx(1)
    variances = np.linalg.svd(weighted, compute_uv=False) ** 2
    beyond = variances[:3] - variances[3]
    assert_allclose(fitted.sizes[4:], beyond / beyond.sum(), atol=0.005)

    # A ridge of 3 is 3 more periods' worth of observations of zero.
    regressors = np.vstack([np.hstack([ours_h[:-1], s]), np.sqrt(3) * np.eye(7)])
    outcomes = np.vstack([ours_h[1:], np.zeros((7, 3))])
    slopes = np.linalg.lstsq(regressors, outcomes)[0]
    residuals = (outcomes - regressors @ slopes)[:119]
    dynamics = fitted.dynamics
    assert_allclose(np.hstack([dynamics.transition, dynamics.impact]), slopes.T, atol=1e-8)
    root = dynamics.residual_root
    assert_allclose([root @ root, root @ root.T], [residuals.T @ residuals / 119] * 2, atol=1e-8)


def test_a_table_s_components_lead_in_their_own_order():
    """They are uncorrelated and standardised, so their own principal components would be tied."""
    panel = panel_of(some_series(), components=6, leading=2)
    _, h = blocks(factors_in(panel))
    first = panel.data[["PC1", "PC2"]].to_numpy()
    assert np.diag(np.corrcoef(h.T, first.T)[:2, 2:]).min() > 0.999
    same = with_data(panel, panel.data.to_numpy()), panel.until(INDEX[-1])
    for other in same:
        assert_allclose(factors_in(other).factors, factors_in(panel).factors, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_any_panel_gives_unit_moments_and_stable_dynamics(seed):
    rng = np.random.default_rng(seed)
    periods, count = rng.integers(20, 60), rng.integers(1, 25)
    x = some_series(count, seed=seed)[:periods].copy()
    if seed % 3 == 0:
        x = x.cumsum()
    if seed % 2:
        x.iloc[periods // 2] = np.nan
        x.iloc[-2:, 1:] = x.iloc[:3, 2::2] = np.nan
    volatility = {"shocks": "student"} if seed % 4 < 2 else None
    keys = {"factors": 0} if seed % 5 == 0 else {"leading": int(min(8, count, periods // 6))}
    panel = panel_of(x, volatility, **keys)
    fitted = factors_in(panel)
    assert 1 <= fitted.leading <= min(8, count, periods // 6)
    assert_unit_moments(fitted)
    assert np.abs(np.linalg.eigvals(fitted.dynamics.transition)).max() < 1
    assert np.isfinite(fitted.dynamics.residual_root).all() and (fitted.sizes > 0).all()
    values = panel.data[list(fitted.fitted.series)].to_numpy()
    for other in (pickle.loads(pickle.dumps(panel)), dr.Panel.from_json(panel.to_json())):
        assert other.to_json() == panel.to_json()
        mapped = factors_in(other).fitted.factors(values, values)
        assert_array_equal(mapped[:, -fitted.leading :], blocks(fitted)[1])


def test_an_explosive_transition_is_made_stable():
    h = 1.1 ** np.arange(60.0)[:, None]
    assert fit_dynamics(np.empty((60, 0)), h).transition.item() == pytest.approx(0.99)


def test_a_count_that_was_not_stated_gives_way():
    x = some_series(60)[:25]
    fitted = factors_in(panel_of(x, leading=22))
    assert fitted.leading == 22 and 23 <= fitted.factors.shape[1] <= 24
    assert_unit_moments(fitted)
    with pytest.raises(PanelError, match="`leading` is 15 and `factors` is 15, but 60 series"):
        panel_of(x, factors=15, leading=15)
    assert_unit_moments(
        factors_in(panel_of(some_series(60), factors=15, leading=15).until("1986Q1"))
    )


def test_a_series_that_is_another_s_lag():
    """The ridge leaves it an innovation, which last period's components span."""
    x = pd.DataFrame(np.random.default_rng(3).uniform(size=(121, 1)), columns=["a"])
    x = x.assign(b=x["a"].shift())[1:].set_axis(INDEX)
    assert_unit_moments(factors_in(panel_of(x, leading=2)))


@pytest.mark.parametrize("keys", [{"leading": 8}, {"factors": 0}, {}])
def test_the_pullback_matches_differences(keys):
    x = some_series(10, holes=True)
    x.iloc[100, 5] = 40  # beyond the cap
    panel = panel_of(x, **keys)
    fitted, rng = factors_in(panel).fitted, np.random.default_rng(0)
    values = panel.data[list(fitted.series)].to_numpy()
    weights = rng.standard_normal(factors_in(panel).factors.shape)
    step = 1e-6 * rng.standard_normal(values.shape)

    def slope(values, step):
        up, down = (fitted.factors(one, one) for one in (values + step, values - step))
        return np.nansum(weights * (up - down)) / 2

    assert np.sum(fitted.pullback(values, weights)[1] * step) == pytest.approx(slope(values, step))

    # A change in the values is a change in their innovations, where all have one.
    values = values.clip(-3, 3)
    step[np.isnan(fitted.innovations(values))] = 0
    change = np.nan_to_num(fitted.innovations(values + step) - fitted.innovations(values))
    on_innovations, _ = fitted.pullback(values, weights)
    assert np.sum(on_innovations * change) == pytest.approx(slope(values, step))
