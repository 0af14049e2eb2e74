"""Figures of priors and posteriors, of the chains, and of the differences between fits."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from datarich.analysis.unconverged import provisional
from datarich.errors import FitError
from datarich.plot import canvas
from datarich.plot.canvas import COLOURS, GREY, Chart, styled
from datarich.plot.marks import MARKERS, grid_shape, intervals
from datarich.priors import Prior
from datarich.results.comparison import as_fits, compare, one_fit
from datarich.results.fit import Fit
from datarich.results.protocol import summary_of
from datarich.results.what_to_show import choose
from datarich.results.wording import Names, long_names, sentences
from datarich.sampling.diagnostics import LEAST_ESS, MOST_RHAT
from datarich.sampling.sample import chains_of

_TRACE_POINTS = 300


@styled
def priors(fits: Any, parameters: Names = None) -> Chart:
    """Draw each parameter's prior density, and a kernel estimate of its posterior in each fit."""
    fits = as_fits(fits)
    names, left_out = _parameters(fits, parameters, 40)
    legend: dict[str, Any] = {"Prior": Patch(facecolor="#dddddd", edgecolor=GREY, linewidth=0.6)}
    for i, label in enumerate(fits):
        legend[f"Posterior, {label}"] = Line2D([], [], **canvas.line_style(i))
    titles = list(long_names(fits, "parameters", names).values())
    figure, axes = canvas.panels(titles, 4, 0.75, legend=legend, gap=0.36)
    stated = [fit.posterior.priors | fit.posterior.follower_priors for fit in fits.values()]
    priors_differ = False
    for ax, name in zip(axes, names, strict=True):
        own_priors, draws = {}, {}
        for i, fit in enumerate(fits.values()):
            if name in stated[i]:
                own_priors[i] = stated[i][name]
                draws[i] = _draws_of(fit, name).ravel()
        _draw_densities(ax, own_priors, draws)
        priors_differ |= len(set(own_priors.values())) > 1
    figure.caption = sentences(
        "Prior and posterior densities. A posterior is a kernel estimate from all the draws. A "
        "prior is drawn within its bounds, before determinacy is imposed.",
        "Where the fits' priors differ, each is drawn." if priors_differ else "",
        left_out,
        provisional(fits),
    )
    return figure


def _draw_densities(ax: Axes, priors: dict[int, Prior], draws: dict[int, np.ndarray]) -> None:
    """Draw one parameter's priors and posteriors. Both are keyed by the position of the fit."""
    ends = np.concatenate([np.quantile(x, [0.001, 0.999]) for x in draws.values()])
    # Leave room for the first prior, but not so much that the posterior becomes a spike.
    reach = 2 * np.ptp(ends) or math.inf
    prior_ends = next(iter(priors.values())).quantile([0.02, 0.95])
    prior_low, prior_high = np.clip(prior_ends, ends.min() - reach, ends.max() + reach)
    low, high = min(ends.min(), prior_low), max(ends.max(), prior_high)
    grid = np.linspace(low - 0.04 * (high - low), high + 0.04 * (high - low), 160)
    highest = 0.0
    for i, x in draws.items():
        places, density = _density(x, priors[i].support)
        ax.plot(places, density, **canvas.line_style(i))
        highest = max(highest, density.max())
    for prior in dict.fromkeys(priors.values()):
        density = np.exp(prior.logpdf(grid))
        ax.fill_between(grid, density, facecolor="#dddddd", edgecolor=GREY, linewidth=0.5)
        highest = max(highest, min(density.max(), 1.6 * highest))
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0, 1.05 * highest), yticks=[])
    ax.spines["left"].set_visible(False)


def _density(draws: np.ndarray, support: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a density with a Gaussian kernel. Return a grid, and the density on it.

    The bandwidth is the normal reference rule, 1.06 min(sd, IQR / 1.35) n^(-1/5). The draws are
    reflected at the bounds of `support`, so that no mass leaks past them.
    """
    from statsmodels.nonparametric.bandwidths import bw_scott
    from statsmodels.nonparametric.kde import KDEUnivariate

    # A single draw, or a chain that never moved, still needs a positive bandwidth.
    bandwidth = max(1e-6 * abs(draws[0]), 1e-12)
    if len(draws) > 1:
        bandwidth = max(bandwidth, bw_scott(draws))
    first, last = np.quantile(draws, [0.0005, 0.9995])
    low, high = np.clip([first - 3 * bandwidth, last + 3 * bandwidth], *support)
    reflected = np.concatenate([draws, *(2 * bound - draws for bound in support)])
    # Points further out add nothing to the grid's values, and would coarsen the FFT's bins.
    near = reflected[(low - 5 * bandwidth < reflected) & (reflected < high + 5 * bandwidth)]
    estimate = KDEUnivariate(near).fit(bw=bandwidth, gridsize=4096)
    # With long tails, it takes more than the usual 100 points not to step over the mode.
    grid = np.linspace(low, high, int(np.clip(2 * (high - low) / bandwidth, 100, 4096)))
    return grid, np.interp(grid, estimate.support, estimate.density) * len(near) / len(draws)


def posteriors(fits: Any, parameters: Names = None) -> Chart:
    """Draw the fits' posterior means and 90% intervals side by side, a row for each parameter.

    A parameter is standardised by its posterior mean and sd in the first fit that estimates it.
    """
    fits = as_fits(fits)
    names, left_out = _parameters(fits, parameters, 40)
    tables = {label: summary_of(fit).reindex(names) for label, fit in fits.items()}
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
    """Draw trace plots of one fit, with a colour for each chain.

    By default they show the log posterior, and the five parameters with the worst R-hat or
    effective sample size.
    """
    label, fit = one_fit(fit)
    fits = {label: fit}
    if parameters is None:
        names = _worst(_sampled(fit), 5)
    else:
        names, _ = choose(fits, "parameters", parameters, 0)
    series = [_draws_of(fit, name) for name in names]
    titles = list(long_names(fits, "parameters", names).values())
    if parameters is None and "lp" in fit.stats:
        series.insert(0, fit.stats["lp"])
        titles.insert(0, "Log posterior density")
    chains, length, count = fit.draws.shape
    shown = min(chains, len(COLOURS))
    step = math.ceil(length / _TRACE_POINTS)
    legend = {f"Chain {i + 1}": Line2D([], [], color=COLOURS[i]) for i in range(shown)}
    figure, axes = canvas.panels(
        titles, *grid_shape(len(titles)), title=label, legend=legend, xlabel="Draw after warm-up"
    )
    index = pd.Index(np.arange(1, length + 1)[::step])
    for ax, draws in zip(axes, series, strict=True):
        # The parameters of a series with no feedback have fewer draws, evenly spread.
        draws = draws[:, (index - 1) * draws.shape[1] // length]
        for i in range(shown):
            dot = "." if length < 20 else ""
            ax.plot(index, draws[i], color=COLOURS[i], lw=0.5, alpha=0.75, marker=dot)
        canvas.mark_time(ax, [index])
    notes = [
        f"The chains of {label}, one draw in {step}." if step > 1 else f"The chains of {label}."
    ]
    if parameters is None and len(names) < count:
        notes.append(
            f"Shown: the {len(names)} of {count:,} parameters with the worst R-hat or effective "
            "sample size. In Python, the argument parameters= picks others."
        )
    if shown < chains:
        notes.append(f"The first {shown} of {chains} chains are drawn.")
    figure.caption = sentences(*notes)
    return figure


def _sampled(fit: Fit) -> pd.DataFrame:
    """Return the summary's rows that decide convergence: none of a series with no feedback."""
    return summary_of(fit).iloc[: len(fit.posterior.names)]


def _worst(table: pd.DataFrame, count: int) -> list[str]:
    """Name `count` parameters, taking in turn the highest R-hat and the lowest effective size."""
    rank = np.fmin(table["rhat"].rank(ascending=False), table["ess"].rank() + 0.5)
    return list(rank.sort_values(kind="stable").index[:count])


@styled
def convergence(fits: Any) -> Chart:
    """Draw every parameter's R-hat against its effective sample size, with their thresholds."""
    fits = as_fits(fits)
    tables = {}
    for label, fit in fits.items():
        summary = _sampled(fit)
        least_ess = summary[["ess", "ess_tail"]].min(axis=1)
        tables[label] = pd.DataFrame({"ess": least_ess, "rhat": summary["rhat"]})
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
    """Draw each later fit's band widths as ratios to the first fit's, on a logarithmic scale.

    There is a row for each smoothed variable, each smoothed shock, and each shock's responses.
    """
    comparison = compare(fits)
    fits = comparison.fits
    ratios = comparison.band_ratios()
    rows: dict[Any, str] = {}
    notes = []
    for kind, named_by, most, prefix in (
        ("variable", "variables", 12, ""),
        ("shock", "shocks", 8, ""),
        ("response", "shocks", 8, "Responses to: "),
    ):
        names, left_out = choose(fits, named_by, None, most)
        for name, text in long_names(fits, named_by, names).items():
            if (kind, name) in ratios.index and ratios.loc[(kind, name)].notna().any():
                rows[kind, name] = prefix + text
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
    _set_ratio_axis(figure.axes[0], ratios.loc[list(rows)].to_numpy())
    return figure


def _set_ratio_axis(ax: Axes, ratios: np.ndarray) -> None:
    """Make the horizontal axis logarithmic, symmetric about 1, and wide enough for the ratios."""
    doublings = float(np.clip(np.nanmax(np.abs(np.log2(ratios.clip(1e-9)))) + 0.2, 1, 10.2))
    if doublings < 2:
        above = np.array([1, 1.25, 1.5, 2, 3])
    else:
        above = 2 ** np.arange(0, doublings, math.ceil(doublings / 4))
    ticks = [x for x in np.unique([above, 1 / above]) if abs(math.log2(x)) <= doublings]
    ax.set_xscale("log")
    ax.set_xlim(2**-doublings, 2**doublings)
    ax.set_xticks(ticks, [f"{tick:.2g}" if tick < 1 else f"{tick:.4g}" for tick in ticks])
    ax.minorticks_off()


def marginal_likelihoods(fits: Any) -> Chart:
    """Draw each fit's log Bayes factor against the best fit to the same data, with its error."""
    table = compare(fits).marginal_likelihoods()
    shown = table[table["log_bayes_factor"].notna()]
    if shown.empty:
        reasons = sentences(*dict.fromkeys(table["note"]))
        raise FitError(f"the marginal likelihoods cannot be compared. {reasons}")
    factor, error = shown["log_bayes_factor"], 2 * shown["bayes_factor_error"]
    values = pd.DataFrame({"mean": factor, "lower": factor - error, "upper": factor + error})
    rows = {}
    for label, row in shown.iterrows():
        rows[label] = label
        if shown["group"].nunique() > 1:
            rows[label] += f" (data set {row['group']})"
        if not row["reliable"]:
            rows[label] += ", unreliable"
    caption = sentences(
        "Log Bayes factors against the best fit to the same data. A line spans two Monte Carlo "
        "standard errors each way.",
        table.attrs.get("band", ""),
    )
    return intervals({"": {"": values}}, rows, caption, xlabel="Log Bayes factor", reference=0)


def _parameters(fits: dict[str, Fit], asked: Names, most: int) -> tuple[list[str], str]:
    """Choose parameters as `choose` does: by default the model's, or the series' if it has none."""
    deep = {name for fit in fits.values() for name in fit.model.priors}
    return choose(fits, "parameters", asked, min(most, len(deep) or most))


def _draws_of(fit: Fit, name: str) -> np.ndarray:
    """Return one parameter's draws, (chain, draw)."""
    return next(x[..., list(own).index(name)] for own, x in chains_of(fit) if name in own)
