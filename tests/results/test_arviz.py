"""What ArviZ makes of a fit's file, in whichever version is installed.

False alarms are under 1 in 1,000, by `tests/chance.py`. Each limit is over three sds from its
statistic's mean across four seeds.
"""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.special import logsumexp

import datarich as dr
from datarich.model import parse_model
from tests.chance import trials
from tests.cli.problem import MODEL, QUICK, SERIES, frame

az = pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The file of a fit to a panel with gaps, by seed and model."""
    data = frame()
    data.iloc[[0, 1, 17], 2] = np.nan
    panel = dr.Panel.from_frame(data, SERIES)

    @cache
    def path_of(seed, text=MODEL):
        path = tmp_path_factory.mktemp("arviz") / "fit.nc"
        options = QUICK | {"draws": 200, "warmup": 100, "seed": seed}
        dr.estimate(parse_model(text), panel, out=path, **options)
        return path

    return path_of


def test_loo_counts_periods_and_compare_prefers_the_right_model(saved):
    wrong = MODEL.replace("rho*y(-1)", "-rho*y(-1)")
    for trial in trials():
        with trial:
            files = {"right": saved(trial.seed), "wrong": saved(trial.seed, wrong)}
            opened = {name: az.from_netcdf(path) for name, path in files.items()}
            loo, values = az.loo(opened["right"]), opened["right"].log_likelihood["period"].values
            assert loo.n_data_points == 40
            unsmoothed = -(logsumexp(-values, axis=(0, 1)) - np.log(400)).sum()
            assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
                unsmoothed, abs=1
            )
            assert list(az.compare(opened).index) == ["right", "wrong"]


def test_latent_scales_give_no_densities_by_period(tmp_path):
    panel = dr.Panel.from_frame(frame(), SERIES, volatility={"shocks": "student"})
    dr.estimate(parse_model(MODEL), panel, out=tmp_path / "t.nc", **QUICK)
    densities = az.from_netcdf(tmp_path / "t.nc").log_likelihood["period"]
    assert densities.shape == (2, 20, 40) and densities.isnull().all()


def test_energy_is_the_potential_and_a_kinetic_part(saved):
    for trial in trials():
        with trial:
            fit = dr.load_fit(saved(trial.seed))
            energy = fit.stats["energy"]
            assert np.isfinite(energy).all()
            assert np.corrcoef(energy.ravel(), -fit.stats["lp"].ravel())[0, 1] > 0.3
            bfmi = az.bfmi(az.from_netcdf(saved(trial.seed)))
            bfmi = bfmi if isinstance(bfmi, np.ndarray) else bfmi["energy"].values
            assert bfmi.shape == (2,) and (bfmi > 0.3).all()


def test_new_samples_look_like_the_data_and_have_their_gaps(saved):
    for trial in trials():
        with trial:
            with xr.open_datatree(saved(trial.seed)) as tree:
                new, seen = (
                    tree["posterior_predictive"]["y2"].values,
                    tree["observed_data"]["y2"].values,
                )
            assert (np.isnan(new) == np.isnan(seen)).all()
            low, high = np.quantile(np.nanstd(new, axis=-1), [0.025, 0.975])
            assert low < np.nanstd(seen) < high < 3 * low
            assert abs(np.corrcoef(new[..., 20:].mean(axis=(0, 1)), seen[20:])[0, 1]) < 0.7


def curves_drawn(draw, opened):
    """For each panel that `draw` makes, the abscissae of each of its curves."""
    pyplot.close("all")
    draw(opened)
    panels = []
    for axes in pyplot.gcf().axes:
        curves = [line.get_xydata() for line in axes.lines]
        curves += [path.vertices for area in axes.collections for path in area.get_paths()]
        panels.append([xy[:, 0] for xy in curves if len(xy) > 20 and np.isfinite(xy).all()])
    pyplot.close("all")
    return panels


def test_its_figures_are_drawn(saved):
    path = saved(next(trials()).seed)
    opened, fit = az.from_netcdf(path), dr.load_fit(path)
    # The marginal energy and its transitions, which ArviZ centres on zero.
    energies = max(curves_drawn(az.plot_energy, opened), key=len, default=[])
    assert len(energies) >= 2
    assert all(x.min() < 0 < x.max() and np.ptp(x) > fit.stats["energy"].std() for x in energies)

    draw = getattr(az, "plot_ppc", None) or az.plot_ppc_dist
    panels = [curves for curves in curves_drawn(draw, opened) if curves]
    assert len(panels) == len(SERIES)
    for curves, (_, seen) in zip(panels, fit.panel.data.items(), strict=True):
        assert len(curves) > 10
        low, high = np.median([(x.min(), x.max()) for x in curves], axis=0)
        assert low < seen.median() < high < low + 20 * seen.std()
