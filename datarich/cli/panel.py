"""Show what a panel or a data file holds, or write a panel file to start from."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_csv, show_table
from datarich.errors import DataError, notify, some

if TYPE_CHECKING:
    from datarich.datafiles.loading import DataFile
    from datarich.datafiles.table import Table

_OF_A_FILE = ("range", "where", "decimal", "dash", "encoding", "dates")
_MOST_SHOWN = 200


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "panel", metavar="PANEL", help="a .toml file, a bundled panel's name, or a data file"
    )
    shared.add_data(parser, "use this in place of the panel's data files (repeatable)")
    shared.add_csv(parser, "the transformed data")
    group = parser.add_argument_group("for a data file")
    group.add_argument("--init", metavar="MODEL", help="write a panel file for this model")
    group.add_argument("--out", metavar="FILE", help="its name (default: the data's, with .toml)")
    group.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    group.add_argument("--range", metavar="CELLS", help="read only these, such as B2:F121")
    group.add_argument(
        "--where",
        type=shared.assignment,
        action="append",
        metavar="KEY=LABEL",
        help="read only the series with this label (repeatable)",
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    group.add_argument("--dash", choices=["zero", "missing"], help="what a dash stands for")
    group.add_argument(
        "--dates", nargs=2, metavar=("FIRST", "LAST"), help="the periods, in place of its labels"
    )
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")


def execute(options: Namespace) -> None:
    from datarich.panel.spec.panel_file import is_data_file

    if (options.out is not None or options.overwrite) and options.init is None:
        raise DataError(
            "--out and --overwrite go with --init MODEL. To keep the data, use --csv > FILE."
        )
    if options.init is None and not is_data_file(options.panel):
        if given := shared.given(options, *_OF_A_FILE):
            raise DataError(
                f"--{next(iter(given))} is for a data file. In a panel file, write it beside the "
                "file's `path`."
            )
        return _show_panel(options)
    try:
        if options.init is None:
            _show_file(options, _data_file(options))
        else:
            _write_panel(options, _data_file(options))
    except DataError as error:
        if keys := re.findall(rf"\b(sheet|{'|'.join(_OF_A_FILE)})(?: = |`)", str(error)):
            flags = " and ".join(f"--{key}" for key in dict.fromkeys(keys))
            error.add_note(
                f"This command takes that as {flags.replace('where', 'where KEY=LABEL')}."
            )
        raise


def _data_file(options: Namespace) -> "DataFile":
    """Return the data file that the command names, with the options for reading it."""
    from datarich.datafiles.loading import DataFile, as_source

    if options.data:
        raise DataError(f"--data goes with a panel file, and {options.panel} is taken as data.")
    where: dict[str, list[str]] = {}
    for key, label in options.where or ():
        where.setdefault(key, []).append(label)
    given = shared.given(options, "sheet", *_OF_A_FILE)
    given["where"] = where
    return DataFile(as_source(options.panel), **given)


def _show_panel(options: Namespace) -> None:
    from datarich.panel import load_panel
    from datarich.panel.factors.duplicates import closest_series

    panel = load_panel(options.panel, shared.data_of(options))
    data = panel.data
    series = panel.series.values()
    if options.csv:
        return _show_data(data, panel.dated)
    periods = f"{panel.frequency} periods" if panel.dated else "undated rows"
    span = f"{data.index[0]} to {data.index[-1]}"
    show(f"{panel.name}: {len(series)} series, {len(data)} {periods}, {span}.\n")
    table = _spans(data).assign(transform=[", ".join(one.transform) for one in series])
    table.insert(0, "role", [one.role for one in series])
    table.insert(1, "concept", [", ".join(one.concepts) or "all states" for one in series])
    show_table(table)
    ranking = closest_series(data.to_numpy(), list(series))
    if len(ranking):
        show("\nThe information series, by how close each comes to an anchor or a sensor:\n")
        show_table(ranking)


def _show_data(data: Any, dated: bool) -> None:
    """Print data as CSV that can be read back.

    The dates are headed "date". With no dates a missing value is NA, since an empty row is refused.
    """
    undated = data.reset_index(drop=True).astype(object).where(data.notna().to_numpy(), "NA")
    show_csv(data.rename_axis("date") if dated else undated)


def _spans(data: Any) -> Any:
    """Return each series' first and last periods, number of missing values, mean and sd."""
    import pandas as pd

    columns = {
        "first": [str(data[name].first_valid_index() or "") for name in data],
        "last": [str(data[name].last_valid_index() or "") for name in data],
        "missing": data.isna().sum(),
        "mean": data.mean().round(10),
        "sd": data.std(),
    }
    return pd.DataFrame(columns, data.columns).rename_axis("series")


def _show_file(options: Namespace, file: "DataFile") -> None:
    """Print each of a data file's tables, and notices of the first few flaws in each."""
    from datarich.datafiles.loading import load_table
    from datarich.datafiles.table import flaws_of, listed_series, note_other_frequencies

    first = load_table(file)
    tables = [first]
    if options.csv:
        note_other_frequencies(first)
        _show_data(first.frame, first.frequency is not None)
    else:
        tables += [table for table in first.others if listed_series(table)]
    for table in tables:
        if table is not first:
            show()
        if not options.csv:
            _show_series(table)
        messages = [*flaws_of(table), *table.remarks.values()]
        for message in messages[:5]:
            notify(message)
        if len(messages) > 5:
            notify(f"{table.name}: {len(messages) - 5:,} more columns have flaws or remarks.")


def _show_series(table: "Table") -> None:
    """Print a table's span and layout, and a line for each of its series."""
    from datarich.datafiles.naming import described, varying_keys
    from datarich.datafiles.table import details_of
    from datarich.panel.timeline import ADJECTIVES

    data = table.frame
    count = len(data.columns)
    periods = f"{ADJECTIVES[table.frequency]} periods" if table.frequency else "undated rows"
    span = f"{data.index[0]} to {data.index[-1]}"
    show(f"{table.name}: {count:,} series, {len(data):,} {periods}, {span}.")
    show(f"Layout: {table.layout}.")
    labels = [table.labels.get(name, {}) for name in data]
    if keys := varying_keys(labels):
        show(f"Keys for `where`: {some(keys, 12)}.")
    if text := [name for name in table.unreadable if name in details_of(table).text_columns]:
        show(f"Columns of text: {some(text, 12)}.")
    show()
    rows = _spans(data.iloc[:, :_MOST_SHOWN])
    varying = [{key: own[key] for key in keys if key in own} for own in labels[:_MOST_SHOWN]]
    descriptions = list(map(described, rows.index, varying))
    if any(descriptions):
        rows["labels"] = descriptions
    show_table(rows)
    if count > _MOST_SHOWN:
        show(f"Not shown: {count - _MOST_SHOWN:,} more. Choose with --where, or see all in --csv.")


def _write_panel(options: Namespace, file: "DataFile") -> None:
    """Write and print a first panel file, which ties the data file to the model of --init."""
    from datarich.files import as_path, replacing
    from datarich.model import load_model
    from datarich.outputs import check_outputs
    from datarich.panel.starter import starter

    if options.csv:
        raise DataError("--init writes a panel file, and --csv prints data. Give one of them.")
    usual = f"{Path(options.panel).name.partition('.')[0] or 'panel'}.toml"
    out = as_path(usual if options.out is None else options.out)
    if out.suffix.lower() != ".toml":
        raise DataError(f"--out must name a .toml file, not {out}.")
    check_outputs([out], options.overwrite)
    text = starter(load_model(options.init), file, out.parent)
    with replacing(out) as draft:
        draft.write_bytes(text.encode())
    show(text.rstrip())
    say(f"Wrote {out}. Edit it, then: datarich check {options.init} {out}")
