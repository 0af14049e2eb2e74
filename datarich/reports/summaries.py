"""The report's tables of the data and of the results, each with its caption."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from datarich.analysis.error_parts import names_sharing
from datarich.panel.panel import Panel, estimated_panel, is_update, named_periods
from datarich.results.comparison import band_words, compare
from datarich.results.fit import Fit
from datarich.results.protocol import error_tests_of, method_of
from datarich.results.what_to_show import choose, long_run, point
from datarich.results.wording import Fits, listed, long_names, own_names, sentences

MOST_SERIES = 150
_MOST_PAIRS = 10
_MOST_SOURCES = 5
_MOST_SCALES = 15
_BAND = {"mean": "Mean", "lower": "5%", "upper": "95%"}


class Table(NamedTuple):
    """A table of the report, and its caption."""

    frame: pd.DataFrame
    caption: str


def statistics(result: Any) -> Any:
    """Select a result's mean and the ends of its band. At fixed parameters it has only a mean."""
    if "statistic" in result.dims:
        return result.sel(statistic=list(_BAND))
    return result.expand_dims(statistic=["mean"], axis=-1)


def percent(row: pd.Series) -> str:
    """Write a share and any band as in "40% [31%, 52%]", from a row of its `statistics`."""
    band = f" [{row['lower']:.0%}, {row['upper']:.0%}]" if "lower" in row else ""
    return f"{row['mean']:.0%}{band}"


def headings(result: Any) -> list[str]:
    """Return the column headings for a result's `statistics`."""
    return list(_BAND.values()) if "statistic" in result.dims else ["Value"]


def estimations(fits: Fits) -> Table:
    """Describe each fit's model, data and method, in a column for each."""
    columns = {}
    for label, fit in fits.items():
        model, data = fit.model, fit.panel.data
        count = len(fit.posterior.names)
        roles = Counter(series.role for series in fit.panel.series.values())
        periods = f"{fit.panel.frequency} periods" if fit.panel.dated else "undated periods"
        columns[label] = {
            "Model": f"{model.name}: {len(model.variables)} variables, {len(model.shocks)} shocks",
            "Panel": f"{fit.panel.name}: {data.shape[1]:,} series",
            "Series by role": ", ".join(f"{role} {number:,}" for role, number in roles.items()),
            "Sample": f"{data.index[0]} to {data.index[-1]}, {len(data):,} {periods}",
            "Presample periods": f"{fit.panel.presample}",
            "Missing values": f"{data.isna().to_numpy().sum():,} of {data.size:,}",
            "Parameters": f"{count:,}, of which the model's {len(model.priors)}",
        } | method_of(fit)
        if is_update(fit.panel):
            estimated = estimated_panel(fit.panel).data.index
            columns[label]["An update: the parameters were estimated on"] = (
                f"{estimated[0]} to {estimated[-1]}"
            )
        if fit.panel.volatility:
            columns[label]["Variances"] = _volatility(fit.panel)
        if model.overridden:
            columns[label]["Set aside, of what the model file asks"] = "; ".join(model.overridden)
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    return Table(pd.DataFrame(columns, list(rows)).fillna(""), "What was estimated, and how.")


def _volatility(panel: Panel) -> str:
    """Say in a phrase how the panel lets variances change."""
    kinds = {"shocks": panel.volatility.shocks, "errors": panel.volatility.errors}
    dated = [str(period) for period in panel.data.index[named_periods(panel)]]
    parts = [f"Student's t for the {name}" for name, kind in kinds.items() if kind == "student"]
    if dated:
        parts.append(f"scales of their own in {listed(dated, 8)}")
    return "; ".join(parts)


def series(fits: Fits) -> Table:
    """List the series with their roles, concepts and transforms, and the fits that have them."""
    names, left_out = choose(fits, "series", None, MOST_SERIES)
    rows = []
    for name in names:
        having = [label for label, fit in fits.items() if name in fit.panel.series]
        one = fits[having[0]].panel.series[name]
        row = {
            "Description": one.long_name if one.long_name != name else "",
            "Role": one.role,
            "Concept": listed(one.concepts, 4) or "all states",
            "Transform": ", ".join(one.transform),
        }
        if len(fits) > 1:
            row["In"] = "all" if len(having) == len(fits) else listed(having)
        rows.append(row)
    caption = sentences(
        "The series. An anchor has a fixed loading on its concept, a sensor a free one, and an "
        "information series free loadings on several concepts.",
        "Each is described as in the first fit that has it." if len(fits) > 1 else "",
        elsewhere(left_out, "fit.panel.series"),
    )
    return Table(without_blanks(pd.DataFrame(rows, pd.Index(names, name="Series"))), caption)


def band_ratios(fits: Fits) -> Table:
    """Tabulate each later fit's band widths as ratios to the first fit's."""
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
    return Table(table.dropna(how="all"), caption)


def variance_decomposition(label: str, fit: Fit) -> Table:
    """Tabulate each shock's share of each variable's forecast-error variance, at four horizons."""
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
        headings(shares),
    ]
    index = pd.MultiIndex.from_product(rows, names=[None, "Shock"])
    caption = sentences(
        f"{label}: each shock's share of the forecast-error variance, in percent.",
        shares.attrs["band"],
        elsewhere(sentences(no_variables, no_shocks), "fit.variance_decomposition()"),
    )
    columns = pd.MultiIndex.from_product(heads)
    return Table(pd.DataFrame(values.reshape(len(index), -1), index, columns), caption)


def measurement_errors(label: str, fit: Fit) -> Table:
    """Tabulate each error's variance share, persistence and sd, and its test of autocorrelation."""
    names, left_out = choose({label: fit}, "series", None, MOST_SERIES)
    errors = fit.measurement_errors(names)
    tests = error_tests_of(fit).serial.reindex(names)
    columns: dict[Any, Any] = {}
    for name, title in (
        ("share", "Share of variance"),
        ("persistence", "Persistence"),
        ("sd", "Unconditional sd"),
    ):
        values = statistics(errors[name]).to_pandas()
        columns |= {(title, x): values.iloc[:, j] for j, x in enumerate(headings(errors))}
    columns["Innovations", "Autocorr."] = tests["autocorrelation"]
    columns["Innovations", "Adjusted p"] = tests["adjusted_p"]
    table = pd.DataFrame(columns).rename(index=long_names({label: fit}, "series", names))
    caption = sentences(
        f"{label}: the measurement errors. The sd is that of the error, not of its innovation.",
        band_words({label: errors}),
        "The last two columns test for serial correlation that the AR(1) leaves.",
        elsewhere(left_out, "fit.measurement_errors()"),
    )
    return Table(table.rename_axis("Series"), caption)


def correlated_pairs(label: str, fit: Fit) -> Table:
    """Tabulate the pairs of series whose errors' correlations have the smallest p-values."""
    pairs = error_tests_of(fit).pairs
    titles = long_names({label: fit}, "series")
    heads = {"correlation": "Correlation", "periods": "Periods", "adjusted_p": "Adjusted p"}
    table = pairs.head(_MOST_PAIRS)[list(heads)].rename(columns=heads)
    named = [(titles[one], titles[other]) for one, other in table.index]
    table.index = pd.MultiIndex.from_tuples(named, names=["Series", "Other series"])
    caption = (
        f"{label}: the pairs of series whose errors are most clearly correlated. The test rejects "
        f"independence for {pairs['flagged'].sum():,} of {len(pairs):,} pairs."
    )
    if names_sharing(fit.panel):
        caption += " What is common with the factors is taken out first."
    return Table(table, caption)


def information_sources(label: str, fit: Fit) -> Table:
    """Tabulate, for each shock, the information series that are most correlated with it."""
    fits = {label: fit}
    sources = fit.information_sources()
    shocks, left_out = choose(fits, "shocks", None, 12)
    titles = long_names(fits, "series")
    rows = {}
    for shock, title in long_names(fits, "shocks", shocks).items():
        if "revealed" in sources:
            share = percent(statistics(sources["revealed"].sel(shock=shock)).to_pandas())
            title += f": the factors reveal {share} of its variance"
        own = statistics(sources["correlation"].sel(shock=shock)).to_pandas()
        for name in own["mean"].abs().nlargest(_MOST_SOURCES).index:
            rows[title, titles[name]] = own.loc[name].to_numpy()
    index = pd.MultiIndex.from_tuples(rows, names=[None, "Series"])
    caption = sentences(
        f"{label}: for each shock, the information series whose innovations are most correlated "
        "with it. They are the largest of many, so trust one only if its band is well away from "
        "zero.",
        sources.attrs["band"],
        elsewhere(left_out, "fit.information_sources()"),
    )
    return Table(pd.DataFrame(list(rows.values()), index, headings(sources)), caption)


def scales(label: str, fit: Fit) -> Table:
    """Tabulate the scales of the named periods or, under Student's t, the largest scales."""
    from datarich.plot.outliers import scale_table  # which loads matplotlib

    table = scale_table(label, fit).rename_axis(["Kind", "Of", "Period"])
    lead = f"{label}: the multipliers of the innovations' standard deviations."
    if fit.posterior.scale_names:
        table = table.nlargest(_MOST_SCALES, "median")
        caption = f"{lead} These are the {len(table)} largest scales, and fit.scales() has all."
    else:
        named = fit.panel.data.index[named_periods(fit.panel)]
        table = table[table.index.isin(named, "Period")]
        table = table.groupby(["Kind", "Period"], sort=False).max()
        caption = f"{lead} In a named period, all shocks share one scale, and all errors another."
    return Table(table.rename(index=str, columns=_BAND | {"median": "Median"}), caption)


def forecasts(label: str, fit: Fit, result: Any, ragged: bool = False) -> Table:
    """Tabulate the means and 90% bands in the `result` of `fit.forecast`, a column for each period.

    With `ragged`, the periods at the ragged edge of the data come before the future ones.
    """
    names = own_names(fit, "series", result.indexes["series"])
    titles = long_names({label: fit}, "series", names)
    quantiles = result["series_quantiles"]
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
    return Table(table, sentences(f"{label}: the forecasts in numbers.", *notes))


def elsewhere(left_out: str, call: str) -> str:
    """Reword what `choose` says is left out, so that it points to the `call` that gives all."""
    notes = [text + "." for text in left_out.split(". ") if text.startswith("Shown")]
    return sentences(*notes, f"In Python, {call} has all.") if notes else ""


def without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that hold only empty text."""
    return table.loc[:, ~table.isin([""]).all()]
