"""Figures of impulse responses and smoothed histories, with a line for each fit."""

from collections.abc import Callable
from typing import Any

from datarich import analysis
from datarich.errors import FitError
from datarich.plot.canvas import COLOURS, Chart
from datarich.plot.marks import line_grid
from datarich.results.comparison import as_fits, band_words
from datarich.results.what_to_show import choose
from datarich.results.wording import Fits, Names, known, listed, long_names, own_names, sentences


def impulse_responses(
    fits: Any, shocks: Names = None, variables: Names = None, *, horizons: int = 20
) -> Chart:
    """Draw the responses to a shock of one standard deviation, over `horizons` periods.

    Each variable has a panel, with a line for each fit and shock. A solved model can stand for
    a fit.
    """
    fits = as_fits(fits, solutions=True)
    shocks, no_shocks = choose(fits, "shocks", shocks, max(1, len(COLOURS) // 2 // len(fits)))
    variables, no_variables = choose(fits, "variables", variables, 12)
    titles = long_names(fits, "shocks", shocks)
    responses: dict[str, Any] = {}
    for label, fit in fits.items():
        own = own_names(fit, "variables", variables)
        for shock in shocks:
            parts = []
            if len(fits) > 1:
                parts.append(label)
            if len(shocks) > 1:
                parts.append(titles[shock])
            # A response that a fit lacks keeps its place, so that the others keep their colours.
            response = None
            if own and shock in fit.model.shocks:
                response = analysis.impulse_responses(fit, horizons, variables=own, shocks=shock)
                response = response.isel(shock=0)
            responses[": ".join(parts)] = response
    drawn = {label: result for label, result in responses.items() if result is not None}
    if not drawn:
        raise FitError("no fit has both those shocks and those variables.")
    caption = sentences(
        f"Responses to one standard deviation of {listed(list(titles.values()), 8)}.",
        "They are deviations from the steady state, in the model's units.",
        band_words(drawn),
        no_shocks,
        no_variables,
    )
    return line_grid(
        responses,
        long_names(fits, "variables", variables),
        caption,
        order=variables,
        columns=4 if len(variables) > 6 and len(variables) != 9 else None,
        from_zero=True,
        title=f"Responses to {titles[shocks[0]]}" if len(shocks) == 1 else "",
        xlabel="Period (1 is impact)",
    )


def smoothed_variables(fits: Any, variables: Names = None) -> Chart:
    """Draw the smoothed variables, steady state included, with a line and band for each fit."""
    lead = "The model's variables given all the data, steady state included."
    return overlay(
        as_fits(fits, modes=True), "variables", variables, analysis.smoothed_variables, lead
    )


def smoothed_shocks(fits: Any, shocks: Names = None) -> Chart:
    """Draw the smoothed shocks in the model's units, with a line and band for each fit."""
    lead = "The shocks given all the data, in the model's units."
    return overlay(as_fits(fits, modes=True), "shocks", shocks, analysis.smoothed_shocks, lead)


def shock_contribution(fits: Any, shock: Names, variables: Names = None) -> Chart:
    """Draw what one shock, or the sum of a list of shocks, contributed to each variable."""
    fits = as_fits(fits, modes=True)
    shocks = known(fits, "shocks", shock)

    def contribution(fit: Any, names: list[str]) -> Any:
        own = own_names(fit, "shocks", shocks)
        return analysis.shock_contribution(fit, own, names) if own else None

    titles = list(long_names(fits, "shocks", shocks).values())
    lead = f"The part of each variable's history that is due to {listed(titles, 8)}."
    title = f"Contribution of {listed(titles, 2)}"
    return overlay(fits, "variables", variables, contribution, lead, most=6, title=title)


def overlay(
    fits: Fits,
    kind: str,
    asked: Names,
    compute: Callable[[Any, list[str]], Any],
    lead: str,
    most: int = 12,
    **options: Any,
) -> Chart:
    """Draw a panel for each name, and in it a line for each fit that has that name.

    The names are those `asked` for, or else the `most` important of their `kind`, such as "shocks".
    `compute(fit, names)` gives a fit's paths, or None. `lead` is the caption's first sentence, and
    the `options` go to `line_grid`.
    """
    names, left_out = choose(fits, kind, asked, most)
    own = {label: own_names(fit, kind, names) for label, fit in fits.items()}
    results = {label: compute(fits[label], some) if some else None for label, some in own.items()}
    drawn = {label: result for label, result in results.items() if result is not None}
    caption = sentences(lead, band_words(drawn), left_out)
    return line_grid(results, long_names(fits, kind, names), caption, order=names, **options)
