"""Mode files: one JSON object. See docs/reference/formats.md."""

import json
import math
import os
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from datarich import __version__
from datarich.analysis.checks.findings import from_records, to_records
from datarich.errors import DatarichError, FitError, notify
from datarich.files import as_path, replacing
from datarich.model import Model
from datarich.outputs import check_result
from datarich.panel import Panel
from datarich.panel.from_model.options import note_earlier_meaning
from datarich.posterior.posterior import restore_posterior
from datarich.priors import Prior

FORMAT, VERSION = "datarich mode", 2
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
    """Whether a file is JSON that names this format, whole or not, and whatever its name."""
    if not os.path.isfile(path := as_path(path)):
        return False
    try:
        with open(path, "rb") as file:
            encoding = json.detect_encoding(head := file.read(1024))
            if not head.decode(encoding, "replace").lstrip().startswith("{"):
                return False
            return f'"{FORMAT}"' in (head + file.read()).decode(encoding, "replace")
    except OSError as error:
        raise FitError(f"{path}: cannot be read ({error.strerror}).") from None


def write_mode(mode: Any, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a `Mode` whole or not at all."""
    posterior, numbers = mode.posterior, [field.name for field in fields(Prior) if field.init][1:]
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "datarich_version": __version__,
        **{key: getattr(mode, key) for key in _PLAIN},
        "findings": to_records(mode.findings),
        "log_likelihood": mode.log_likelihood,
        "log_marginal_likelihood": mode.log_marginal_likelihood,
        "values": mode.values.to_dict(),
        "followers": dict(zip(posterior.follower_priors, mode.followers, strict=True)),
        "covariance": _with_nulls(mode.covariance).to_dict("index"),
        "maxima": _with_nulls(mode.maxima).to_dict("list"),
        # As text, since JSON has no infinity.
        "priors": {
            name: [prior.shape, *(_text(getattr(prior, key)) for key in numbers)]
            for name, prior in (posterior.priors | posterior.follower_priors).items()
        },
        "model": posterior.model.to_json(),
        "panel": posterior.panel.to_json(),
    }
    lines = [f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items()]
    check_result(path := as_path(path), overwrite)
    with replacing(path) as draft:
        draft.write_text("{" + ",\n ".join(lines) + "}\n", encoding="ascii")


def read_mode(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a `Mode`."""
    path = as_path(path)
    if not is_mode_file(path):
        cause = "this is not a datarich mode" if path.exists() else "there is no such file"
        raise FitError(
            f"{path}: {cause}. Give a file that `datarich mode --out` wrote. A fit needs load_fit."
        )
    try:
        document = json.loads(path.read_bytes())
        if (version := int(document["format_version"])) <= VERSION:
            return _fields(document, path)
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


def _fields(document: dict[str, Any], path: Path) -> dict[str, Any]:
    for key, kind in _PLAIN.items():
        if not isinstance(document[key], kind):
            raise TypeError(f'"{key}" cannot be {json.dumps(document[key])[:40]}')
    if document["kind"] not in get_args(Kind):
        raise ValueError(f'"kind" cannot be "{document["kind"]}"')
    priors = {
        name: Prior(shape, *(x and float(x) for x in numbers))
        for name, (shape, *numbers) in document["priors"].items()
    }
    model, panel = Model.from_json(document["model"]), Panel.from_json(document["panel"])
    posterior = restore_posterior(model, panel, priors)
    if {*posterior.names, *posterior.follower_priors} != priors.keys():
        raise ValueError("its parameters are not those of its model and panel")
    note_earlier_meaning(model, panel)
    # Nothing rests on the order of an object's keys, which other programs may sort.
    names, index = posterior.names, pd.Index(posterior.names, name="parameter")
    values = pd.Series([float(document["values"][name]) for name in names], index, float, "value")
    covariance = [[document["covariance"][row][column] for column in names] for row in names]
    followers = [float(document["followers"][name]) for name in posterior.follower_priors]
    now, then = posterior.log_likelihood(values.to_numpy()), document["log_likelihood"]
    if not math.isclose(now, then, rel_tol=1e-7, abs_tol=1e-4):
        notify(
            f"{path}: the log-likelihood at its values is {now:.4f}, and was {then:.4f} when it "
            "was written. The file has changed, or its model is read otherwise. Find it again."
        )
    laplace = document["log_marginal_likelihood"]
    maxima = pd.DataFrame({key: document["maxima"][key] for key in _MAXIMA})
    return {key: document[key] for key in _PLAIN} | {
        "notes": tuple(document["notes"]),
        "_findings": from_records(document["findings"]) if "findings" in document else None,
        "posterior": posterior,
        "values": values,
        "followers": np.array(followers),
        "covariance": pd.DataFrame(covariance, index, index, float),
        "log_marginal_likelihood": None if laplace is None else float(laplace),
        "maxima": maxima.astype(_MAXIMA).rename_axis("maximum"),
    }


def _with_nulls(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), None)


def _text(number: float | None) -> str | None:
    return None if number is None else repr(float(number))
