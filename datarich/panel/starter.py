"""A panel file to start from, for a model and a data file."""

import os
import textwrap
from dataclasses import replace
from pathlib import Path

from datarich.datafiles.loading import DataFile, load_table, options_of
from datarich.datafiles.naming import described, inline_table, toml_key, toml_text
from datarich.datafiles.table import Table, column_names, find_columns, listed_series
from datarich.errors import DataError, notify, some
from datarich.model import Model
from datarich.panel.from_model.varobs import varobs_entry
from datarich.panel.from_model.varobs_data import sample_of, with_sheet_of
from datarich.panel.spec.sources import quote
from datarich.panel.timeline import ADJECTIVES, has_quarterly_values

_MOST_OFFERED = 30


def starter(model: Model, file: DataFile, folder: Path) -> str:
    """The text of a panel file in `folder`. What needs the user's judgement is commented out."""
    assert isinstance(file.source, Path)
    file = replace(with_sheet_of(model, file), written=_relative(file.source, folder))
    first = load_table(file)
    tables = (first, *first.others)
    matched = _matched(model, tables)
    lines = [
        *_comment(f"A panel for {model.name}. Try it with `datarich check MODEL THIS_FILE`."),
        *_comment(f"A concept is an expression in its variables: {some(model.variables, 60)}."),
        "",
        f"data = {_data(file)}",
        *_frequency(model, tables),
        *_sample(model, first),
        "",
        "[defaults]",
        "# error_ar = 0      # white-noise measurement errors, in place of AR(1)",
        "# error_sd = 0      # no measurement errors",
    ]
    for variable, (table, column) in matched.items():
        entry = {"source": quote(column)} | varobs_entry(model, variable)
        lines += ["", *_comment(_about(table, column)), f"[series.{toml_key(variable)}]"]
        lines += [f"{key} = {toml_text(entry[key])}" for key in ("source", "concept")]
        lines += [f"transform = [{', '.join(map(toml_text, entry['transform']))}]"]
    if lacking := [x for x in model.observation.varobs if x not in matched]:
        notify(f"{first.name} has no one series named {some(lacking)}. Fill in each `source`.")
    elif not matched:
        notify(f"no series of {first.name} is named as a variable is. Fill in each `concept`.")
    for variable in lacking:
        lines += ["", *_stub(variable, "", varobs_entry(model, variable)["concept"])]
    used = {column for _, column in matched.values()}
    others: dict[str, Table] = {}
    for table in tables:
        others |= {x: table for x in listed_series(table) if x not in used and x not in others}
    for column in list(others)[:_MOST_OFFERED]:
        lines += ["", *_comment(_about(others[column], column)), *_stub(column, quote(column), "")]
    if len(others) > _MOST_OFFERED:
        lines += ["", f"# `datarich panel FILE` lists {len(others) - _MOST_OFFERED:,} more series."]
    if others:
        lines += ["", "# Or take every series that is not used above as an information series:"]
        lines += ["# [information]"]
    return "\n".join(lines) + "\n"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


def _data(file: DataFile) -> str:
    options = options_of(file)
    return inline_table(options) if len(options) > 1 else toml_text(options[0][1])


def _matched(model: Model, tables: tuple[Table, ...]) -> dict[str, tuple[Table, str]]:
    """The series of each observed variable. With no varobs, only its very name will do."""
    varobs, matched = model.observation.varobs, {}
    for variable in varobs or model.variables:
        for table in tables:
            found = find_columns(table, variable) if varobs else []
            found = [variable] if variable in column_names(table) else found
            if len(found) == 1 and found[0] in table.frame:
                matched[variable] = table, found[0]
                break
    return matched


def _frequency(model: Model, tables: tuple[Table, ...]) -> list[str]:
    """A panel of monthly or daily series must say what a period is. If that is open, it asks."""
    own = {table.frequency for table in tables}
    if own.isdisjoint({"M", "D"}):
        return []
    first = tables[0]
    if "Q" in own or any(has_quarterly_values(first, column) for column in first.frame):
        return ['frequency = "quarterly"      # the model\'s period. Or "monthly"']
    if first.frequency == "M" and model.observation.varobs:
        return ['frequency = "monthly"      # as in Dynare, each row is a period. Or "quarterly"']
    return [
        "# The data do not show how long the model's period is. Remove the # from one line:",
        '# frequency = "quarterly"',
        '# frequency = "monthly"',
    ]


def _sample(model: Model, table: Table) -> list[str]:
    """The model file's own sample, which counts rows, or else the file's span as a comment."""
    observed, index = model.observation, table.frame.index
    lines = [f"presample = {observed.presample}"] if observed.presample else []
    if table.frequency == "D":
        return lines
    if observed.first_obs > 1 or observed.nobs or observed.first_date or observed.last_date:
        try:
            first, last = sample_of(model, table)
        except DataError as error:
            notify(f"the panel file gets no sample. {error}")
        else:
            return [f'sample = ["{first}", "{last}"]      # as in the model file', *lines]
    return [f'# sample = ["{index[0]}", "{index[-1]}"]', *lines]


def _about(table: Table, column: str) -> str:
    values = table.frame[column].dropna()
    if values.empty:
        return "No values."
    periods = ADJECTIVES[table.frequency].capitalize() if table.frequency else "Rows"
    return (
        f"{periods}, {values.index[0]} to {values.index[-1]}, with values from {values.min():.4g} "
        f"to {values.max():.4g}. {described(column, table.labels.get(column, {}))}"
    )


def _stub(name: str, source: str, concept: str) -> list[str]:
    return [
        f"# [series.{toml_key(name)}]",
        f"# source = {toml_text(source)}",
        f"# concept = {toml_text(concept)}",
        '# transform = []      # for a growth rate, ["log", "diff", "percent", "demean"]',
    ]


def _comment(text: str) -> list[str]:
    """With two marks, so that it stays a comment when its block is uncommented."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    return [f"## {line}" for line in textwrap.wrap(plain, 96)]
