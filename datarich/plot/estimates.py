"""Priors, posteriors, the chains behind them, and what differs between fits."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter1d

from datarich.analysis.unconverged import provisional
from datarich.errors import FitError
from datarich.plot import canvas
from datarich.plot.canvas import COLOURS, GREY, Chart, styled
from datarich.plot.marks import MARKERS, grid_shape, intervals
from datarich.results.comparison import as_fits, compare, one_fit
from datarich.results.fit import Fit
from datarich.results.what_to_show import choose
from datarich.results.wording import Names, long_names, sentences
from datarich.sampling.diagnostics import LEAST_ESS, MOST_RHAT
from datarich.sampling.sample import chains_of

_TRACE_POINTS = 300


@styled
def priors(fits: Any, parameters: Names = None) -> Chart:
    """Each parameter's prior density against its posterior."""
    fits = as_fits(fits)
    names, left_out = _parameters(fits, parameters, 40)
    legend: dict[str, Any] = {"Prior": Patch(facecolor="#dddddd", edgecolor=GREY, linewidth=0.6)}
    for i, label in enumerate(fits):
        legend[f"Posterior, {label}"] = Line2D([], [], **canvas.line_style(i))
    titles = list(long_names(fits, "parameters", names).values())
    figure, axes = canvas.panels(titles, 4, 0.75, legend=legend, gap=0.36)
    differ = False
    stated = [fit.posterior.priors | fit.posterior.follower_priors for fit in fits.values()]
    for ax, name in zip(axes, names, strict=True):
        own = {i: fit for i, fit in enumerate(fits.values()) if name in stated[i]}
        draws = {i: _draws_of(fit, name).ravel() for i, fit in own.items()}
        before = [stated[i][name] for i in own]
        ends = np.concatenate([np.quantile(x, [0.001, 0.999]) for x in draws.values()])
        # Room for the prior, but not so much that the posterior becomes a spike.
        reach = 2 * np.ptp(ends) or math.inf
        wide = np.clip(before[0].quantile([0.02, 0.95]), ends.min() - reach, ends.max() + reach)
        low, high = min(ends.min(), wide[0]), max(ends.max(), wide[1])
        grid = np.linspace(low - 0.04 * (high - low), high + 0.04 * (high - low), 160)
        top = 0.0
        for i, x in draws.items():
            places, density = _density(x, stated[i][name].support)
            ax.plot(places, density, **canvas.line_style(i))
            top = max(top, density.max())
        for prior in dict.fromkeys(before):
            density = np.exp(prior.logpdf(grid))
            ax.fill_between(grid, density, facecolor="#dddddd", edgecolor=GREY, linewidth=0.5)
            top = max(top, min(density.max(), 1.6 * top))
        differ |= len(set(before)) > 1
        ax.set(xlim=(grid[0], grid[-1]), ylim=(0, 1.05 * top), yticks=[])
        ax.spines["left"].set_visible(False)
    figure.caption = sentences(
        "Prior and posterior densities. A posterior is a kernel estimate from all the draws. A "
        "prior is drawn within its bounds, before determinacy is imposed.",
        "Where the fits' priors differ, each is drawn." * differ,
        left_out,
        provisional(fits),
    )
    return figure


def _density(x: np.ndarray, support: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """A binned Gaussian kernel estimate with Silverman's width, reflected at the bounds."""
    spread = min(x.std(), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.34) or x.std()
    width = max(1.06 * spread * len(x) ** -0.2, 1e-6 * abs(x[0]), 1e-12)
    low, high = np.clip(np.quantile(x, [0.0005, 0.9995]) + np.array([-3, 3]) * width, *support)
    counts, edges = np.histogram(x, 100, (low, high))
    step = edges[1] - edges[0]
    density = gaussian_filter1d(counts / len(x) / step, width / step, mode="reflect")
    return edges[:-1] + step / 2, density


def posteriors(fits: Any, parameters: Names = None) -> Chart:
    """Posterior means and intervals side by side, on the scale of the first fit's posterior."""
    fits = as_fits(fits)
    names, left_out = _parameters(fits, parameters, 40)
    tables = {label: fit._summary.reindex(names) for label, fit in fits.items()}
    base = pd.concat(tables.values()).groupby(level=0, sort=False).first()
    scaled = {
        label: table[["mean", "q05", "q95"]]
        .sub(base["mean"], axis=0)
        .div(base["sd"], axis=0)
        .set_axis(["mean", "lower", "upper"], axis=1)
        for label, table in tables.items()
    }
    caption = sentences(
        "Posterior means and 90% intervals (the 5% and 95% quantiles of all the draws). Each "
        "parameter is centred and scaled by its posterior in the first fit that estimates it.",
        left_out,
        provisional(fits),
    )
    xlabel = f"Posterior standard deviations from the mean of {next(iter(fits))}"
    rows = long_names(fits, "parameters", names)
    return intervals({"": scaled}, rows, caption, xlabel=xlabel, reference=0)


@styled
def traces(fit: Any, parameters: Names = None) -> Chart:
    """The draws in order, a colour a chain. By default, of the parameters that mix worst."""
    label, fit = one_fit(fit)
    fits, table = {label: fit}, _sampled(fit)
    names = _parameters(fits, parameters, 0)[0] if parameters is not None else _worst(table, 5)
    series = [_draws_of(fit, name) for name in names]
    titles = list(long_names(fits, "parameters", names).values())
    if parameters is None and "lp" in fit.stats:
        series, titles = [fit.stats["lp"], *series], ["Log posterior density", *titles]
    chains, length, count = fit.draws.shape
    shown, step = min(chains, len(COLOURS)), math.ceil(length / _TRACE_POINTS)
    legend = {f"Chain {i + 1}": Line2D([], [], color=COLOURS[i]) for i in range(shown)}
    figure, axes = canvas.panels(
        titles, *grid_shape(len(titles)), title=label, legend=legend, xlabel="Draw after warm-up"
    )
    index = pd.Index(np.arange(1, length + 1)[::step])
    for ax, draws in zip(axes, series, strict=True):
        # A follower's parameter has fewer draws, which are evenly spread.
        draws = draws[:, (index - 1) * draws.shape[1] // length]
        for i in range(shown):
            dot = "." if length < 20 else ""
            ax.plot(index, draws[i], color=COLOURS[i], lw=0.5, alpha=0.75, marker=dot)
        canvas.mark_time(ax, [index])
    figure.caption = sentences(
        f"The chains of {label}" + (f", one draw in {step}." if step > 1 else "."),
        f"Shown: the {len(names)} of {count:,} parameters with the worst R-hat or effective sample "
        "size. In Python, the argument parameters= picks others." * (len(names) < count)
        if parameters is None
        else "",
        f"The first {shown} of {chains} chains are drawn." * (shown < chains),
    )
    return figure


def _sampled(fit: Fit) -> pd.DataFrame:
    """The summary of the parameters that the verdict is on, which leaves out any followers'."""
    return fit._summary.iloc[: len(fit.posterior.names)]


def _worst(table: pd.DataFrame, count: int) -> list[str]:
    rank = np.fmin(table["rhat"].rank(ascending=False), table["ess"].rank() + 0.5)
    return list(rank.sort_values(kind="stable").index[:count])


@styled
def convergence(fits: Any) -> Chart:
    """Every parameter's R-hat against its effective sample size."""
    fits = as_fits(fits)
    tables = {
        label: _sampled(fit)[["ess", "rhat"]].assign(
            ess=_sampled(fit)[["ess", "ess_tail"]].min(axis=1)
        )
        for label, fit in fits.items()
    }
    if not any(np.isfinite(table).all(axis=1).any() for table in tables.values()):
        raise FitError("the chains are too short for R-hat and effective sample sizes. Draw more.")
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "linestyle": ""}
        for i in range(len(fits))
    ]
    legend = {label: Line2D([], [], ms=4, **s) for label, s in zip(fits, styles, strict=True)}
    figure, (ax,) = canvas.panels(
        [""], 1, 2.2, legend=legend, xlabel="Effective sample size", ylabel="R-hat"
    )
    for table, style in zip(tables.values(), styles, strict=True):
        many = len(table) > 500
        ax.plot(*table.to_numpy().T, ms=2 if many else 4, alpha=0.6, rasterized=many, **style)
    ax.axhline(MOST_RHAT, color=GREY, linewidth=0.8, linestyle="--")
    ax.axvline(LEAST_ESS, color=GREY, linewidth=0.8, linestyle="--")
    ax.set_xlim(left=0)
    figure.caption = (
        "One point a parameter. Converged chains have every point below the line at R-hat "
        f"{MOST_RHAT} and to the right of the line at {LEAST_ESS} effective draws. The "
        "effective sample size is the lesser of the bulk's and the tails'. All are computed from "
        "chains split in half."
    )
    return figure


def band_ratios(fits: Any) -> Chart:
    """Each fit's band widths over the first fit's."""
    comparison = compare(fits)
    fits, ratios = comparison.fits, comparison.band_ratios()
    rows: dict[Any, str] = {}
    notes = []
    for kind, most in (("variable", 12), ("shock", 8), ("response", 8)):
        plural = "variables" if kind == "variable" else "shocks"
        names, left_out = choose(fits, plural, None, most)
        before = "Responses to: " * (kind == "response")
        for name, text in long_names(fits, plural, names).items():
            if (kind, name) in ratios.index and ratios.loc[(kind, name)].notna().any():
                rows[kind, name] = before + text
        notes.append(left_out.split(" In Python")[0])
    if not rows:
        raise FitError("the fits have no variable or shock in common, so no bands to compare.")
    base = next(iter(fits))
    caption = sentences(ratios.attrs["band"], "The scale is logarithmic.", *dict.fromkeys(notes))
    values = {
        label: column.clip(2**-10, 2**10).to_frame("mean") for label, column in ratios.items()
    }
    xlabel = f"Band width, relative to {base}"
    figure = intervals({"": values}, rows, caption, xlabel=xlabel, reference=1, first=1)
    ax, shown = figure.axes[0], ratios.loc[list(rows)].to_numpy()
    reach = float(np.clip(np.nanmax(np.abs(np.log2(shown.clip(1e-9)))) + 0.2, 1, 10.2))
    above = [1, 1.25, 1.5, 2, 3] if reach < 2 else 2 ** np.arange(0, reach, math.ceil(reach / 4))
    ticks = [x for x in np.unique([above, 1 / np.array(above)]) if abs(math.log2(x)) <= reach]
    ax.set_xscale("log")
    ax.set_xlim(2**-reach, 2**reach)
    ax.set_xticks(ticks, [f"{tick:.{2 if tick < 1 else 4}g}" for tick in ticks])
    ax.minorticks_off()
    return figure


def marginal_likelihoods(fits: Any) -> Chart:
    """Log Bayes factors of the fits that share their data."""
    table = compare(fits).marginal_likelihoods()
    shown = table[table["log_bayes_factor"].notna()]
    if shown.empty:
        reasons = sentences(*dict.fromkeys(table["note"]))
        raise FitError(f"the marginal likelihoods cannot be compared. {reasons}")
    factor, error = shown["log_bayes_factor"], 2 * shown["bayes_factor_error"]
    values = pd.DataFrame({"mean": factor, "lower": factor - error, "upper": factor + error})
    several = shown["group"].nunique() > 1
    rows = {
        label: label + f" (data set {row.group})" * several + ", unreliable" * (not row.reliable)
        for label, row in zip(shown.index, shown.itertuples(), strict=True)
    }
    caption = sentences(
        "Log Bayes factors against the best fit to the same data. A line spans two Monte Carlo "
        "standard errors each way.",
        table.attrs.get("band", ""),
    )
    return intervals({"": {"": values}}, rows, caption, xlabel="Log Bayes factor", reference=0)


def _parameters(fits: dict[str, Fit], asked: Names, most: int) -> tuple[list[str], str]:
    """By default the model's own parameters, or the series' if it has none."""
    deep = {name for fit in fits.values() for name in fit.model.priors}
    return choose(fits, "parameters", asked, min(most, len(deep) or most))


def _draws_of(fit: Fit, name: str) -> np.ndarray:
    return next(x[..., list(own).index(name)] for own, x in chains_of(fit) if name in own)
