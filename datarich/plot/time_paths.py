"""Responses and histories, with a line for each fit."""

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
    """Responses to one standard deviation, with a line for each fit, or solution, and shock."""
    fits = as_fits(fits, solutions=True)
    shocks, no_shocks = choose(fits, "shocks", shocks, max(1, len(COLOURS) // 2 // len(fits)))
    variables, no_variables = choose(fits, "variables", variables, 12)
    titles, responses = long_names(fits, "shocks", shocks), {}
    for label, fit in fits.items():
        own = own_names(fit, "variables", variables)
        for shock in shocks:
            parts = [label] * (len(fits) > 1) + [titles[shock]] * (len(shocks) > 1)
            responses[": ".join(parts)] = (
                analysis.impulse_responses(fit, horizons, variables=own, shocks=shock).isel(shock=0)
                if own and shock in fit.model.shocks
                else None
            )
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
    """The model's variables given all the data."""
    lead = "The model's variables given all the data, steady state included."
    return overlay(
        as_fits(fits, modes=True), "variables", variables, analysis.smoothed_variables, lead
    )


def smoothed_shocks(fits: Any, shocks: Names = None) -> Chart:
    """The shocks given all the data."""
    lead = "The shocks given all the data, in the model's units."
    return overlay(as_fits(fits, modes=True), "shocks", shocks, analysis.smoothed_shocks, lead)


def shock_contribution(fits: Any, shock: Names, variables: Names = None) -> Chart:
    """What one shock, or the sum of a list of them, did to each variable."""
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
    """A panel for each name, and in it a line for each fit that has that name."""
    names, left_out = choose(fits, kind, asked, most)
    own = {label: own_names(fit, kind, names) for label, fit in fits.items()}
    results = {label: compute(fits[label], some) if some else None for label, some in own.items()}
    drawn = {label: result for label, result in results.items() if result is not None}
    caption = sentences(lead, band_words(drawn), left_out)
    return line_grid(results, long_names(fits, kind, names), caption, order=names, **options)
