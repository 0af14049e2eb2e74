"""Checks of the measurement errors in the paper's Table 3, against our fits and the data."""

from itertools import combinations
from typing import Any

import _lehman_claims as paper
import pandas as pd
from _lehman_claims import A, B, Fits

LEVERAGE = ("LevF", "LevE")


def check_errors_of_table_3(fits: Fits) -> list[str]:
    """Return a sentence or two for each check of Cases A and B. The paper has no Case C."""
    fits = {label: fit for label, fit in fits.items() if label in (A, B)}
    checks = (_count_in_our_intervals, _largest_beside_its_series)
    points = [check(label, fit) for check in checks for label, fit in fits.items()]
    for label, fit in fits.items():
        if paper.on_workbook(fit):
            points.append(_swapped_rows(label, fit))
    if fits and not paper.on_workbook(next(iter(fits.values()))):
        points.append(
            "These are not the paper's data, so some gaps are to be expected. With --authors, this "
            "section compares on its own data. It then also tests whether the table has swapped "
            "the rows for corporate and bank leverage. That needs both series, and the public data "
            "have no corporate leverage."
        )
    return points


def swap_gains(label: str, fit: Any) -> pd.Series:
    """Return the change in the log-likelihood from swapping each two series' rows of Table 3.

    The parameters are at the paper's means. It gives no loadings, so those are at our means.
    """
    values = paper.summary(fit)["mean"].to_dict() | paper.estimates(label)["mean"].to_dict()
    as_printed = fit.posterior.log_likelihood(values)
    gains = {}
    for one, other in combinations(fit.panel.series, 2):
        swapped = {
            f"{kind}[{to}]": values[f"{kind}[{source}]"]
            for kind in ("error_ar", "error_sd")
            for to, source in ((one, other), (other, one))
        }
        gains[one, other] = fit.posterior.log_likelihood(values | swapped) - as_printed
    return pd.Series(gains)


def _papers_innovation_sds(label: str, fit: Any) -> pd.Series:
    means = paper.estimates(label)["mean"]
    return pd.Series({name: means[f"error_sd[{name}]"] for name in fit.panel.series})


def _count_in_our_intervals(label: str, fit: Any) -> str:
    names = [f"error_sd[{name}]" for name in fit.panel.series]
    inside = paper.in_our_intervals(label, fit, names)
    above = paper.estimates(label)["mean"][names] > paper.summary(fit)["q95"][names]
    return (
        f"{label}: the paper's {len(names)} standard deviations of the errors' innovations "
        f"{'reproduce' if paper.reproduces(inside) else 'do not reproduce'}. Our 90% intervals "
        f"hold {inside.sum()} of them, and {above.sum()} lie above our intervals."
    )


def _largest_beside_its_series(label: str, fit: Any) -> str:
    sizes = _papers_innovation_sds(label, fit)
    own = fit.panel.data.std()
    name = (sizes / own).idxmax()
    ratio = sizes[name] / own[name]
    title = fit.panel.series[name].long_name
    text = (
        f'{label}: in proportion to its series, the paper\'s largest error is that of "{title}". '
        f"Its innovations have a standard deviation of {sizes[name]:.2f}. That is {ratio:.1f} "
        f"times the whole series' {own[name]:.2f}, after the paper's stated transformation."
    )
    if ratio > 1:
        text += (
            " A series that is a variable plus an independent error cannot vary so little, so the "
            "table is wrong here, or the authors prepared the series in another way."
        )
    return text


def _swapped_rows(label: str, fit: Any) -> str:
    gains = swap_gains(label, fit)
    gain = gains[LEVERAGE]
    others = gains.drop(LEVERAGE)
    looks = "look" if gain > max(others.max(), 0) else "do not look"
    loadings = ", with our loadings" if label == B else ""
    return (
        f"{label}: the rows for corporate and bank leverage {looks} swapped. At the paper's "
        f"means{loadings}, swapping them changes the log-likelihood by {gain:+.0f}. The best of "
        f"the {len(others)} other swaps of two series changes it by {others.max():+.0f}."
    )
