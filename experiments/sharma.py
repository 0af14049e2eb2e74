"""Collateral shocks with and without lending relationships, after Sharma (2023)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import datarich as dr
from datarich import analysis

BASE, WITH, WITHOUT = "Baseline", "With relationships", "Without"
# The paper's Figures 2 to 5: the shock's standard deviation and persistence.
CALIBRATIONS = {
    BASE: (0.011, 0.9),
    # The paper calls this 50% higher, which would be 0.0165. We keep the number that it prints.
    "Higher volatility": (0.0156, 0.9),
    "Higher persistence": (0.011, 0.95),
    "Becard and Gauthier": (0.0215, 0.9729),
}
SHOWN = {
    "100*spread": "Spread",
    "100*log(L)": "Loans",
    "100*log(I)": "Investment",
    "100*log(K)": "Capital",
    "100*log(C)": "Consumption",
    "100*log(Y)": "Output",
    "100*log(N)": "Hours",
    "100*log(W)": "Wage",
    "100*log(theta)": "Loan-to-value ratio",
}
UNITS = "Percent (100 times the log deviation); the spread in percentage points a quarter."

Paths = dict[str, dict[str, pd.DataFrame]]


def run(out: Path, *, overwrite: bool = False) -> None:
    """Solve the eight cases, print the paper's numbers beside ours, and write report.html."""
    model = dr.load_model("sharma")
    paths = responses(model)
    claims = pd.DataFrame(_claims(model, paths), columns=["Quantity", "The paper", "Ours"])
    page = dr.Report(
        "Collateral shocks and lending relationships",
        "The calibrated model of Sharma (2023), solved to first order.",
    )
    page.section("Main findings")
    page.table(claims.set_index("Quantity"), "The paper's text beside our results.", name="claims")
    page.text(
        "Our falls in loans are about 100 times the paper's. That suggests that its axes are log "
        "deviations labelled as percent, but we have only its text. At a loan-to-value ratio of 1, "
        "entrepreneurs have almost no equity, and responses this large are beyond what a "
        "first-order solution can be trusted with. The entrepreneurs' budget is also amended: as "
        "printed, it makes their steady-state consumption negative."
    )
    table = troughs(paths)
    page.table(table, "The lowest point of each response, percent.", name="troughs", digits=2)
    for number, (name, (sd, persistence)) in enumerate(CALIBRATIONS.items(), start=2):
        lines = paths[name]
        if number in (3, 4):
            lines = lines | {f"{label}, baseline": own for label, own in paths[BASE].items()}
        page.section(f"Figure {number}: {name}")
        page.figure(
            dr.plot.lines(
                {k: x.head(24) for k, x in lines.items()}, xlabel="Quarter", caption=UNITS
            ),
            f"Figure {number}. A tightening of {sd}, with persistence {persistence}.",
            name=f"figure_{number}",
        )
    print(f"Troughs, percent\n{table.to_string(float_format='{:.2f}'.format)}\n")
    for quantity, theirs, ours in claims.itertuples(index=False):
        print(f"{quantity}: {ours} (the paper: {theirs})")
    report = page.save(Path(out) / "report.html", overwrite=overwrite)
    print(f"The report is {report}")


def responses(model: Any) -> Paths:
    """Return the responses by calibration, and then with and without the deep habit in loans."""
    paths: Paths = {name: {} for name in CALIBRATIONS}
    for name, (sd, persistence) in CALIBRATIONS.items():
        for label, habit in ((WITH, model.parameters["gamma_L"]), (WITHOUT, 0)):
            values = {"stderr_e_theta": sd, "rho_theta": persistence, "gamma_L": habit}
            solution = model.with_parameters(values).solve()
            path = analysis.impulse_responses(solution, 40, variables=list(SHOWN), shocks="e_theta")
            paths[name][label] = pd.DataFrame(path[0].T.to_pandas()).rename(columns=SHOWN)
    return paths


def troughs(paths: Paths) -> pd.DataFrame:
    rows = {(name, label): own.min() for name in paths for label, own in paths[name].items()}
    table = pd.DataFrame(rows).T[["Loans", "Investment", "Consumption", "Output"]]
    return table.rename_axis(columns=None)


def _claims(model: Any, paths: Paths) -> Iterator[list[str]]:
    steady = model.solve().steady_state
    low = troughs(paths)
    ours, plain = paths[BASE][WITH], paths[BASE][WITHOUT]
    loans = low["Loans"].xs(WITH, level=1)
    spread = ours["Spread"]

    def pair(values: Any) -> str:
        return "{:.2f}% with relationships, {:.2f}% without".format(*values)

    rows = [
        ("Steady-state gross lending rate", "1.0219", f"{steady['RL']:.4f}"),
        ("Capital over annual output", "1.15", f"{steady['K'] / steady['Y'] / 4:.3f}"),
        ("Investment over output", "just above 0.13", f"{steady['I'] / steady['Y']:.3f}"),
        ("Trough of loans, baseline", "about -0.6%", f"{loans[BASE]:.1f}%"),
        ("Trough of loans, Becard and Gauthier", "below -1.5%", f"{loans.iloc[-1]:.1f}%"),
        ("The second over the first", "almost 3", f"{loans.iloc[-1] / loans[BASE]:.2f}"),
        (
            "Spread, with relationships",
            "rises, then undershoots",
            f"{spread.iloc[0]:+.2f} points, then {spread.min():+.2f} in quarter {spread.idxmin()}",
        ),
        ("Spread, without", "constant", f"moves by {plain['Spread'].abs().max():.2f} points"),
        *((f"Trough of {x.lower()}", "amplified", pair(low.loc[BASE, x])) for x in low),
        ("Investment on impact", "amplified", pair(x["Investment"].iloc[0] for x in (ours, plain))),
    ]
    for quantity, *cells in rows:
        yield [quantity, *(cell.replace("-", "−") for cell in cells)]
