"""The tables of the standard report. Each function returns a table and its caption."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from datarich.panel.panel import Panel, named_periods
from datarich.posterior.posterior import density_of
from datarich.priors import Prior
from datarich.results.comparison import band_words, compare
from datarich.results.fit import Fit
from datarich.results.mode import Mode
from datarich.results.what_to_show import choose, long_run, point
from datarich.results.wording import (
    known,
    listed,
    long_names,
    own_names,
    parameter_group,
    sentences,
)

Fits = Mapping[str, Fit]
Table = tuple[pd.DataFrame, str]

MOST_SERIES = 150
_MOST_PARAMETERS = 500
_MOST_PAIRS, _MOST_SOURCES = 10, 5
_BAND = {"mean": "Mean", "lower": "5%", "upper": "95%"}


def statistics(result: Any) -> Any:
    """A result's mean and the ends of its band. At fixed parameters there is only the first."""
    if "statistic" in result.dims:
        return result.sel(statistic=list(_BAND))
    return result.expand_dims(statistic=["mean"], axis=-1)


def percent(row: pd.Series) -> str:
    """A share, from a row of its `statistics`."""
    band = f" [{row['lower']:.0%}, {row['upper']:.0%}]" if "lower" in row else ""
    return f"{row['mean']:.0%}{band}"


def _heads(result: Any) -> list[str]:
    return list(_BAND.values()) if "statistic" in result.dims else ["Value"]


def estimations(fits: Fits) -> Table:
    columns = {}
    for label, fit in fits.items():
        model, data, count = fit.model, fit.panel.data, len(fit.posterior.names)
        roles = Counter(series.role for series in fit.panel.series.values())
        periods = f"{fit.panel.frequency} periods" if fit.panel.dated else "undated periods"
        columns[label] = {
            "Model": f"{model.name}: {len(model.variables)} variables, {len(model.shocks)} shocks",
            "Panel": f"{fit.panel.name}: {data.shape[1]:,} series",
            "Series by role": ", ".join(f"{role} {number:,}" for role, number in roles.items()),
            "Sample": f"{data.index[0]} to {data.index[-1]}, {len(data):,} {periods}",
            "Presample periods": f"{fit.panel.presample}",
            "Missing cells": f"{data.isna().to_numpy().sum():,} of {data.size:,}",
            "Parameters": f"{count:,}, of which the model's {len(model.priors)}",
        } | _method(fit)
        if fit.panel.volatility:
            columns[label]["Variances"] = _volatility(fit.panel)
        if model.overridden:
            columns[label]["Set aside, of what the model file asks"] = "; ".join(model.overridden)
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    return pd.DataFrame(columns, list(rows)).fillna(""), "What was estimated, and how."


def _volatility(panel: Panel) -> str:
    kinds = {"shocks": panel.volatility.shocks, "errors": panel.volatility.errors}
    dated = [str(period) for period in panel.data.index[named_periods(panel)]]
    parts = [f"Student's t for the {name}" for name, kind in kinds.items() if kind == "student"]
    return "; ".join(parts + [f"scales of their own in {listed(dated, 8)}"] * bool(dated))


def _method(fit: Fit | Mode) -> dict[str, str]:
    if isinstance(fit, Mode):
        return {"Values": fit.kind + f", seed {fit.seed}" * (fit.kind != "calibration")}
    chains, draws, _ = fit.draws.shape
    return {
        "Sampler": f"{fit.settings.sampler}, seed {fit.settings.seed}",
        "Draws": f"{chains} × {draws:,}, after {fit.settings.warmup:,} of warm-up each",
        "State draws": f"{len(fit.states.chain):,}",
    }


def series(fits: Fits) -> Table:
    names, left_out = choose(fits, "series", None, MOST_SERIES)
    rows = []
    for name in names:
        having = [label for label, fit in fits.items() if name in fit.panel.series]
        one = fits[having[0]].panel.series[name]
        rows.append(
            {
                "Description": one.long_name if one.long_name != name else "",
                "Role": one.role,
                "Concept": listed(one.concepts, 4) or "all states",
                "Transform": ", ".join(one.transform),
                "In": ("all" if len(having) == len(fits) else listed(having)) * (len(fits) > 1),
            }
        )
    caption = sentences(
        "The series. An anchor has a fixed loading on its concept, a sensor a free one, and an "
        "information series free loadings on several concepts.",
        "Each is described as in the first fit that has it." * (len(fits) > 1),
        elsewhere(left_out, "fit.panel.series"),
    )
    return without_blanks(pd.DataFrame(rows, pd.Index(names, name="Series"))), caption


def model_parameters(fits: Fits) -> Table:
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.model.priors))
    caption = (
        "The model's parameters: posterior means, standard deviations and quantiles, from all the "
        "draws. A prior is given by its shape, its mean and standard deviation, and any bounds."
    )
    return _posteriors(fits, names), caption


def series_parameters(fits: Fits) -> Table:
    deep = {name for fit in fits.values() for name in fit.model.priors}
    names = every = [name for name in known(fits, "parameters") if name not in deep]
    if len(every) > _MOST_PARAMETERS or any(name.startswith("signal[") for name in every):
        shown = choose(fits, "series", None, MOST_SERIES)[0]
        wanted = {f"{kind}[{n}]" for n in shown for kind in ("error_ar", "error_sd", "loading")}
        wanted |= {"signal[scale]", *(name for name in every if name.startswith("error_corr["))}
        wanted |= {
            name
            for fit in fits.values()
            for name in density_of(fit.posterior).layout.variances.priors()
        }
        names = [name for name in every if name in wanted]
    caption = sentences(
        "The parameters of the series: posterior means, standard deviations and quantiles.",
        f"Shown: {len(names):,} of {len(every):,}, with no loadings of information series or of "
        "their factors. In Python, fit.summary() has all." * (len(names) < len(every)),
    )
    return _posteriors(fits, names), caption


def _posteriors(fits: Fits, names: list[str]) -> pd.DataFrame:
    if not names:
        return pd.DataFrame()
    order = list(dict.fromkeys(map(parameter_group, names)))
    names = sorted(names, key=lambda name: order.index(parameter_group(name)))
    titles = long_names(fits, "parameters", names)
    described = [titles[name].split(": ", name.endswith("]"))[-1] for name in names]
    priors = [
        " / ".join(dict.fromkeys(prior_words(p[name]) for p in _priors(fits) if name in p))
        for name in names
    ]
    columns: dict[Any, Any] = {
        ("", "Description"): [text * (text != n) for text, n in zip(described, names, strict=True)],
        ("", "Prior"): priors,
    }
    heads = {"mean": "Mean", "sd": "SD", "q05": "5%", "q95": "95%"}
    if len(fits) == 1:
        heads |= {"ess": "ESS", "ess_tail": "Tail ESS", "rhat": "R-hat", "geweke": "Geweke"}
    for label, fit in fits.items():
        own = fit._summary.reindex(names).filter(heads)
        columns |= {(label, heads[column]): own[column].to_numpy() for column in own}
    groups = [(parameter_group(name), name) for name in names]
    table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(groups, names=[None, "Parameter"]))
    return without_blanks(table.droplevel(0, axis=1) if len(fits) == 1 else table)


def _priors(fits: Fits) -> list[dict[str, Prior]]:
    return [fit.posterior.priors | fit.posterior.follower_priors for fit in fits.values()]


def prior_words(prior: Prior) -> str:
    """Its shape, its mean and standard deviation, and any bounds."""

    def stated(value: Any) -> str:
        """All the digits of a number that someone typed, and three of one that was computed."""
        return f"{value:g}" if float(f"{value:g}") == value else f"{value:.3g}"

    low, high = prior.support
    if prior.shape == "uniform":
        return f"uniform on ({stated(low)}, {stated(high)})".replace("-", "−")
    usual = {"normal": (-np.inf, np.inf), "beta": (0, 1)}.get(prior.shape, (0, np.inf))
    bounds = f" on ({stated(low)}, {stated(high)})" * ((low, high) != usual)
    text = f"{prior.shape}({stated(prior.mean)}, {stated(prior.sd)}){bounds}"
    if prior.shape == "flat":
        text = f"none, on ({stated(low)}, {stated(high)})"
    return text.replace("-", "−").replace("inf", "∞")


def band_ratios(fits: Fits) -> Table:
    ratios = compare(fits).band_ratios()
    deep = list(dict.fromkeys(name for fit in fits.values() for name in fit.model.priors))
    variables, left_out = choose(fits, "variables", None, 60)
    shocks = long_names(fits, "shocks")
    kinds = {
        "variable": ("Smoothed variables", long_names(fits, "variables", variables)),
        "shock": ("Smoothed shocks", shocks),
        "response": ("Impulse responses", shocks),
        "parameter": ("Parameters", long_names(fits, "parameters", deep)),
    }
    rows = {
        (kind, name): (heading, text)
        for kind, (heading, titles) in kinds.items()
        for name, text in titles.items()
    }
    table = ratios.reindex(list(rows))
    table.index = pd.MultiIndex.from_tuples(rows.values(), names=[None, "Band of"])
    caption = sentences(ratios.attrs["band"], elsewhere(left_out, "compare(...).band_ratios()"))
    return table.dropna(how="all"), caption


def variance_decomposition(label: str, fit: Fit) -> Table:
    fits = {label: fit}
    variables, no_variables = choose(fits, "variables", None, 8)
    shocks, no_shocks = choose(fits, "shocks", None, 10)
    horizons = [1, 4, 20, long_run(fits)]
    shares = fit.variance_decomposition(horizons, variables=variables).sel(component=shocks)
    titles = long_names(fits, "variables", variables)
    order = "variable", "component", "horizon", "statistic"
    values = 100 * statistics(shares).transpose(*order).to_numpy()
    rows = [list(titles.values()), list(long_names(fits, "shocks", shocks).values())]
    heads = [
        ["Unconditional" if np.isinf(h) else f"Horizon {h}" for h in horizons],
        _heads(shares),
    ]
    index = pd.MultiIndex.from_product(rows, names=[None, "Shock"])
    caption = sentences(
        f"{label}: each shock's share of the forecast-error variance, in percent.",
        shares.attrs["band"],
        elsewhere(sentences(no_variables, no_shocks), "fit.variance_decomposition()"),
    )
    columns = pd.MultiIndex.from_product(heads)
    return pd.DataFrame(values.reshape(len(index), -1), index, columns), caption


def measurement_errors(label: str, fit: Fit) -> Table:
    names, left_out = choose({label: fit}, "series", None, MOST_SERIES)
    errors, tests = fit.measurement_errors(names), fit._error_tests.serial.reindex(names)
    columns: dict[Any, Any] = {}
    for name, title in (
        ("share", "Share of variance"),
        ("persistence", "Persistence"),
        ("sd", "Unconditional sd"),
    ):
        values = statistics(errors[name]).to_pandas()
        columns |= {(title, x): values.iloc[:, j] for j, x in enumerate(_heads(errors))}
    columns["Innovations", "Autocorr."] = tests["autocorrelation"]
    columns["Innovations", "Adjusted p"] = tests["adjusted_p"]
    table = pd.DataFrame(columns).rename(index=long_names({label: fit}, "series", names))
    caption = sentences(
        f"{label}: the measurement errors. The sd is that of the error, not of its innovation.",
        band_words({label: errors}),
        "The last two columns test for serial correlation that the AR(1) leaves.",
        elsewhere(left_out, "fit.measurement_errors()"),
    )
    return table.rename_axis("Series"), caption


def correlated_pairs(label: str, fit: Fit) -> Table:
    pairs, titles = fit._error_tests.pairs, long_names({label: fit}, "series")
    heads = {"correlation": "Correlation", "periods": "Periods", "adjusted_p": "Adjusted p"}
    table = pairs.head(_MOST_PAIRS)[list(heads)].rename(columns=heads)
    named = [(titles[one], titles[other]) for one, other in table.index]
    table.index = pd.MultiIndex.from_tuples(named, names=["Series", "Other series"])
    caption = (
        f"{label}: the pairs of series whose errors are most clearly correlated. The test rejects "
        f"independence for {pairs['flagged'].sum():,} of {len(pairs):,} pairs."
    )
    return table, caption


def information_sources(label: str, fit: Fit) -> Table:
    sources, fits = fit.information_sources(), {label: fit}
    shocks, left_out = choose(fits, "shocks", None, 12)
    titles, rows = long_names(fits, "series"), {}
    for shock, title in long_names(fits, "shocks", shocks).items():
        if "revealed" in sources:
            share = percent(statistics(sources["revealed"].sel(shock=shock)).to_pandas())
            title += f": the factors reveal {share} of its variance"
        own = statistics(sources["correlation"].sel(shock=shock)).to_pandas()
        for name in own["mean"].abs().nlargest(_MOST_SOURCES).index:
            rows[title, titles[name]] = own.loc[name].to_numpy()
    index = pd.MultiIndex.from_tuples(rows, names=[None, "Series"])
    caption = sentences(
        f"{label}: for each shock, the information series whose surprises are most correlated with "
        "it. They are the largest of many, so trust one only if its band is well away from zero.",
        sources.attrs["band"],
        elsewhere(left_out, "fit.information_sources()"),
    )
    return pd.DataFrame(list(rows.values()), index, _heads(sources)), caption


def forecasts(label: str, fit: Fit, result: Any, ragged: bool = False) -> Table:
    """Of the future periods, or also of the `ragged` end."""
    names = own_names(fit, "series", result.indexes["series"])
    titles, quantiles = long_names({label: fit}, "series", names), result["series_quantiles"]
    parts = {
        "Mean": point(result["series_mean"]),
        "5%": quantiles.sel(quantile=0.05, method="nearest"),
        "95%": quantiles.sel(quantile=0.95, method="nearest"),
    }
    future = result["future"].to_numpy() | ragged
    rows = {
        (titles[name], head): values.sel(series=name).to_numpy()[future]
        for name in names
        for head, values in parts.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["Series", "Statistic"])
    table = pd.DataFrame(list(rows.values()), index, result.indexes["time"][future].astype(str))
    notes = (result.attrs.get(key, "") for key in ("note", "band"))
    table = table.dropna(how="all")  # a series with no band has only its mean
    return table, sentences(f"{label}: the forecasts in numbers.", *notes)


def elsewhere(left_out: str, call: str) -> str:
    """A note of `choose`, for a table: it points to the call that gives everything."""
    notes = [text + "." for text in left_out.split(". ") if text.startswith("Shown")]
    return sentences(*notes, f"In Python, {call} has all.") if notes else ""


def without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~table.isin([""]).all()]
