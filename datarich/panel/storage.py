"""A panel as a JSON document, in the current format. `migration.py` brings older ones to it.

Arrays are little-endian doubles in base64, so nothing is rounded. Every stored key is spelled out
here, so that renaming a field cannot change the format unnoticed.
"""

import base64
import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from datarich.datafiles.dialect import Dialect, Numbering
from datarich.panel.blocks import Block, FittedBlock
from datarich.panel.factors.components import Components, RobustComponents
from datarich.panel.factors.correlated_errors import Routing
from datarich.panel.factors.innovations import FactorMap, InnovationFactors
from datarich.panel.factors.leading import LeadingDynamics, LeadingMap
from datarich.panel.factors.predictions import Predictions
from datarich.panel.factors.winsorising import Scaler
from datarich.panel.origins import ColumnValues, Origin, SourceColumn, TimeSeries
from datarich.panel.parts import Changes, Parts
from datarich.panel.pipeline import Pipeline
from datarich.panel.series import Series
from datarich.panel.spec.stated_settings import StatedSettings
from datarich.panel.spec.volatility import Volatility
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import TRANSFORMS, Array
from datarich.priors import Prior, prior_from_document, prior_to_document

Document = dict[str, Any]

VERSION = 7
# The fields that are stored as they are, under their own names.
_SAMPLE = ("frequency", "dated", "first", "last")
_SERIES = (
    *("name", "long_name", "role", "concepts", "lags", "demeaned", "transform"),
    *("error_group", "errors", "factors", "feedback", "leading", "shared"),
)
_BLOCK = ("names", "steps", "lead", "components", "missing")
_ORIGIN = ("program", "aggregate")
_COLUMN = ("name", "frequency", "keys", "has_namesake")
_DIALECT = (
    *("file", "sheet", "range", "lines_after_range", "where", "encoding", "delimiter", "decimal"),
    *("layout", "frequency", "date_convention", "date_marks", "date_unit", "first_period"),
)
_VOLATILITY = ("periods", "shocks", "errors", "constant")
_STATED = ("start", "end", "presample", "series", "rows", "from_varobs", "free", "files")
_ROUTING = ("declared", "stating", "tables", "copies")
# The fields that hold a number, a prior or None.
_PARAMETERS = ("loading", "error_ar", "error_sd")
# The fields that hold a number, a vector or None.
_SCALER = ("mean", "sd", "median", "robust_sd")
_COMPONENTS = ("means", "shares", "scales", "multipliers")
# The fields that hold a matrix.
_DYNAMICS = ("transition", "impact", "residual_root")
_LEADING = ("whitening", "slopes", "residual_whitening")


def dump(name: str, presample: int, parts: Parts) -> str:
    """Write a panel as JSON text."""
    document = {"format_version": VERSION, "name": name, "presample": presample}
    return json.dumps(document | _dump_parts(parts), allow_nan=False, separators=(",", ":"))


def _dump_parts(parts: Parts) -> Document:
    fitted = []
    if parts.fitted:
        fitted = [dump_fitted(*pair) for pair in zip(parts.fitted, parts.blocks, strict=True)]
    variances = parts.imputation_variances
    return {
        "sample": _dump_fields(parts.sample, _SAMPLE),
        "series": [_dump_series(one) for one in parts.series],
        "data": _dump_array(np.column_stack([parts.columns[one.name] for one in parts.series])),
        "blocks": [_dump_block(block) for block in parts.blocks],
        "fitted": fitted,
        "factors": _dump_factors(parts.factors) if parts.factors else None,
        "volatility": _dump_fields(parts.volatility, _VOLATILITY),
        "base": _dump_parts(parts.base) if parts.base else None,
        "imputation_variances": {name: _dump_array(x) for name, x in variances.items()},
        "changes": {name: one._asdict() for name, one in parts.changes.items()},
        "last_month": parts.last_month,
        "stated": _dump_stated(parts.stated),
    }


def load_parts(document: Document) -> Parts:
    """Read a panel's parts from a document of the current format."""
    sample = Timeline(**_load_fields(document["sample"], _SAMPLE))
    series = [load_series(entry) for entry in document["series"]]
    values = _load_array(document["data"], len(sample), len(series))
    blocks = [_load_block(entry, len(sample)) for entry in document["blocks"]]
    fitted = []
    if document["fitted"]:
        fitted = [_load_fitted(*pair) for pair in zip(document["fitted"], blocks, strict=True)]
    variances = document["imputation_variances"]
    return Parts(
        sample=sample,
        series=series,
        columns={one.name: values[:, i] for i, one in enumerate(series)},
        blocks=blocks,
        fitted=fitted,
        factors=_load_factors(document["factors"], len(sample)) if document["factors"] else None,
        volatility=Volatility(**_load_fields(document["volatility"], _VOLATILITY)),
        base=load_parts(document["base"]) if document["base"] else None,
        imputation_variances={name: _load_array(x, len(sample)) for name, x in variances.items()},
        changes={name: Changes(**entry) for name, entry in document["changes"].items()},
        last_month=document["last_month"],
        stated=_load_stated(document["stated"]),
    )


def _dump_series(series: Series) -> Document:
    entry = _dump_fields(series, _SERIES)
    for key, value in _dump_fields(series, _PARAMETERS).items():
        entry[key] = prior_to_document(value) if isinstance(value, Prior) else value
    return entry


def load_series(entry: Document) -> Series:
    """Read one series' description."""
    parameters = _load_fields(entry, _PARAMETERS)
    for key, value in parameters.items():
        if isinstance(value, dict):
            parameters[key] = prior_from_document(value)
    return Series(**_load_fields(entry, _SERIES), **parameters)


def _dump_block(block: Block) -> Document:
    dialects = list(dict.fromkeys(x.dialect for origin in block.origins for x in origin.columns))
    return _dump_fields(block, _BLOCK) | {
        "raw": _dump_array(block.raw),
        "origins": [_dump_origin(origin, dialects) for origin in block.origins],
        "dialects": [_dump_dialect(dialect) for dialect in dialects],
        "months": None if block.months is None else _dump_array(block.months),
        "numbering": block.numbering,
    }


def _load_block(entry: Document, periods: int) -> Block:
    width = len(entry["names"])
    dialects = [_load_dialect(dialect) for dialect in entry["dialects"]]
    return Block(
        **_load_fields(entry, _BLOCK),
        raw=_load_array(entry["raw"], entry["lead"] + periods, width),
        origins=tuple(_load_origin(origin, dialects) for origin in entry["origins"]),
        months=None if entry["months"] is None else _load_array(entry["months"], -1, width),
        numbering=Numbering(*entry["numbering"]) if entry["numbering"] else None,
    )


def _dump_dialect(dialect: Dialect) -> Document:
    return _dump_fields(dialect, (*_DIALECT, "numbering", *(["dash"] if dialect.dash else [])))


def _load_dialect(entry: Document) -> Dialect:
    numbering = Numbering(*entry["numbering"]) if entry["numbering"] else None
    return Dialect(**_load_fields(entry, _DIALECT), numbering=numbering, dash=entry.get("dash"))


def _dump_origin(origin: Origin, dialects: list[Dialect]) -> Document:
    """Describe how a series is read. Each column gives its dialect's position in `dialects`."""
    columns = []
    for column in origin.columns:
        entry = _dump_fields(column, _COLUMN)
        entry["dialect"] = dialects.index(column.dialect)
        entry["values"] = _dump_column_values(column.values) if column.values else None
        columns.append(entry)
    return _dump_fields(origin, _ORIGIN) | {"columns": columns}


def _load_origin(entry: Document, dialects: list[Dialect]) -> Origin:
    columns = tuple(
        SourceColumn(
            **_load_fields(column, _COLUMN),
            dialect=dialects[column["dialect"]],
            values=None if column["values"] is None else _load_column_values(column["values"]),
        )
        for column in entry["columns"]
    )
    return Origin(**_load_fields(entry, _ORIGIN), columns=columns)


def _dump_column_values(values: ColumnValues) -> Document:
    """Write a table for each frequency, whose rows are a period's number and its value."""
    return {x: _dump_array(np.column_stack(values[x])) for x in values.frequencies}


def _load_column_values(entry: Document) -> ColumnValues:
    tables = {frequency: _load_array(text, -1, 2) for frequency, text in entry.items()}
    return ColumnValues(
        {x: TimeSeries(rows[:, 0].astype(np.int64), rows[:, 1]) for x, rows in tables.items()}
    )


def dump_fitted(fitted: FittedBlock, block: Block) -> Document:
    """Describe what was fitted to a block. A series that was left out has the pipeline None."""
    pipelines = [fitted.pipelines.get(name) for name in block.names]
    return {
        "pipelines": [_dump_pipeline(one) if one else None for one in pipelines],
        "components": _dump_robust(fitted.components) if fitted.components else None,
    }


def _load_fitted(entry: Document, block: Block) -> FittedBlock:
    pipelines = {
        name: _load_pipeline(stored, steps)
        for name, steps, stored in zip(block.names, block.steps, entry["pipelines"], strict=True)
        if stored is not None
    }
    components = _load_robust(entry["components"]) if entry["components"] else None
    return FittedBlock(pipelines, components)


def _dump_pipeline(pipeline: Pipeline) -> list[list[Any]]:
    """List the fields of each step in order. The block has the steps' names."""
    steps: Sequence[Any] = pipeline.steps
    return [[_dump_value(getattr(step, field.name)) for field in fields(step)] for step in steps]


def _load_pipeline(entry: list[list[Any]], names: Sequence[str]) -> Pipeline:
    pairs = zip(names, entry, strict=True)
    return Pipeline(tuple(TRANSFORMS[name](*map(_load_value, values)) for name, values in pairs))


def _dump_robust(fitted: RobustComponents) -> Document:
    components = fitted.components
    return {
        "scaler": {key: _dump_value(getattr(fitted.scaler, key)) for key in _SCALER},
        "columns": components.columns.tolist(),
        "weights": _dump_array(components.weights),
    } | {key: _dump_array(getattr(components, key)) for key in _COMPONENTS}


def _load_robust(entry: Document) -> RobustComponents:
    columns = np.array(entry["columns"], dtype=np.int64)
    components = Components(
        columns=columns,
        weights=_load_array(entry["weights"], len(columns), -1),
        **{key: _load_array(entry[key], -1) for key in _COMPONENTS},
    )
    scaler = Scaler(**{key: _load_value(entry["scaler"][key]) for key in _SCALER})
    return RobustComponents(scaler, components)


def _dump_factors(factors: InnovationFactors) -> Document:
    variances = factors.imputation_variances
    return {
        "names": factors.names,
        "factors": _dump_array(factors.factors),
        "sizes": _dump_array(factors.sizes),
        "correlations": _dump_array(factors.correlations),
        "imputation_variances": None if variances is None else _dump_array(variances),
        "fitted": dump_factor_map(factors.fitted) if factors.fitted else None,
        "shared": factors.shared,
        "dynamics": _dump_matrices(factors.dynamics, _DYNAMICS) if factors.dynamics else None,
    }


def _load_factors(entry: Document, periods: int) -> InnovationFactors:
    sizes = _load_array(entry["sizes"], -1)
    variances = entry["imputation_variances"]
    if variances is not None:
        variances = _load_array(variances, periods, len(sizes))
    dynamics = None
    if entry["dynamics"]:
        dynamics = LeadingDynamics(**_load_matrices(entry["dynamics"], _DYNAMICS))
    count = dynamics.impact.shape[1] if dynamics else len(sizes)
    return InnovationFactors(
        names=tuple(entry["names"]),
        factors=_load_array(entry["factors"], periods, len(sizes)),
        sizes=sizes,
        correlations=_load_array(entry["correlations"], len(entry["names"]), count),
        imputation_variances=variances,
        fitted=_load_factor_map(entry["fitted"]) if entry["fitted"] else None,
        shared=entry["shared"],
        dynamics=dynamics,
    )


def dump_factor_map(fitted: FactorMap) -> Document:
    """Describe the fitted map from series to their factors and leading components."""
    predictions, leading = fitted.predictions, None
    if fitted.leading:
        leading = _dump_matrices(fitted.leading, _LEADING)
        leading["components"] = _dump_robust(fitted.leading.components)
    return {
        "series": fitted.series,
        "predictors": _dump_robust(predictions.predictors),
        "coefficients": _dump_array(predictions.coefficients),
        "components": _dump_robust(fitted.components) if fitted.components else None,
        "leading": leading,
    }


def _load_factor_map(entry: Document) -> FactorMap:
    series = tuple(entry["series"])
    coefficients = _load_array(entry["coefficients"], len(series), -1)
    predictions = Predictions(_load_robust(entry["predictors"]), coefficients)
    components = _load_robust(entry["components"]) if entry["components"] else None
    leading = None
    if stored := entry["leading"]:
        leading = LeadingMap(_load_robust(stored["components"]), **_load_matrices(stored, _LEADING))
    return FactorMap(series, predictions, components, leading)


def _dump_matrices(item: object, keys: Sequence[str]) -> Document:
    matrices = _dump_fields(item, keys)
    return {key: {"shape": x.shape, "values": _dump_array(x)} for key, x in matrices.items()}


def _load_matrices(entry: Document, keys: Sequence[str]) -> dict[str, Array]:
    return {key: _load_array(entry[key]["values"], *entry[key]["shape"]) for key in keys}


def _dump_stated(stated: StatedSettings) -> Document:
    routing = _dump_fields(stated.routing, _ROUTING) if stated.routing else None
    return _dump_fields(stated, _STATED) | {"routing": routing}


def _load_stated(entry: Document) -> StatedSettings:
    routing = Routing(**_load_fields(entry["routing"], _ROUTING)) if entry["routing"] else None
    return StatedSettings(**_load_fields(entry, _STATED), routing=routing)


def _dump_fields(item: object, keys: Sequence[str]) -> Document:
    return {key: getattr(item, key) for key in keys}


def _load_fields(entry: Document, keys: Sequence[str]) -> Document:
    return {key: _with_tuples(entry[key]) for key in keys}


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _dump_value(value: Array | float | None) -> str | float | None:
    """Encode a vector as text. A number or None stays, since JSON keeps either exactly."""
    return _dump_array(value) if isinstance(value, np.ndarray) else value


def _load_value(value: str | float | None) -> Any:
    return _load_array(value, -1) if isinstance(value, str) else value


def _dump_array(values: Array) -> str:
    # One bit pattern for NaN, so that equal panels give equal text on any processor.
    plain = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return base64.b64encode(plain.tobytes()).decode("ascii")


def _load_array(text: str, *shape: int) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float).reshape(shape)
