"""A panel's parts as JSON. Arrays are little-endian doubles in base64, so nothing is rounded."""

import base64
import json
import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles.numbering import Numbering
from datarich.errors import DatarichError, PanelError
from datarich.panel.assembly import Parts
from datarich.panel.factors.correlated_errors import Routing
from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.recipe import Block, Origin
from datarich.panel.series import LATER_KEYS, Series
from datarich.panel.spec.stated import Stated
from datarich.panel.spec.volatility import Volatility
from datarich.panel.timeline import Timeline
from datarich.priors import Prior

VERSION = 3
_PARAMETERS = ("loading", "error_ar", "error_sd")
_VOLATILITY = ("periods", "shocks", "errors")


def dump(name: str, presample: int, parts: Parts) -> str:
    """In the earliest format whose readers would have the same likelihood."""
    document = {"name": name, "presample": presample} | _document(parts)
    return json.dumps(document, allow_nan=False, separators=(",", ":"))


def _document(parts: Parts) -> dict[str, Any]:
    later = [
        {key: x for key in LATER_KEYS if (x := getattr(series, key)) != getattr(Series, key)}
        for series in parts.series
    ]
    newest = parts.volatility or parts.base or any(block.missing for block in parts.blocks)
    document: dict[str, Any] = {
        "format_version": VERSION if newest else 1 + any(later),
        "sample": asdict(parts.sample),
        "series": [
            {key: x for key, x in vars(series).items() if key not in LATER_KEYS or key in own}
            | {key: _dump_parameter(getattr(series, key)) for key in _PARAMETERS}
            for series, own in zip(parts.series, later, strict=True)
        ],
        "data": _dump_array(np.column_stack([parts.columns[s.name] for s in parts.series])),
        "blocks": [_dump_block(block) for block in parts.blocks],
    }
    if parts.surprises:
        arrays = {
            "factors": parts.surprises.factors,
            "sizes": parts.surprises.sizes,
            "correlations": parts.surprises.correlations,
            "doubts": parts.surprises.imputation_variances,
        }
        texts = {key: _dump_array(x) for key, x in arrays.items() if x is not None}
        document["surprises"] = {"names": parts.surprises.names} | texts
    if parts.volatility:
        document["volatility"] = {key: getattr(parts.volatility, key) for key in _VOLATILITY}
    if parts.volatility.constant:
        document["constant_variances"] = True
    if parts.stated:
        document["stated"] = asdict(parts.stated)
    if parts.base:
        document["base"] = _document(parts.base)
        document["doubts"] = {
            name: _dump_array(x) for name, x in parts.imputation_variances.items()
        }
    return document


def _dump_block(block: Block) -> dict[str, Any]:
    return vars(block) | {
        "raw": _dump_array(block.raw),
        "origins": [asdict(origin) for origin in block.origins],
        "months": None if block.months is None else _dump_array(block.months),
    }


def _load_block(entry: dict[str, Any], periods: int) -> Block:
    names, months = tuple(entry["names"]), entry.get("months")
    return Block(
        names=names,
        steps=tuple(map(tuple, entry["steps"])),
        raw=_load_array(entry["raw"], entry["lead"] + periods, len(names)),
        lead=entry["lead"],
        components=tuple(entry["components"]),
        missing=tuple(tuple((int(a), int(b)) for a, b in x) for x in entry.get("missing", ())),
        origins=tuple(
            Origin(tuple((str(a), str(b)) for a, b in x["program"]), str(x["aggregate"]))
            for x in entry.get("origins", ())
        ),
        months=None if months is None else _load_array(months, -1, len(names)),
        numbering=Numbering(*entry["numbering"]) if entry.get("numbering") else None,
    )


def load(text: str) -> tuple[str, int, Parts]:
    try:
        document = json.loads(text)
        version = document["format_version"]
        if version in range(1, VERSION + 1):
            return document["name"], document["presample"], _parts(document)
    except (AttributeError, KeyError, TypeError, ValueError, DatarichError) as error:
        raise PanelError(
            f"the stored panel is damaged, or is not a panel ({error!r}). Use text that "
            "Panel.to_json wrote."
        ) from None
    raise PanelError(
        f"the stored panel has format {version}, and this datarich reads up to {VERSION}. "
        "Upgrade datarich."
    )


def _parts(document: dict[str, Any]) -> Parts:
    sample = Timeline(**document["sample"])
    series = [
        Series(
            **entry
            | {key: _load_parameter(entry[key]) for key in _PARAMETERS}
            | {key: tuple(entry[key]) for key in ("concepts", "transform")}
        )
        for entry in document["series"]
    ]
    values = _load_array(document["data"], len(sample), len(series))
    blocks = [_load_block(entry, len(sample)) for entry in document["blocks"]]
    surprises = None
    if any(one.errors == "correlated" and one.feedback for one in series):
        entry = document["surprises"]
        sizes, names = _load_array(entry["sizes"], 1, -1)[0], tuple(entry["names"])
        factors = _load_array(entry["factors"], len(sample), len(sizes))
        correlations = _load_array(entry["correlations"], len(names), len(sizes))
        imputation_variances = (
            _load_array(entry["doubts"], *factors.shape) if "doubts" in entry else None
        )
        surprises = InnovationFactors(names, factors, sizes, correlations, imputation_variances)
    columns = {one.name: values[:, i] for i, one in enumerate(series)}
    given = document.get("volatility", {})
    return Parts(
        sample,
        series,
        columns,
        blocks,
        surprises,
        Volatility(
            **given | {"periods": tuple(map(int, given.get("periods", ())))},
            constant=bool(document.get("constant_variances")),
        ),
        _parts(document["base"]) if "base" in document else None,
        {x: _load_array(text, 1, len(sample))[0] for x, text in document.get("doubts", {}).items()},
        _load_stated(document["stated"]) if "stated" in document else None,
    )


def _load_stated(entry: dict[str, Any]) -> Stated:
    routing = entry.get("routing") and Routing(**_with_tuples(entry["routing"]))
    return Stated(**_with_tuples(entry) | {"routing": routing})


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(x) for key, x in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _dump_array(values: NDArray[np.float64]) -> str:
    # One bit pattern for NaN, so that equal panels give equal text on any processor.
    plain = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return base64.b64encode(plain.tobytes()).decode("ascii")


def _load_array(text: str, rows: int, columns: int) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float).reshape(rows, columns)


def _dump_parameter(value: float | Prior | None) -> Any:
    if not isinstance(value, Prior):
        return value
    numbers = {field.name: getattr(value, field.name) for field in fields(Prior) if field.init}
    del numbers["shape"]
    # JSON has no infinity.
    return {"shape": value.shape} | {
        key: float(number) if math.isfinite(number) else str(number)
        for key, number in numbers.items()
        if number is not None
    }


def _load_parameter(value: Any) -> float | Prior | None:
    if not isinstance(value, dict):
        return value
    return Prior(value["shape"], **{key: float(v) for key, v in value.items() if key != "shape"})
