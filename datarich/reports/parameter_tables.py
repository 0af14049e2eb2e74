"""The report's tables of priors and posteriors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from datarich.analysis.error_parts import own_parts_note
from datarich.posterior.posterior import density_of
from datarich.priors import Prior
from datarich.reports.summaries import MOST_SERIES, Table, without_blanks
from datarich.results.fit import Fit
from datarich.results.protocol import summary_of
from datarich.results.what_to_show import choose
from datarich.results.wording import known, long_names, parameter_group, sentences
from datarich.statespace.factors import SCALE_NAMES

_MOST_PARAMETERS = 500


def model_parameters(fits: Mapping[str, Fit]) -> Table:
    """Tabulate the priors and posteriors of the parameters that the model files estimate."""
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.model.priors))
    caption = (
        "The model's parameters: posterior means, standard deviations and quantiles, from all the "
        "draws. A prior is given by its shape, its mean and standard deviation, and any bounds."
    )
    return Table(_posteriors(fits, names), caption)


def series_parameters(fits: Mapping[str, Fit]) -> Table:
    """Tabulate the priors and posteriors of the loadings, measurement errors and scales.

    The loadings of information series are left out if there are factors or too many parameters.
    """
    deep = {name for fit in fits.values() for name in fit.model.priors}
    names = every = [name for name in known(fits, "parameters") if name not in deep]
    if len(every) > _MOST_PARAMETERS or any(name in SCALE_NAMES for name in every):
        shown, _ = choose(fits, "series", None, MOST_SERIES)
        wanted = {f"{kind}[{n}]" for n in shown for kind in ("error_ar", "error_sd", "loading")}
        wanted |= {*SCALE_NAMES, *(name for name in every if name.startswith("error_corr["))}
        wanted |= {
            name
            for fit in fits.values()
            for name in density_of(fit.posterior).layout.volatility.priors()
        }
        names = [name for name in every if name in wanted]
    caption = "The parameters of the series: posterior means, standard deviations and quantiles."
    if len(names) < len(every):
        caption += (
            f" Shown: {len(names):,} of {len(every):,}, with no loadings of information series or "
            "of their factors. In Python, fit.summary() has all."
        )
    note = own_parts_note({label: fit.panel for label, fit in fits.items()})
    return Table(_posteriors(fits, names), sentences(caption, note))


def _posteriors(fits: Mapping[str, Fit], names: list[str]) -> pd.DataFrame:
    """Tabulate each parameter's prior and each fit's posterior. A lone fit gets diagnostics too."""
    if not names:
        return pd.DataFrame()
    index = grouped_index(names)
    names = list(index.get_level_values("Parameter"))
    titles = long_names(fits, "parameters", names)
    stated = [fit.posterior.priors | fit.posterior.follower_priors for fit in fits.values()]
    descriptions, priors = [], []
    for name in names:
        title = titles[name]
        if name.endswith("]"):
            # Of "Loading: GDP", the group's heading already gives the part before the colon.
            title = title.split(": ", maxsplit=1)[-1]
        descriptions.append(description(name, title))
        distinct = dict.fromkeys(prior_words(own[name]) for own in stated if name in own)
        priors.append(" / ".join(distinct))
    columns: dict[Any, Any] = {("", "Description"): descriptions, ("", "Prior"): priors}
    heads = {"mean": "Mean", "sd": "SD", "q05": "5%", "q95": "95%"}
    if len(fits) == 1:
        heads |= {"ess": "ESS", "ess_tail": "Tail ESS", "rhat": "R-hat", "geweke": "Geweke"}
    for label, fit in fits.items():
        own = summary_of(fit).reindex(names).filter(heads)
        columns |= {(label, heads[column]): own[column].to_numpy() for column in own}
    table = pd.DataFrame(columns, index)
    return without_blanks(table.droplevel(0, axis=1) if len(fits) == 1 else table)


def grouped_index(names: list[str]) -> pd.MultiIndex:
    """Index parameters by (heading, name), with those under one heading brought together."""
    headings = list(dict.fromkeys(map(parameter_group, names)))
    rows = [(parameter_group(name), name) for name in names]
    rows.sort(key=lambda row: headings.index(row[0]))
    return pd.MultiIndex.from_tuples(rows, names=[None, "Parameter"])


def description(name: str, long_name: str) -> str:
    """Return the long name, or nothing if it only repeats the name."""
    return "" if long_name == name else long_name


def prior_words(prior: Prior) -> str:
    """Write a prior as its shape, mean and sd, with its bounds if they are not the shape's own."""
    low, high = prior.support
    bounds = f"on ({_stated(low)}, {_stated(high)})"
    if prior.shape == "uniform":
        text = f"uniform {bounds}"
    elif prior.shape == "flat":
        text = f"none, {bounds}"
    else:
        text = f"{prior.shape}({_stated(prior.mean)}, {_stated(prior.sd)})"
        usual = {"normal": (-np.inf, np.inf), "beta": (0, 1)}.get(prior.shape, (0, np.inf))
        if (low, high) != usual:
            text += f" {bounds}"
    return text.replace("-", "−").replace("inf", "∞")


def _stated(value: Any) -> str:
    """Write all the digits of a number that someone typed, and three of one that was computed."""
    return f"{value:g}" if float(f"{value:g}") == value else f"{value:.3g}"
