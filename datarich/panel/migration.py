"""Read a stored panel of any format, by first rewriting its document in the current one.

Formats 1 to 3 leave out the keys that hold a default, and keep nothing that was fitted. They do
keep the raw values, so the transforms, components and factor weights are fitted to those again. The
stored data and factors are never changed.

Formats 1 to 4 do not say how each column was read, and nothing can make up for that.

Formats 1 to 5 know no shared errors and no leading components. In format 6 errors were shared by
default. Its series get shared = true, and so keep their model when the factors are fitted again.
"""

import json
import warnings
from contextlib import suppress

import numpy as np

from datarich.datafiles.dates import MONTHS_IN
from datarich.errors import DatarichError, DatarichWarning, PanelError
from datarich.panel.blocks import Block, FittedBlock, fit_column
from datarich.panel.factors.components import fit_robust_components
from datarich.panel.factors.innovations import FactorMap, fit_factors
from datarich.panel.parts import Parts
from datarich.panel.pipeline import Pipeline
from datarich.panel.series import could_be_varobs, in_factors
from datarich.panel.storage import (
    VERSION,
    Document,
    dump_factor_map,
    dump_fitted,
    load_parts,
    load_series,
)
from datarich.panel.transforms import Vector

_SERIES = {"error_group": "", "errors": "independent", "factors": 0, "feedback": True}
_BLOCK: Document = {"missing": [], "origins": [], "months": None, "numbering": None}
_VOLATILITY = {"periods": [], "shocks": "normal", "errors": "normal"}
_STATED: Document = {"from_varobs": False, "free": [], "files": [], "routing": None}
_UNSTATED: Document = {"leading": None, "shared": None}
_SAME_FACTORS = 1e-2  # in standard deviations


def read_panel(text: str) -> tuple[str, int, Parts]:
    """Return the name, the presample and the parts of a stored panel."""
    try:
        document = json.loads(text)
        version = document["format_version"]
        if version in range(1, VERSION + 1):
            document = migrate_panel(document)
            return document["name"], document["presample"], load_parts(document)
    except (AttributeError, KeyError, TypeError, ValueError, DatarichError) as error:
        raise PanelError(
            f"the stored panel is damaged, or is not a panel ({error!r}). Use text that "
            "Panel.to_json wrote."
        ) from None
    raise PanelError(
        f"the stored panel has format {version}, and this datarich reads up to {VERSION}. "
        "Upgrade datarich."
    )


def migrate_panel(document: Document) -> Document:
    """Rewrite the document of an earlier format in the current one. Any other is returned as is."""
    if document["format_version"] >= VERSION:
        return document
    head = {"format_version": VERSION, "name": document["name"], "presample": document["presample"]}
    version = document["format_version"]
    if version < 4:
        document = _migrated_parts(document, document["presample"])
    if version < 5:
        document = _without_columns(document)
    if version < 6:
        document = _without_leading(document)
    document = _with_sharing_stated(document) | head
    return _with_fitted(document) if version < 4 else document


def _with_sharing_stated(old: Document) -> Document:
    """State shared = true for the series in the factors, if the errors load on those."""
    series = old["series"]
    if old["factors"] and old["factors"]["shared"]:
        series = [x | {"shared": True} if in_factors(load_series(x)) else x for x in series]
    base = _with_sharing_stated(old["base"]) if old["base"] else None
    return old | {"series": series, "base": base}


def _without_leading(old: Document) -> Document:
    """Add the keys that format 5 lacks. In it, a series' `factors` was 0 for the default."""
    series = [one | {"factors": one["factors"] or None} | _UNSTATED for one in old["series"]]
    factors = old["factors"]
    if factors:
        fitted = factors["fitted"] | {"leading": None} if factors["fitted"] else None
        factors = factors | {"fitted": fitted, "shared": False, "dynamics": None}
    base = _without_leading(old["base"]) if old["base"] else None
    return old | {"series": series, "factors": factors, "base": base}


def _without_columns(old: Document) -> Document:
    """Add the keys that format 4 lacks. An update of that format counts all its months."""
    blocks = [
        block | {"origins": [x | {"columns": []} for x in block["origins"]], "dialects": []}
        for block in old["blocks"]
    ]
    base = _without_columns(old["base"]) if old["base"] else None
    sample = old["sample"]
    last_month = (sample["last"] + 1) * MONTHS_IN[sample["frequency"]] - 1 if base else None
    return old | {"blocks": blocks, "base": base, "changes": {}, "last_month": last_month}


def _migrated_parts(old: Document, presample: int) -> Document:
    """Rewrite the parts of formats 1 to 3 in format 4, but with nothing that was fitted."""
    series = [_SERIES | entry for entry in old["series"]]
    constant = bool(old.get("constant_variances"))
    new: Document = {
        "sample": old["sample"],
        "series": series,
        "data": old["data"],
        "blocks": [_BLOCK | entry for entry in old["blocks"]],
        "fitted": [],
        "factors": None,
        "volatility": _VOLATILITY | old.get("volatility", {}) | {"constant": constant},
        "base": None,
        "imputation_variances": old.get("doubts", {}),
        "stated": _migrated_stated(old, series, presample),
    }
    if any(entry["errors"] == "correlated" and entry["feedback"] for entry in series):
        entry = old["surprises"]
        new["factors"] = {key: entry[key] for key in ("names", "factors", "sizes", "correlations")}
        new["factors"] |= {"imputation_variances": entry.get("doubts"), "fitted": None}
    if "base" in old:
        new["base"] = _migrated_parts(old["base"], presample)
    return new


def _with_fitted(new: Document) -> Document:
    """Fit again what formats 1 to 3 did not keep. An update has it in its base."""
    if new["base"]:
        return new | {"base": _with_fitted(new["base"])}
    parts = load_parts(new)
    # The notices were given when the panel was built.
    with warnings.catch_warnings(action="ignore", category=DatarichWarning):
        new["fitted"] = [dump_fitted(_fitted_block(x, parts), x) for x in parts.blocks]
        factor_map = _factor_map(parts)
    if factor_map:
        new["factors"]["fitted"] = dump_factor_map(factor_map)
    return new


def _migrated_stated(old: Document, series: list[Document], presample: int) -> Document:
    """Complete the record of what was stated. With none, the sample counts as stated."""
    if "stated" in old:
        stated = _STATED | old["stated"]
        if stated["routing"]:
            stated["routing"] = {"copies": []} | stated["routing"]
        return stated
    sample = old["sample"]
    return _STATED | {
        "start": True,
        "end": True,
        "presample": presample > 0,
        "series": [x["name"] for x in series if x["transform"][-1:] != ["standardize"]],
        "rows": None if sample["dated"] else [1, sample["last"]],
        "from_varobs": all(could_be_varobs(load_series(entry | _UNSTATED)) for entry in series),
    }


def _fitted_block(block: Block, parts: Parts) -> FittedBlock:
    """Fit a block again. What cannot be fitted is left out, so that the panel still opens."""
    exact = {one.name for one in parts.series if one.error_sd == 0}
    pipelines: dict[str, Pipeline] = {}
    columns: dict[str, Vector] = {}
    for j, name in enumerate(block.names):
        if not block.steps[j]:
            pipelines[name] = Pipeline()
            continue
        with suppress(PanelError):
            pipelines[name], columns[name] = fit_column(block, j, parts.sample, name in exact)
    components = None
    if block.components:
        with suppress(PanelError):
            components, _ = fit_robust_components(
                list(columns.values()), len(block.components), bool(parts.volatility)
            )
    return FittedBlock(pipelines, components)


def _factor_map(parts: Parts) -> FactorMap | None:
    """Fit the factors again. Return their map only if it gives the factors that were stored."""
    if parts.factors is None:
        return None
    try:
        again = fit_factors(parts.series, parts.columns, "", bool(parts.volatility))
    except PanelError:
        return None
    stored = parts.factors.factors
    if again is None or again.factors.shape != stored.shape:
        return None
    same = np.allclose(again.factors, stored, atol=_SAME_FACTORS, equal_nan=True)
    return again.fitted if same else None
