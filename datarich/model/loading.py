"""Find a model file, and turn it into a Model."""

import os
from collections.abc import Mapping
from pathlib import Path

from datarich.dynare.language import size_limits
from datarich.dynare.language.macros import expand
from datarich.dynare.language.source import Source, read_text, tidy, too_large
from datarich.dynare.reader import read_description
from datarich.errors import ModelError, did_you_mean, notify
from datarich.model.model import Model
from datarich.model.steady_state import steady_values

_BUNDLED = Path(__file__).with_name("files")
_NOT_MODELS = {".toml": "a panel file", ".nc": "a fit"} | dict.fromkeys(
    (".csv", ".tsv", ".xls", ".xlsx", ".mat"), "a data file"
)


def bundled_models() -> list[str]:
    """The names that `load_model` takes in place of a path."""
    return sorted(path.stem for path in _BUNDLED.glob("*.mod"))


def load_model(
    name_or_path: str | os.PathLike[str], defines: Mapping[str, object] | None = None
) -> Model:
    """Read a bundled model, or a Dynare file.

    `defines` sets macro variables before the file is read, as Dynare's -D does.
    """
    path = _find(name_or_path)
    if kind := _NOT_MODELS.get(path.suffix.lower()):
        raise ModelError(f"{path.name}: this is {kind}, not a model. The .mod file comes first.")
    beside = path.with_name(f"{path.stem}_steadystate.m")
    steady_state_file = Source(beside.name, tidy(read_text(beside))) if beside.is_file() else None
    source = expand(path.name, tidy(read_text(path)), path, defines)
    return _build(path.stem, source, steady_state_file)


def parse_model(text: str, name: str = "model") -> Model:
    """Read a model from the text of a Dynare file."""
    if len(text) > size_limits.FILE_BYTES:
        raise too_large(name)
    return _build(name, expand(name, tidy(text)), None)


def _build(name: str, source: Source, steady_state_file: Source | None) -> Model:
    description = read_description(source, steady_state_file, steady_values)
    for notice in description.notices:
        notify(f"{source.name}: {notice}")
    return Model(name, source.text, description, steady_state_file)


def _find(name_or_path: str | os.PathLike[str]) -> Path:
    if not isinstance(name_or_path, str | os.PathLike):
        raise ModelError(f"a model is a bundled name or a path, not {type(name_or_path).__name__}.")
    name, bundled = os.fspath(name_or_path), bundled_models()
    if name in bundled:
        return _BUNDLED / f"{name}.mod"
    path = os.path.expanduser(name)
    for candidate in (path, f"{path}.mod"):
        if os.path.isfile(candidate):
            return Path(candidate)
    if os.path.isdir(path):
        raise ModelError(f"{name}: this is a folder. Give the .mod file in it.")
    hint = did_you_mean(name, bundled) or f" The bundled models are {', '.join(bundled)}."
    raise ModelError(f"{name[:200]}: there is no such file or bundled model.{hint}")
