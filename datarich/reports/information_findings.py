"""What a report says of errors that are shared with the factors, and of foretold shocks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from datarich.analysis.error_parts import names_not_sharing, names_sharing
from datarich.analysis.information import has_leading_components
from datarich.errors import plural
from datarich.panel import Panel
from datarich.panel.factors.leading import present
from datarich.panel.panel import factors_in
from datarich.panel.series import in_likelihood
from datarich.reports.summaries import Table, headings, percent, statistics
from datarich.results.fit import Fit
from datarich.results.protocol import has_draws
from datarich.results.tables import number
from datarich.results.what_to_show import idle_shocks, point
from datarich.results.wording import listed, long_names, sentences

SHARED_MEANING = (
    "An anchor or sensor may share its measurement error with the information series, as when they "
    "are built from the same source data. So its error may move with the part of their factors "
    "that is no shock. A model that did not allow for this would take such common error for "
    "shocks. Errors that move with the same factors are also correlated with each other. But "
    "with shared errors, factors that say nothing can pass for shocks. So run datarich placebo "
    "before you rely on the smoothed shocks."
)
FORETOLD_MEANING = (
    "A model says that its shocks cannot be foretold. So the share of a shock's variance that last "
    "period's information series foretold is a test of the model (Forni and Gambetti, 2014). A "
    "foretold shock points to news, states or dynamics that the model lacks. The estimates and "
    "forecasts use what is foretold. But impulse responses are still to a shock that comes as a "
    "surprise, and moments and variance decompositions treat the shocks as white noise, by "
    "convention."
)
# An error is said to be shared if the band of its common share lies above this and `_by_chance`.
_LEAST_COMMON = 0.05
_SIZE = 0.05  # of the test that no shock is foretold
_MOST_NAMED = 3


def shared_errors(label: str, fit: Fit) -> Table:
    """Tabulate each error's common share, and the other error that it is most correlated with."""
    names = names_sharing(fit.panel)
    errors, titles = fit.measurement_errors(names), long_names({label: fit}, "series", names)
    heads = headings(errors)
    shares = statistics(errors["common_share"]).to_numpy()
    columns = {("Share common with the factors", x): shares[:, j] for j, x in enumerate(heads)}
    caption = f"{label}: the share of each error's variance that is common with the factors."
    if len(names) > 1:
        values = statistics(errors["correlation"]).to_numpy()
        closest = np.where(np.eye(len(names)), -1, np.abs(values[..., 0])).argmax(axis=1)
        values, group = values[np.arange(len(names)), closest], "Most correlated other error"
        columns[group, "Other series"] = np.array([titles[names[j]] for j in closest])
        columns |= {(group, x): values[:, j] for j, x in enumerate(heads)}
        caption += (
            " Correlations are of the innovations. In Python, fit.measurement_errors() has all."
        )
    table = pd.DataFrame(columns, pd.Index(titles.values(), name="Series"))
    note = f"Chance alone can put a share near {_by_chance(fit.panel):.2f}."
    caption = sentences(caption, note, errors["common_share"].attrs["band"])
    return Table(table.iloc[np.argsort(-shares[:, 0], kind="stable")], caption)


def _by_chance(panel: Panel) -> float:
    """Return about the common share of an error that shares nothing, when others share much.

    With k factors and T periods, k/T comes from the loadings' sampling error, and as much again
    from their posterior variance.
    """
    factors = factors_in(panel)
    assert factors
    surprises = factors.factors[:, : len(factors.sizes) - factors.leading]
    return min(2 * surprises.shape[1] / present(surprises).sum(), 1.0)


def plainly_shared(label: str, fit: Fit) -> Iterator[str]:
    """Name the most plainly shared errors, and the most correlated pair. A mode names none."""
    if not (names := names_sharing(fit.panel)):
        return
    errors, titles = fit.measurement_errors(names), long_names({label: fit}, "series", names)
    if "statistic" not in errors.dims:
        return
    shares = statistics(errors["common_share"]).to_pandas().sort_values("mean", ascending=False)
    plain = shares[shares["lower"] > max(_LEAST_COMMON, _by_chance(fit.panel))]
    if plain.empty:
        return
    parts = [f"{percent(row)} for {titles[x]}" for x, row in plain.head(_MOST_NAMED).iterrows()]
    yield (
        "The information series share measurement error with the anchors and sensors, which the "
        "model would otherwise take for shocks. The part of an error's variance that is common "
        f"with their factors is {'; '.join(parts)}. Some of that may be true movement which the "
        "model cannot explain."
    )
    sizes = np.triu(np.abs(point(errors["correlation"]).to_numpy()), 1)
    i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    mean, lower, upper = statistics(errors["correlation"])[i, j].to_numpy()
    if i != j and lower * upper > 0:
        yield (
            f"The most correlated errors are those of {titles[names[i]]} and {titles[names[j]]}, "
            f"at {number(mean, 2)} [{number(lower, 2)}, {number(upper, 2)}]."
        )


def shared_errors_caveat(base: str, without: Fit, label: str, fit: Fit) -> Iterator[str]:
    """Warn that sharing itself may be what sets two fits apart, if only the second has it."""
    if len(names_sharing(fit.panel)) > 1 and not names_sharing(without.panel):
        yield (
            f"These differences need not be news from the information series. {label} has shared "
            f"errors, and {base} does not. Those can move the parameters and narrow the shocks' "
            "bands even with series that say nothing. Run datarich placebo before you rely on them."
        )


def assumed_unrelated(label: str, fit: Fit) -> str:
    """Say which errors the information series must still be unrelated to. There may be none."""
    series, titles = fit.panel.series, long_names({label: fit}, "series")
    sharing, others = names_sharing(fit.panel), names_not_sharing(fit.panel)
    exact = [titles[x] for x in others if series[x].error_sd == 0]
    noisy = [titles[x] for x in others if series[x].error_sd != 0]
    if noisy and not sharing:
        return (
            f"{label} rests on Boivin and Giannoni's assumption that the information series are "
            "unrelated to the errors of the anchors and sensors. Any error that they do share is "
            "taken for shocks. shared = true under [information] relaxes that, but can fail a "
            "placebo test."
        )
    parts = []
    if exact:
        parts.append(
            f"In {label}, {listed(exact, 12)} {plural(len(exact), 'has', 'have')} no measurement "
            "error, and so none to share."
        )
    if noisy:
        parts.append(
            f"In {label}, at most {len(sharing)} errors can be shared, which leaves out those of "
            f"{listed(noisy, 12)}."
        )
    if others:
        them = plural(len(others), "it", "them")
        parts.append(
            f"Boivin and Giannoni's assumption still binds for {them}: any error that the "
            f"information series have in common with {them} is taken for shocks."
        )
    apart = [
        titles[x] for x, one in series.items() if one.role == "information" and in_likelihood(one)
    ]
    if sharing and apart:
        parts.append(
            f"In {label}, {listed(apart)} {plural(len(apart), 'does', 'do')} not enter through the "
            f"factors, and {plural(len(apart), 'is', 'are')} assumed to share no error with the "
            "anchors and sensors."
        )
    return sentences(*parts)


def foretold_shocks(label: str, fit: Fit) -> Table:
    """Tabulate the share of each shock that was foretold, the largest first, and a fit's test."""
    shares, table = fit.shock_predictability(), _foretold(label, fit)
    columns = {("Share foretold", x): table.iloc[:, j] for j, x in enumerate(headings(shares))}
    note = "At a point estimate there is no test. For one, run datarich estimate."
    if "adjusted_p" in table:
        columns["Test", "Adjusted p"] = table["adjusted_p"]
        note = (
            "Go by the test that the shock is uncorrelated with the components, whose p-value is "
            "adjusted for the number of shocks by Holm's method."
        )
    caption = sentences(
        f"{label}: the share of each shock's variance that last period's leading components "
        "foretold. Chance alone puts a share above zero, so that is no evidence.",
        note,
        shares.attrs["band"],
    )
    return Table(pd.DataFrame(columns).rename_axis("Shock"), caption)


def _foretold(label: str, fit: Fit) -> pd.DataFrame:
    """Return the shares' `statistics` and any `adjusted_p`, by the long name of each shock."""
    shares = fit.shock_predictability()
    table = statistics(shares).to_pandas()
    if "adjusted_p" in shares.coords:
        table["adjusted_p"] = shares["adjusted_p"].to_numpy()
    table = table.drop(index=list(idle_shocks({label: fit})))
    return table.rename(index=long_names({label: fit}, "shocks")).sort_values(
        "mean", ascending=False
    )


def plainly_foretold(label: str, fit: Fit) -> Iterator[str]:
    """Name the shocks that the test finds foretold, if there are any."""
    if not (has_draws(fit) and has_leading_components(fit.panel)):
        return
    table = _foretold(label, fit)
    found = table[table["adjusted_p"] < _SIZE]
    if len(found):
        parts = [f"{percent(row)} of the variance of {title}" for title, row in found.iterrows()]
        yield (
            f"The model says that its shocks cannot be foretold, and a test at {_SIZE:.0%} rejects "
            f"that for {len(found)} of {len(table)}. Last period's information series foretold "
            f"{listed(parts, _MOST_NAMED)}. That points to news, states or dynamics that the model "
            "lacks."
        )


def foretold_verdict(label: str, fit: Fit) -> str:
    """Give the test's outcome, whichever it is. A mode has none."""
    if not has_draws(fit):
        return ""
    if found := sentences(*plainly_foretold(label, fit)):
        return f"{found} A foretold shock can also show in another that the data confuse with it."
    table = _foretold(label, fit)
    return (
        f"The largest foretold share is {percent(table.iloc[0])}, of {table.index[0]}. But a test "
        f"at {_SIZE:.0%} cannot tell any shock's share from chance. That does not clear the model: "
        "in 100 periods the test often misses a share of a fifth."
    )
