"""What the two studies share: both make many short fits, and must say how good those are."""

from typing import Any

import pandas as pd

import datarich as dr


def settings(defaults: dict[str, Any], **given: Any) -> dict[str, Any]:
    """The arguments of each fit. The study's short lengths suit NUTS only."""
    given = {name: value for name, value in given.items() if value is not None}
    if given.get("sampler", "nuts") != "nuts" and not {"draws", "warmup"} <= set(given):
        raise dr.DatarichError(
            "this study's chain lengths are chosen for NUTS. With another sampler, give --draws "
            "and --warmup too."
        )
    return defaults | given


def check(replications: int, least: int, most: int, seed: int) -> None:
    if not least <= replications <= most:
        raise dr.DatarichError(
            f"--replications must be from {least} to {most:,}, not {replications}."
        )
    if seed < 0:
        raise dr.DatarichError(f"--seed must be 0 or more, not {seed}.")


def convergence_table(fits: pd.DataFrame, by: str) -> pd.DataFrame:
    """From a row a fit, with the columns converged, rhat, ess and divergences."""
    groups = fits.groupby(by, sort=False)
    columns = {
        "Fits": groups.size(),
        "Converged": groups["converged"].sum(),
        "Worst R-hat, median": groups["rhat"].median(),
        "Worst R-hat, largest": groups["rhat"].max(),
        "Least ESS, median": groups["ess"].median(),
        "Least ESS, smallest": groups["ess"].min(),
        "Divergences": groups["divergences"].sum(),
    }
    return pd.DataFrame(columns).rename_axis(by.capitalize())


def verdict(fits: pd.DataFrame, options: dict[str, Any]) -> str:
    return (
        f"{fits['converged'].sum()} of the {len(fits)} fits meet the convergence targets (every "
        f"R-hat at most 1.01, every ESS at least 400). Each has {options['chains']} chains of "
        f"{options['draws']:,} draws. The median fit's worst R-hat is {fits['rhat'].median():.3f} "
        f"and its least ESS {fits['ess'].median():.0f}; --draws and --chains make them longer."
    )


def add_convergence(page: Any, fits: pd.DataFrame, by: str) -> None:
    table = convergence_table(fits, by)
    page.section("Convergence")
    page.table(
        table,
        "Each fit's worst R-hat and least effective sample size, over all its parameters.",
        name="convergence",
        digits={name: 3 if "R-hat" in name else 0 for name in table},
    )
