"""The main findings that open a report. Every number in them is computed from the fits."""

from collections.abc import Iterator, Mapping

import numpy as np

from datarich.analysis.checks.anchors import lost_anchor_caveat
from datarich.analysis.error_parts import names_sharing
from datarich.analysis.unconverged import verdict_on
from datarich.errors import plural
from datarich.reports.information_findings import (
    plainly_foretold,
    plainly_shared,
    shared_errors_caveat,
)
from datarich.reports.summaries import percent, statistics
from datarich.results.comparison import compare, with_draws, without_draws
from datarich.results.fit import Fit
from datarich.results.protocol import error_tests_of, shock_paths, summary_of
from datarich.results.tables import number
from datarich.results.what_to_show import choose, long_run, point
from datarich.results.wording import Fits, listed, long_names
from datarich.sampling.sample import modes_of
from datarich.sampling.stopping import WEIGHTY

# A posterior interval this close in width to the prior's shows that the data said little.
_LITTLE_NARROWING = 0.1
_MOST_FITS = 4


def main_findings(fits: Fits) -> list[str]:
    """List the findings: any failure to converge, how the fits differ, and then each one's own."""
    points = []
    sampled = with_draws(fits)
    for what, group in (("chains of", sampled), ("optimisations for", without_draws(fits))):
        if failed := [label for label in group if not verdict_on(fits[label]).converged]:
            points.append(
                f"The {what} {listed(failed)} have not converged, so what this page says of "
                f"{plural(len(failed), 'it', 'them')} is provisional."
            )
    if len(sampled) > 1:
        points += _differences(sampled)
    first = dict(list(fits.items())[:_MOST_FITS])
    for describe, described in (
        (_main_shocks, first),
        (_second_mode, with_draws(first)),
        (_narrowing, with_draws(first)),
        (_errors, first),
        (plainly_shared, first),
        (plainly_foretold, first),
    ):
        for label, fit in described.items():
            if text := " ".join(describe(label, fit)):
                points.append(f"{label}. {text}" if len(fits) > 1 else text)
    if len(fits) > _MOST_FITS:
        points.append(f"These findings cover the first {_MOST_FITS} fits. The sections cover all.")
    return points


def _differences(fits: Mapping[str, Fit]) -> Iterator[str]:
    """Compare each later fit with the first: its band widths, and the parameter that moves most."""
    (base, first), *others = fits.items()
    ratios = compare(fits).band_ratios()
    for label, fit in others:
        parts = []
        for kind in ("variable", "shock"):
            own = ratios[label][ratios.index.get_level_values(0) == kind].droplevel(0).dropna()
            if len(own):
                titles = long_names(fits, f"{kind}s")
                parts.append(
                    f"the 90% bands of the smoothed {kind}s are {own.median():.2f} times as wide "
                    f"at the median, from {own.min():.2f} ({titles[own.idxmin()]}) to "
                    f"{own.max():.2f} ({titles[own.idxmax()]})"
                )
        if caveat := lost_anchor_caveat({base: first, label: fit}):
            yield caveat
        elif parts:
            counts = f"{len(fit.panel.series):,} series against {len(first.panel.series):,}"
            yield f"In {label} against {base} ({counts}), {'; '.join(parts)}."
        common = [name for name in first.model.priors if name in fit.model.priors]
        before, after = summary_of(first).loc[common], summary_of(fit).loc[common]
        shift = ((after["mean"] - before["mean"]) / np.hypot(before["sd"], after["sd"])).dropna()
        if len(shift):
            name = shift.abs().idxmax()
            apart = ((after["q05"] > before["q95"]) | (after["q95"] < before["q05"])).sum()
            yield (
                f"From {base} to {label}, the parameter of the model that moves most, in posterior "
                f"standard deviations, is {_parameter(fits, name)}: from "
                f"{number(before['mean'][name])} to {number(after['mean'][name])}. The two 90% "
                f"intervals overlap for {len(common) - apart} of {len(common)} parameters."
            )
        yield from shared_errors_caveat(base, first, label, fit)


def _main_shocks(label: str, fit: Fit) -> Iterator[str]:
    """Name each leading variable's main shock, and the largest smoothed shock in the sample."""
    own = {label: fit}
    variables = choose(own, "variables", None, 3)[0]
    shocks, titles = long_names(own, "shocks"), long_names(own, "variables")
    horizon = long_run(own)
    shares = fit.variance_decomposition([horizon], variables=variables).isel(horizon=0)
    variance = "variance" if np.isinf(horizon) else f"the {horizon}-period forecast-error variance"
    parts = []
    for name in variables:
        table = statistics(shares.sel(variable=name)).to_pandas().dropna()
        if len(table):
            shock = table["mean"].idxmax()
            parts.append(f"{shocks[shock]} explains {percent(table.loc[shock])} of {titles[name]}")
    if parts:
        bands = ", with 90% bands" if "statistic" in shares.dims else ""
        yield f"The largest shares of {variance}{bands}: {'; '.join(parts)}."
    paths = shock_paths(fit)
    sizes = np.sqrt(np.mean(paths**2, axis=(0, 1)))
    scaled = paths.mean(axis=0) / np.where(sizes > 0, sizes, np.inf)
    if scaled.any():
        t, i = np.unravel_index(np.abs(scaled).argmax(), scaled.shape)
        when = fit.panel.data.index[t] if fit.panel.dated else f"period {fit.panel.data.index[t]}"
        yield (
            f"The most unusual event is {shocks[fit.model.shocks[i]]} in {when}, at "
            f"{number(scaled[t, i], 1)} times that shock's root mean square."
        )


def _second_mode(label: str, fit: Fit) -> Iterator[str]:
    """Describe the second mode of the posterior, if it has enough mass to matter."""
    if modes_of(fit).mixture is None:
        return
    table = fit.modes().query(f"mass >= {WEIGHTY}")
    if len(table) > 1:
        second = table.iloc[1]
        yield f"A second mode holds {second.mass:.0%} of the posterior. {second.description}"


def _narrowing(label: str, fit: Fit) -> Iterator[str]:
    """Count the model's parameters whose posterior is narrower than their prior, if converged."""
    narrowing = fit.prior_posterior()["narrowing"].iloc[: len(fit.model.priors)]
    if narrowing.empty or not fit.convergence.converged:
        return
    little = list(narrowing.index[narrowing < _LITTLE_NARROWING])
    yield (
        f"The data narrow the prior's 90% interval by at least {_LITTLE_NARROWING:.0%} for "
        f"{len(narrowing) - len(little)} of the model's {len(narrowing)} estimated parameters"
        + (f", but not for {listed(little, 8)}." if little else ".")
    )


def _errors(label: str, fit: Fit) -> Iterator[str]:
    """Give the range of the measurement errors' variance shares, and the outcome of their tests."""
    series = fit.panel.series
    names = [
        name for name, one in series.items() if one.role != "information" and one.error_sd != 0
    ]
    if names:
        shares = point(fit.measurement_errors(names[:100])["share"]).to_series().dropna()
        titles = long_names({label: fit}, "series")
        low, high = (f"{shares[n]:.0%} ({titles[n]})" for n in (shares.idxmin(), shares.idxmax()))
        which = "the first 100 anchors and sensors" if len(names) > 100 else "an anchor or sensor"
        span = f"between {low} and {high}" if len(shares) > 1 else high
        yield f"Measurement error makes up {span} of the variance of {which}."
    tests = error_tests_of(fit)
    serial, pairs = tests.serial, tests.pairs
    if len(serial):
        lead = (
            "Beyond what is common with the factors, tests" if names_sharing(fit.panel) else "Tests"
        )
        yield (
            f"{lead} find serial correlation left in the errors of {serial['flagged'].sum():,} of "
            f"{len(serial):,} series, and correlated errors in {pairs['flagged'].sum():,} of "
            f"{len(pairs):,} pairs. The model assumes neither."
        )


def _parameter(fits: Mapping[str, Fit], name: str) -> str:
    """Write a parameter's name, followed by its long name if it has one."""
    text = long_names(fits, "parameters", [name])[name]
    return name if text == name else f"{name} ({text})"
