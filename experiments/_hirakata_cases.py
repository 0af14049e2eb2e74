"""The estimations of `run hirakata`: each one's model and data."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import datarich as dr

Fits = dict[str, Any]


class Case(NamedTuple):
    label: str
    model: str
    panel: str | Path
    series: int


_REALISED = Path(__file__).with_name("_hirakata_realised.toml")
CASES = {
    "chained": Case("Chained", "hsu_chained", "hirakata", 7),
    "lagged": Case("Chained, lagged inflation", "hsu_chained", "hirakata", 7),
    "bgg": Case("BGG", "hsu_bgg", "hirakata_common", 6),
    "nofa": Case("No accelerator", "hsu_nofa", "hirakata", 5),
    "chained_6": Case("Chained, 6 series", "hsu_chained", "hirakata_common", 6),
    "chained_5": Case("Chained, 5 series", "hsu_chained", "hirakata", 5),
    "bgg_5": Case("BGG, 5 series", "hsu_bgg", "hirakata", 5),
    "risk_spreads": Case("Riskiness, with spreads", "hsu_chained", "hirakata_spreads", 9),
    "risk_realised": Case("Riskiness, with the realised spread", "hsu_chained", _REALISED, 9),
    "risk": Case("Riskiness", "hsu_chained", "hirakata", 7),
}
# The paper's benchmark estimation, under each version of its policy rule.
POLICY_RULES = {"chained": "Rule as printed", "lagged": "Lagged inflation"}
WITH_SPREADS = ("risk_spreads", "risk_realised")
SKIPPED = (
    "The riskiness estimations with spreads are skipped: they need the 3-month CD rate, which is "
    "not bundled. Download IR3TCD01USM156N from FRED as a CSV file, and give it with --data."
)
# The paper gives no priors for the riskiness shocks. These are the ones of its other shocks.
RISK_PRIORS = """estimated_params;
    rho_riskF, beta_pdf, 0.5, 0.2;
    rho_riskE, beta_pdf, 0.5, 0.2;
    stderr eps_riskF, inv_gamma_pdf, 0.01, inf;
    stderr eps_riskE, inv_gamma_pdf, 0.01, inf;"""


def choose_cases(cases: str | Sequence[str] | None, cd_rate: str | None) -> list[str]:
    """Return the cases asked for, less those that need a CD rate which was not given."""
    if cases is None:
        asked = list(CASES)
    elif isinstance(cases, str):
        asked = cases.split(",")
    else:
        asked = list(cases)
    names = {name.strip().lower() for name in asked}
    if not names or not names <= set(CASES):
        raise dr.DatarichError(f"the cases are {', '.join(CASES)}, not {cases!r}.")
    users = [*POLICY_RULES, *WITH_SPREADS]
    if cd_rate is not None and names.isdisjoint(users):
        raise dr.DatarichError(f"only the cases {', '.join(users)} use --data. Add one to --cases.")
    if cd_rate is None and not names.isdisjoint(WITH_SPREADS):
        names.difference_update(WITH_SPREADS)
        if not names:
            raise dr.DatarichError(SKIPPED)
        print(SKIPPED, file=sys.stderr)
    return [name for name in CASES if name in names]


def load_case(name: str, cd_rate: str | None = None) -> tuple[Any, Any]:
    """Return a case's model and its panel."""
    case = CASES[name]
    model = dr.load_model(case.model)
    panel = dr.load_panel(case.panel, cd_rate if name in WITH_SPREADS else None)
    if name == "lagged":
        model = model.with_parameters({"lagged_inflation": 1})
    if name.startswith("risk"):
        model = dr.parse_model(
            model.text.replace("estimated_params;", RISK_PRIORS), "hsu_riskiness"
        )
        model = model.with_parameters({"stderr_eps_riskF": 0.01, "stderr_eps_riskE": 0.01})
    return model, panel.select(list(panel.series)[: case.series])


def among(fits: Fits, names: Sequence[str] | dict[str, str]) -> Fits:
    """Return the fits of the named cases, leaving out any that were not run."""
    return {name: fits[name] for name in names if name in fits}
