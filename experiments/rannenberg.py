"""Bank leverage cycles: the responses, moments and crisis experiment of Rannenberg (2013)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import datarich as dr
from datarich import analysis

VARIANTS = {"Full": "full", "BGG": "bgg", "GK": "gk", "No friction": "nofriction"}
# By figure: its title, the shock, and the sign that makes the shock contractionary.
FIGURES = {
    1: ("A monetary tightening", "e_i", 1),
    2: ("A fall in productivity", "e_a", -1),
    3: ("A loss of 1% of entrepreneurs' net worth", "e_N", -1),
    4: ("A loss of 5% of banks' net worth", "e_z", -1),
}
TITLES = {
    "GDP": "GDP",
    "CP": "Consumption",
    "I": "Investment",
    "hours": "Hours",
    "Pi": "Inflation",
    "R": "Policy rate",
    "Q": "Price of capital",
    "spread": "Cost of external finance",
    "spread_b": "Bank margin",
    "lev_firms": "Firm leverage",
    "N": "Firm net worth",
    "cap_ratio": "Bank capital ratio",
    "L": "Loans",
    "Nb": "Bank net worth",
    "lev_b": "Bank leverage",
}
TABLES = {
    4: "Standard deviations over that of GDP",
    5: "Correlations with GDP",
    6: "Autocorrelations",
}
CLOSE = 0.05
CRISIS = {"xi_w": 0.75, "varphi": 1.5, "inv_cU": 1 / 1.5}
UNITS = "Percent, or percentage points for rates and ratios. Rates are annual."

Models = dict[str, Any]


def run(out: Path, *, overwrite: bool = False) -> None:
    """Solve the four variants, print the paper's numbers beside ours, and write report.html."""
    models = load_variants()
    tables, path = moment_tables(models), crisis(models["Full"])
    claims = pd.DataFrame(_claims(models, path), columns=["Quantity", "The paper", "Ours"])
    page = dr.Report(
        "Bank leverage cycles and the external finance premium",
        "The four calibrated models of Rannenberg (2013), solved to first order.",
    )
    page.section("Main findings")
    page.points([_agreement(tables)])
    page.table(claims.set_index("Quantity"), "The paper's text beside our results.", name="claims")
    for number, (title, shock, sign) in FIGURES.items():
        page.section(f"Figure {number}: {title}")
        # A variant without the shock keeps its place, so that colours hold across figures.
        paths = {
            label: responses(model, shock, sign) if shock in model.shocks else pd.DataFrame()
            for label, model in models.items()
        }
        figure = dr.plot.lines(paths, titles=TITLES, xlabel="Quarter", caption=UNITS)
        page.figure(figure, f"Figure {number}.", name=f"figure_{number}")
    page.section("Tables 4 to 6: Moments")
    page.text(
        "Ours are theoretical moments after the HP filter (1,600), with the policy and "
        "productivity shocks only. The data column is the paper's."
    )
    for number, title in TABLES.items():
        table, caption = tables[number].rename(index=TITLES), f"Table {number}. {title}."
        page.table(table, caption, name=f"table_{number}", digits=2)
        print(f"{caption}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}\n")
    page.section("Figure 5: The crisis experiment")
    page.text(
        "The full model with sticky wages and variable utilisation. From 2007Q2, banks lose 7% of "
        "their loans in 15 equal surprises. Entrepreneurs meet 11 equal surprises, sized so that "
        "their net worth is down 20% in 2009Q4."
    )
    shown = path[["GDP", "CP", "I", "spread", "L", "cap_ratio", "N", "Nb", "Pi"]]
    page.figure(dr.plot.lines(shown, titles=TITLES, caption=UNITS), "Figure 5.", name="figure_5")
    for quantity, theirs, ours in claims.itertuples(index=False):
        print(f"{quantity}: {ours} (the paper: {theirs})")
    report = page.save(Path(out) / "report.html", overwrite=overwrite)
    print(_agreement(tables), f"The report is {report}", sep="\n")


def load_variants() -> Models:
    return {label: dr.load_model(f"rannenberg_{name}") for label, name in VARIANTS.items()}


def _in_percent(paths: Any) -> pd.DataFrame:
    frame = 100 * paths.to_pandas().T
    # With no entrepreneurs or bankers, households do all the consuming.
    frame = frame.assign(Pi=4 * frame["Pi"], R=4 * frame["R"], CP=frame.get("CP", frame["C"]))
    return frame.filter(list(TITLES))


def responses(model: Any, shock: str, sign: int) -> pd.DataFrame:
    return _in_percent(sign * model.solve().irf(40).sel(shock=shock))


def moment_tables(models: Models) -> dict[int, pd.DataFrame]:
    """Tables 4 to 6, with the paper's number before each of ours."""
    printed = pd.read_csv(Path(__file__).with_name("_rannenberg_moments.csv"), index_col=[0, 1])
    columns: dict[int, dict] = {n: {("", "Data"): printed.loc[n, "Data"]} for n in TABLES}
    for label in ("Full", "BGG", "GK"):
        model = models[label]
        off = {f"stderr_{shock}": 0 for shock in model.shocks if shock not in ("e_i", "e_a")}
        names = list(printed.loc[4, label].dropna().index)
        moments = analysis.moments(model.with_parameters(off).solve(), names, hp=1600)
        ours = {
            4: moments["sd"] / moments["sd"].sel(variable="GDP"),
            5: moments["correlation"].sel(other="GDP"),
            6: moments["autocorrelation"].sel(lag=1),
        }
        for n, values in ours.items():
            columns[n] |= {(label, "Paper"): printed.loc[n, label]}
            columns[n] |= {(label, "Ours"): values.to_pandas()}
    return {n: pd.concat(own, axis=1).rename_axis(None) for n, own in columns.items()}


def crisis(model: Any) -> pd.DataFrame:
    """The paths of section 6, from 2007Q2 to 2011Q4."""
    solution = model.with_parameters(CRISIS).solve()
    dates = pd.period_range("2007Q2", "2011Q4", freq="Q")

    def paths(shock: str, size: float, count: int) -> pd.DataFrame:
        path = analysis.simulate(solution, {shock: [size] * count}, len(dates))
        return _in_percent(path).set_axis(dates)

    banks = paths("e_z", -0.07 / model.parameters["cap_ratio_ss"] / 15, 15)
    firms = paths("e_N", 1.0, 11)
    # The model is linear, so the size that meets the target follows from any one size.
    return banks + firms * (-20 - banks.loc["2009Q4", "N"]) / firms.loc["2009Q4", "N"]


def _agreement(tables: dict[int, pd.DataFrame]) -> str:
    table = pd.concat(tables).drop([(4, "GDP"), (5, "GDP")])
    gaps = (table.xs("Ours", axis=1, level=1) - table.xs("Paper", axis=1, level=1)).abs()
    counts = [
        f"{(gaps.loc[n] <= CLOSE).sum().sum()} of {gaps.loc[n].count().sum()} {what}"
        for n, what in zip(
            TABLES, ("standard deviations", "correlations", "autocorrelations"), strict=True
        )
    ]
    return f"{counts[0]}, {counts[1]} and {counts[2]} are within {CLOSE} of the paper's."


def _extreme(path: pd.Series, unit: str = "%", highest: bool = False) -> str:
    when = path.idxmax() if highest else path.idxmin()
    place = when if isinstance(when, pd.Period) else f"quarter {when}"
    return f"{path[when]:.2f}{unit} in {place}".replace("-", "−")


def _claims(models: Models, path: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    tight = {label: responses(model, "e_i", 1) for label, model in models.items()}
    yield (
        "Tightening: the first quarter's fall in GDP",
        "largest in Full, alike in BGG and GK, least with no friction",
        ", ".join(f"{label} {-own.loc[1, 'GDP']:.2f}%" for label, own in tight.items()),
    )
    positive = (tight["Full"]["spread_b"] > 0).cumprod().sum()
    yield "Tightening: quarters with a higher bank margin, Full", "10", str(positive)
    loans = tight["Full"]["L"]
    ours = f"{_extreme(loans[:1])}, then up to {_extreme(loans, highest=True)}"
    yield "Tightening: loans, Full", "rise, unlike in GK", ours
    trough = _extreme(tight["BGG"]["lev_b"])
    yield "Tightening: trough of bank leverage, BGG", "about −0.5% in quarter 23", trough
    full, bgg = (responses(models[label], "e_N", -1)["GDP"].min() for label in ("Full", "BGG"))
    yield (
        "Entrepreneurs' loss: trough of GDP, Full over BGG",
        "almost 2 in section 6, above 2 in the introduction",
        f"{full / bgg:.2f}",
    )
    yield (
        "Crisis: trough of investment",
        "about −20%, two thirds of the data's",
        _extreme(path["I"]),
    )
    yield "Crisis: trough of GDP", "about half of the data's", _extreme(path["GDP"])
    ratio = path["cap_ratio"]
    yield (
        "Crisis: the bank capital ratio",
        "close to the data's, which is down almost 1 point in 2008Q4, then well up",
        f"{_extreme(ratio, ' points')}, then up to {_extreme(ratio, ' points', highest=True)}",
    )
    yield (
        "Crisis: peak of the cost of external finance",
        "about 5.6 points, three quarters of the data's",
        _extreme(path["spread"], " points", highest=True),
    )
