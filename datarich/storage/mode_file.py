"""Write and read mode files, which are one JSON object. See docs/reference/formats.md."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from datarich import __version__
from datarich.analysis.checks.findings import from_records, to_records
from datarich.errors import DatarichError, FitError
from datarich.files import as_path, replacing
from datarich.modes.laplace import not_integrated
from datarich.outputs import check_result
from datarich.storage.definition import check_now, open_posterior, posterior_to_document
from datarich.storage.migration import migrate_mode
from datarich.storage.verification import check_mode

FORMAT, VERSION = "datarich mode", 3
Kind = Literal["posterior mode", "maximum likelihood", "calibration"]
_PLAIN = {"kind": str, "name": str, "seed": int, "converged": bool, "remarks": dict, "notes": list}
_DAMAGE = (DatarichError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_MAXIMA = {
    "log_posterior": float,
    "log_marginal_likelihood": float,
    "climbs": int,
    "description": str,
}


def is_mode_file(path: str | os.PathLike[str]) -> bool:
    """Say whether a file is JSON that names this format, even if it is cut short."""
    path = as_path(path)
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            head = file.read(1024)
            encoding = json.detect_encoding(head)
            if not head.decode(encoding, "replace").lstrip().startswith("{"):
                return False
            return f'"{FORMAT}"' in (head + file.read()).decode(encoding, "replace")
    except OSError as error:
        raise FitError(f"{path}: cannot be read ({error.strerror}).") from None


def write_mode(mode: Any, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a `Mode` whole or not at all."""
    posterior = mode.posterior
    listed = not_integrated(posterior.names)
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "datarich_version": __version__,
        **{key: getattr(mode, key) for key in _PLAIN},
        "findings": to_records(mode.findings),
        "log_likelihood": mode.log_likelihood,
        "log_posterior": mode.log_posterior if mode.kind == "posterior mode" else None,
        "log_marginal_likelihood": mode.log_marginal_likelihood,
        "values": mode.values.to_dict(),
        "followers": dict(zip(posterior.follower_priors, mode.followers, strict=True)),
        "covariance": _with_nulls(mode.covariance.loc[listed, listed]).to_dict("index"),
        "maxima": _with_nulls(mode.maxima).to_dict("list"),
        **posterior_to_document(posterior),
    }
    lines = [f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items()]
    path = as_path(path)
    check_result(path, overwrite)
    with replacing(path) as draft:
        draft.write_text("{" + ",\n ".join(lines) + "}\n", encoding="ascii")


def read_mode(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, float]]:
    """Read a mode file of any version. Return the fields of a `Mode`, and its log densities."""
    path = as_path(path)
    if not is_mode_file(path):
        cause = "this is not a datarich mode" if path.exists() else "there is no such file"
        raise FitError(
            f"{path}: {cause}. Give a file that `datarich mode --out` wrote. A fit needs load_fit."
        )
    try:
        document = json.loads(path.read_bytes())
        if (version := int(document["format_version"])) <= VERSION:
            return _fields(migrate_mode(document), path)
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FitError(
            f"{path}: this mode cannot be read: it is cut short or damaged ({cause}). Copy it "
            "again, or find the mode again."
        ) from None
    raise FitError(
        f"{path}: this mode has format version {version}, from a newer datarich. This one reads up "
        f"to {VERSION}. Upgrade datarich."
    )


def _fields(document: dict[str, Any], path: Path) -> tuple[dict[str, Any], dict[str, float]]:
    for key, kind in _PLAIN.items():
        if not isinstance(document[key], kind):
            raise TypeError(f'"{key}" cannot be {json.dumps(document[key])[:40]}')
    if document["kind"] not in get_args(Kind):
        raise ValueError(f'"kind" cannot be "{document["kind"]}"')
    by_name = {name: float(value) for name, value in document["values"].items()}
    keys = ("log_likelihood", "log_posterior")
    densities = {key: float(document[key]) for key in keys if document[key] is not None}
    for name in document["priors"].keys() - by_name.keys() - document["followers"].keys():
        raise KeyError(name)
    check = partial(check_mode, by_name, densities["log_likelihood"])
    posterior = open_posterior(path, document, check, no_feedback=document["followers"])
    # The check puts the names in order: other programs may sort an object's keys.
    check_now(posterior)
    names = posterior.names
    index = pd.Index(names, name="parameter")
    listed = not_integrated(posterior.names)
    covariance = [[document["covariance"][row][column] for column in listed] for row in listed]
    followers = [float(document["followers"][name]) for name in posterior.follower_priors]
    laplace = document["log_marginal_likelihood"]
    maxima = pd.DataFrame({key: document["maxima"][key] for key in _MAXIMA})
    fields = {key: document[key] for key in _PLAIN} | {
        "notes": tuple(document["notes"]),
        "_findings": from_records(document["findings"]) if "findings" in document else None,
        "posterior": posterior,
        "values": pd.Series([by_name[name] for name in names], index, float, "value"),
        "followers": np.array(followers),
        "covariance": pd.DataFrame(covariance, listed, listed, float).reindex(
            index=index, columns=index
        ),
        "log_marginal_likelihood": None if laplace is None else float(laplace),
        "maxima": maxima.astype(_MAXIMA).rename_axis("maximum"),
    }
    return fields, densities


def _with_nulls(table: pd.DataFrame) -> pd.DataFrame:
    """Put None for NaN, which JSON lacks."""
    return table.astype(object).where(table.notna(), None)
