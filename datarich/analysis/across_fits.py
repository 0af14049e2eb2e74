"""Comparisons of several fits. `fits` maps a label to each, and the first is the base."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from datarich.analysis.bands import quantiles, tails
from datarich.analysis.bayes_factors import bayes_factors
from datarich.analysis.checks.anchors import lost_anchor_caveat
from datarich.analysis.draws import once
from datarich.analysis.error_parts import own_parts_note
from datarich.analysis.histories import smoothed_shocks, smoothed_variables
from datarich.analysis.theory import LONGEST, impulse_responses
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FindingWarning, FitError, notify, some, whole
from datarich.panel import Panel
from datarich.panel.panel import timeline_of
from datarich.panel.series import in_likelihood
from datarich.sampling.sample import Sample, chains_of


def _checked(fits: Any) -> Mapping[str, Sample]:
    if not (
        isinstance(fits, Mapping) and fits and all(isinstance(x, Sample) for x in fits.values())
    ):
        raise FitError('expected fits by label, as in {"Case A": a, "Case B": b}.')
    return fits


def _posterior_table(fit: Sample, level: float) -> pd.DataFrame:
    """Tabulate each parameter's posterior mean, sd, and the two ends of its interval."""
    tables = []
    for priors, chains in chains_of(fit):
        draws = chains.reshape(chains.shape[0] * chains.shape[1], len(priors))
        sd = draws.std(axis=0, ddof=min(1, len(draws) - 1))
        values = np.column_stack([draws.mean(axis=0), sd, quantiles(draws, tails(level))])
        tables.append(pd.DataFrame(values, list(priors), ["mean", "sd", "lower", "upper"]))
    return pd.concat(tables)


@marks_unconverged
def compare_posteriors(fits: Mapping[str, Sample], *, level: float = 0.9) -> pd.DataFrame:
    """Tabulate the parameters' posteriors in several fits, side by side.

    Returns a DataFrame with a row for each parameter, the models' own first, and columns (fit,
    statistic). The statistics are `mean`, `sd`, `lower` and `upper`. They are NaN where a fit does
    not estimate the parameter.
    """
    tables = {label: _posterior_table(fit, level) for label, fit in _checked(fits).items()}
    order = [name for fit in fits.values() for name in fit.posterior.model.priors]
    order += [name for table in tables.values() for name in table.index]
    table = pd.concat(tables, axis=1, names=["fit", "statistic"])
    table = table.reindex(pd.Index(dict.fromkeys(order), name="parameter"))
    band = f"{100 * level:g}% intervals, with equal tails, over all of each fit's posterior draws."
    if note := own_parts_note({label: fit.posterior.panel for label, fit in fits.items()}):
        band += f" {note}"
    table.attrs = {"band": band, "level": level}
    return table


@marks_unconverged
def band_ratios(
    fits: Mapping[str, Sample], *, level: float = 0.9, horizons: int = 20
) -> pd.DataFrame:
    """Divide the widths of each later fit's bands by the first fit's. Below one is narrower.

    Returns a DataFrame with a column for each later fit, and rows (kind, name) for what both fits
    have. A "parameter" compares intervals. A "variable" or "shock" compares mean widths over the
    common periods. A shock's "response" is the median over variables of the same ratio, with widths
    averaged over `horizons`.

    If a fit has lost an anchor, a notice and `attrs["band"]` say that a narrower band is no gain.
    """
    key = "widths", tails(level), whole("horizons", horizons, 1, LONGEST)
    base, *others = (
        once(fit, key, partial(_widths, fit, level, horizons)) for fit in _checked(fits).values()
    )
    columns = {}
    for label, widths in zip(list(fits)[1:], others, strict=True):
        ratios = {kind: _ratio(widths[kind], base[kind]) for kind in base}
        ratios["response"] = ratios["response"].groupby(level=0, sort=False).median()
        columns[label] = pd.concat(ratios, names=["kind", "name"]).dropna()
    empty = pd.DataFrame(index=pd.MultiIndex.from_tuples([], names=["kind", "name"]))
    table = (pd.concat(columns, axis=1) if columns else empty).rename_axis(columns="fit")
    band = (
        f"Widths of pointwise {100 * level:g}% posterior bands, as ratios to those of "
        f"{next(iter(fits))}. Below 1 is narrower."
    )
    if caveat := lost_anchor_caveat(fits):
        notify(caveat, FindingWarning)
        band += f" {caveat}"
    table.attrs = {"band": band, "level": level}
    return table


def _widths(fit: Sample, level: float, horizons: int) -> dict[str, pd.DataFrame]:
    """Return a table of band widths for each kind, by name and by period or horizon."""

    def width(array: xr.DataArray) -> pd.DataFrame:
        values = (array.sel(statistic="upper") - array.sel(statistic="lower")).to_numpy()
        *rows, last = (array.indexes[dim] for dim in array.dims[:-1])
        index = rows[0] if len(rows) == 1 else pd.MultiIndex.from_product(rows)
        return pd.DataFrame(values.reshape(len(index), -1), index, last.astype(str))

    parameters = _posterior_table(fit, level)
    return {
        "parameter": (parameters["upper"] - parameters["lower"]).to_frame(),
        "variable": width(smoothed_variables(fit, level=level)),
        "shock": width(smoothed_shocks(fit, level=level)),
        "response": width(impulse_responses(fit, horizons, level=level)),
    }


def _ratio(widths: pd.DataFrame, base: pd.DataFrame) -> pd.Series:
    """Divide the mean widths by the base's, over the rows and columns that both tables have."""
    rows = base.index[base.index.isin(widths.index)]
    columns = base.columns.intersection(widths.columns)
    below = base.loc[rows, columns].mean(axis=1)
    # What the base knows exactly has a width of rounding error, and no ratio.
    return widths.loc[rows, columns].mean(axis=1) / below.where(below > 1e-9)


def data_difference(one: Panel, other: Panel) -> str:
    """Say how the data in two panels' likelihoods differ. The text is empty if they do not.

    Only the numbers matter, and not the series' names or order. Series that are outside the
    likelihood are ignored.
    """
    first, second = (
        x.data.loc[:, [in_likelihood(s) for s in x.series.values()]] for x in (one, other)
    )
    if not first.index.equals(second.index):
        return f"its sample is {timeline_of(one)}, not {timeline_of(other)}"
    if one.presample != other.presample:
        return f"its presample is {one.presample} periods, not {other.presample}"
    extra = []
    unmatched = list(second.columns)
    for name in first.columns:
        values = first[name].to_numpy()[:, None]
        near = 1e-10 * np.nanmax(np.abs(values))
        same = np.isclose(second[unmatched].to_numpy(), values, 0, near, equal_nan=True).all(axis=0)
        if same.any():
            del unmatched[int(same.argmax())]
        else:
            extra.append(name)
    changed = [name for name in extra if name in unmatched]
    parts = {
        "it adds the series": [name for name in extra if name not in changed],
        "it lacks the series": [name for name in unmatched if name not in changed],
        "it has other values for": changed,
    }
    return ", and ".join(f"{words} {some(names, 6)}" for words, names in parts.items() if names)


@marks_unconverged
def compare_marginal_likelihoods(
    fits: Mapping[str, Sample], method: str = "bridge"
) -> pd.DataFrame:
    """Compute log marginal likelihoods, and Bayes factors against the best fit of the same data.

    Returns a DataFrame with a row for each fit, and these columns:

    group : a number that fits of the same data share. A fit that is alone in its group gets no
        figures, since there is nothing to compare it with, and its `note` says how its data differ
    log_marginal_likelihood, error : Dynare's figure, and its Monte Carlo standard error
    determinacy : the prior's mass where the model has a unique stable solution
    log_bayes_factor, bayes_factor_error : the factor and its Monte Carlo standard error. It allows
        for `determinacy`, and does not depend on the scale of a start that is not stationary
    reliable, note : whether to trust the factor, and why not
    """
    if method not in ("bridge", "harmonic"):
        raise FitError(f'the method is "bridge" or "harmonic", not {method!r}.')
    panels = {label: fit.posterior.panel for label, fit in _checked(fits).items()}
    groups: list[list[str]] = []
    for label, panel in panels.items():
        own = next((x for x in groups if not data_difference(panel, panels[x[0]])), None)
        if own is None:
            groups.append([label])
        else:
            own.append(label)
    rows: dict[str, dict[str, Any]] = {}
    for number, group in enumerate(groups, 1):
        if len(group) == 1 and len(groups) > 1:
            other = next(labels[0] for labels in groups if labels is not group)
            note = (
                f"Not comparable with {other}: {data_difference(panels[group[0]], panels[other])}. "
                "Densities of different data say nothing about which model is better."
            )
            rows[group[0]] = {"group": number, "reliable": False, "note": note}
            continue
        found = bayes_factors({label: fits[label] for label in group}, method)
        rows |= {label: {"group": number, **row} for label, row in found.items()}
    columns = ["group", "log_marginal_likelihood", "error", "determinacy", "log_bayes_factor"]
    columns += ["bayes_factor_error", "reliable", "note"]
    table = pd.DataFrame([rows[label] for label in fits], pd.Index(list(fits), name="fit"), columns)
    how = "bridge sampling" if method == "bridge" else "the modified harmonic mean"
    band = (
        f"By {how}, with Monte Carlo standard errors. The Bayes factors allow for each prior's "
        "mass on determinacy. The log marginal likelihood is Dynare's figure, which does not."
    )
    table.attrs = {"band": band}
    return table
