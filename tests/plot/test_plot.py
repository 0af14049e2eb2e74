import io
import subprocess
import sys
import warnings
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.ticker import MaxNLocator
from scipy import stats

import datarich as dr
from datarich.errors import FitError
from datarich.plot import canvas, estimates
from datarich.plot.canvas import positions
from tests.dense import SMALL_MODEL
from tests.results.fits import ANCHORS, jittered, rich_fit, simulated, small_fit
from tests.results.looking import collisions, drawn_labels

plot = dr.plot
OF_ONE_FIT = [plot.traces, plot.smoothed_concepts, plot.error_correlations, plot.forecast]
OF_SEVERAL = [
    *(plot.priors, plot.posteriors, plot.convergence, plot.band_ratios, plot.impulse_responses),
    *(plot.smoothed_variables, plot.smoothed_shocks, plot.fitted_series, plot.moments),
    *(plot.historical_decomposition, plot.variance_decomposition, plot.variance_shares),
    *(plot.measurement_errors, plot.error_sizes, partial(plot.shock_contribution, shock="e_a")),
    partial(plot.historical_decomposition, series="gdp", bands=True),
]


@pytest.mark.parametrize("draw", OF_ONE_FIT + OF_SEVERAL, ids=lambda f: getattr(f, "__name__", ""))
def test_every_figure_has_a_caption_and_no_labels_that_collide(draw):
    figure = draw(rich_fit() if draw in OF_ONE_FIT else [small_fit(), rich_fit()])
    assert figure.caption.endswith(".")
    assert collisions(figure) == []


@pytest.mark.parametrize("limits", [(0, 1), (0.3, -0.7), (1984.5, 2019.75), (-3e-5, 1e-4)])
def test_ticks_are_those_of_matplotlib_that_lie_within_the_limits(limits):
    (ax,) = plot.lines(pd.Series([1.0, 2.0])).axes
    ax.set_ylim(limits)
    usual = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(*limits).round(12)
    inside = usual[(min(limits) <= usual) & (usual <= max(limits))]
    assert ax.get_yticks() == pytest.approx(inside)


def test_collisions_are_noticed():
    figure = plot.smoothed_shocks(small_fit())
    figure.axes[0].set_xticks([1995, 1995.1], ["one", "other"])
    assert collisions(figure) == [("one", "other")]


def test_lines_and_bands_are_the_results_on_real_dates():
    fit = small_fit()
    figure = plot.smoothed_shocks([rich_fit(), fit], "e_g")
    (ax,), result = figure.axes, fit.smoothed_shocks("e_g")[0].to_pandas()
    np.testing.assert_allclose(ax.lines[1].get_xdata(), 1990 + np.arange(40) / 4)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), result["mean"])
    outline = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert set(outline) == {*result["lower"], *result["upper"]}
    assert "90% band" in figure.caption


def test_the_bars_of_a_decomposition_add_up_to_the_data():
    fit = rich_fit()
    (ax,) = plot.historical_decomposition(fit, series="prices").axes
    x = positions(fit.panel.data.index)
    total = np.full(40, 4 * fit.state_parameters[:, fit.posterior.names.index("drift")].mean())
    outlines = [path.vertices for bars in ax.collections for path in bars.get_paths()]
    for corners in np.concatenate(outlines).reshape(-1, 5, 2):
        total[np.abs(x - corners[:4, 0].mean()).argmin()] += corners[1, 1] - corners[0, 1]
    np.testing.assert_allclose(total, fit.panel.data["prices"], atol=1e-8)


def test_a_posterior_density_has_unit_mass_and_the_draws_mean():
    x, density = plot.priors(small_fit(), "phi").axes[0].lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(x * density, x) == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize("law", [stats.uniform(), stats.halfnorm(), stats.norm()])
def test_a_density_keeps_its_height_at_a_bound_and_stays_within_it(law):
    draws = law.ppf(np.linspace(0, 1, 20_002)[1:-1])
    x, density = estimates._density(draws, law.support())
    assert law.support()[0] <= x[0] and x[-1] <= law.support()[1]
    np.testing.assert_allclose(density, law.pdf(x), atol=0.01)


def test_a_density_with_long_tails_keeps_its_mode():
    x, density = estimates._density(
        stats.cauchy.ppf(np.linspace(0, 1, 4002)[1:-1]), (-np.inf, np.inf)
    )
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    assert density.max() == pytest.approx(1 / np.pi, rel=0.12)


@pytest.mark.parametrize("count", [1, 50])
def test_a_chain_that_never_moved_has_a_spike_for_a_density(count):
    x, density = estimates._density(np.full(count, 0.3), (0, 1))
    assert np.ptp(x) < 1e-5 and np.trapezoid(density, x) == pytest.approx(1, abs=0.01)


def test_a_conditional_fan_closes_on_its_condition():
    fit = small_fit()
    result = fit.forecast(4, conditions={"rate": [3.0]})
    (ax,) = plot.forecast(fit, result, series="rate").axes
    outline = ax.collections[0].get_paths()[0].vertices
    assert outline[outline[:, 0] == 2000, 1] == pytest.approx([3, 3])
    assert np.ptp(outline[outline[:, 0] == 2000.5, 1]) > 0.5


def test_solutions_are_drawn_without_bands():
    model = small_fit().model
    solutions = {"flat": model.solve(), "steep": model.with_parameters({"kappa": 0.5}).solve()}
    (ax,) = plot.impulse_responses(solutions, "e_r", "pi").axes
    expected = solutions["steep"].irf(20).sel(shock="e_r", variable="pi")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), expected)
    assert not ax.collections
    assert collisions(plot.variance_decomposition(solutions, horizon=4)) == []
    points = plot.moments(solutions, "g").axes[0].lines[0].get_xdata()
    assert points == pytest.approx([0.5 / np.sqrt(0.75)])


def test_marginal_likelihoods_are_drawn_only_for_the_same_data():
    twin = jittered(small_fit().posterior, draws=200, seed=1, name="twin")
    assert collisions(plot.marginal_likelihoods([twin, jittered(twin.posterior, draws=200)])) == []
    with pytest.raises(FitError, match="cannot be compared"):
        plot.marginal_likelihoods([small_fit(), rich_fit()])


def test_names_are_never_mathematics_and_never_dropped():
    names = [r"$\broken{$", "_hidden", "US$ and C$"]
    frame = pd.DataFrame(np.eye(3), columns=names)
    with matplotlib.rc_context({"text.usetex": True}):
        figures = [plot.lines(dict.fromkeys(names, frame)), plot.bars(frame.set_axis(names))]
    for figure in figures:
        shown = [text.replace(r"\$", "$") for text, _ in drawn_labels(figure)]
        assert [shown.count(name) for name in names] == [2, 2, 2]


def test_130_series_with_long_names_stay_readable():
    words = "Manufacturers' NEW ORDERS for Nondefense Capital Goods Excluding Aircraft, region"
    entry = {"concept": ["y", "r"], "errors": "independent"}
    many = {f"z{i}": entry | {"long_name": f"{words} {i}"} for i in range(127)}
    fit = simulated(ANCHORS | many, draws=20, states=10)
    for draw in (plot.fitted_series, plot.error_sizes, plot.error_correlations):
        figure = draw(fit)
        assert "of 130 series" in figure.caption
        assert collisions(figure) == []
        labels = [text for text, _ in drawn_labels(figure) if "Manuf" in text]
        assert len(set(labels)) == len(labels) > 10


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (pd.period_range("2001-01", periods=18, freq="M"), "2001-"),
        (pd.period_range("1950", periods=60, freq="Y"), "1980"),
        (pd.RangeIndex(1, 61), "40"),
    ],
)
def test_the_time_axis_suits_the_data(index, label):
    figure = plot.lines(pd.DataFrame(0.5, index, list("abc")))
    assert any(text.startswith(label) for text, _ in drawn_labels(figure))
    assert collisions(figure) == []


def test_bad_requests_are_refused_by_name():
    with pytest.raises(
        FitError, match=r'"Y" is not among the variables of small.* Did you mean "y"'
    ):
        plot.smoothed_variables(small_fit(), "Y")
    with pytest.raises(FitError, match="one fit"):
        plot.traces([small_fit(), rich_fit()])
    with pytest.raises(FitError, match="Select along"):
        plot.lines(small_fit().impulse_responses())


def test_figures_show_in_a_notebook_and_leave_matplotlib_as_it_was():
    script = """
import sys, matplotlib, pandas, datarich as dr
before = dict(matplotlib.rcParams.copy())
assert dr.plot.lines(pandas.DataFrame({"a": [1, 2]}))._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
assert dict(matplotlib.rcParams.copy()) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_shock_of_size_zero_is_drawn_only_when_named():
    text = SMALL_MODEL.replace("varexo ", "varexo idle ").replace("+ e_g;", "+ e_g + idle;")
    fit = simulated(ANCHORS, text)

    def words(figure):
        return " ".join(label.get_text() for label in figure.findobj(matplotlib.text.Text))

    for figure in (
        plot.smoothed_shocks(fit),
        plot.impulse_responses(fit.model.solve()),
        plot.historical_decomposition(fit, "y"),
        plot.historical_decomposition(fit, "y", bands=True),
        plot.variance_decomposition(fit),
    ):
        assert "e_a" in words(figure) and "idle" not in words(figure)
    assert "idle" in words(plot.smoothed_shocks(fit, "idle"))


def test_a_letter_that_the_main_font_lacks_is_drawn_in_one_that_has_it(monkeypatch):
    """STIX, which comes with matplotlib, stands in for an installed font."""
    monkeypatch.setitem(canvas._STYLE, "font.family", ["sans-serif", "STIXGeneral"])
    figure = plot.lines({"the fit": pd.Series([1.0, 2.0], name="の Инфляция")})
    pdf = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph .* missing")
        figure.savefig(pdf, format="pdf")
    assert b"STIXGeneral" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


def test_no_font_is_asked_for_that_is_not_installed(caplog):
    plot.lines(pd.Series([1.0, 2.0], name="gdp")).savefig(io.BytesIO(), format="pdf")
    assert "findfont" not in caplog.text
