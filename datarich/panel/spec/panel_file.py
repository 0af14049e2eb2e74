"""Read a panel file, and every file that it extends, into one checked description."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from datarich.bundled import bundled_folder
from datarich.datafiles import limits
from datarich.datafiles.loading import SUFFIXES, DataFile, as_source, read_bytes
from datarich.errors import DataError, PanelError, did_you_mean, notify
from datarich.files import find_encoding
from datarich.panel.series import FACTOR_KEYS
from datarich.panel.spec import keys

Entry = dict[str, Any]
_DEEPEST = 50


@dataclass(frozen=True)
class Description:
    """What a panel file says. `data` holds one list of files for each file in the `extends` chain.

    `wanted` is a data entry with no path: a file that the user has to bring. It is `awaited`
    until a later panel file, or `with_data`, brings one.
    """

    name: str = "panel"
    place: str = "panel"
    data: tuple[list[DataFile], ...] = ()
    wanted: Entry | None = None
    awaited: bool = False
    sample: tuple[Any, Any] | None = None
    frequency: str | None = None
    presample: int | None = None
    defaults: Entry = field(default_factory=dict)
    series: dict[str, Entry] = field(default_factory=dict)
    information: tuple[Entry, ...] = ()
    volatility: Entry | Literal[False] = field(default_factory=dict)


def bundled_panels() -> list[str]:
    """List the names of the panels that come with the package."""
    return sorted(path.stem for path in bundled_folder("panels").glob("*.toml"))


def read_description(name: Any, folder: Path = Path(), chain: tuple[Path, ...] = ()) -> Description:
    """Read a bundled panel, or a panel file whose path is relative to `folder`."""
    path = _locate(name, folder, chain)
    if path.resolve() in chain or len(chain) > _DEEPEST:
        circle = " → ".join(link.name for link in (*chain, path))
        raise PanelError(f"{chain[-1].name}: `extends` goes in a circle: {circle}. Remove one.")
    return describe(_read_toml(path), path.stem, path.name, path.parent, (*chain, path.resolve()))


def describe(
    document: Mapping[str, Any], name: str, place: str, folder: Path, chain: tuple[Path, ...] = ()
) -> Description:
    """Check a panel file's content, and lay it over what it extends."""
    own = keys.checked(document, keys.PANEL, place)
    base = read_description(own["extends"], folder, chain) if "extends" in own else Description()
    files, wanted = data_files(own.get("data", []), place, folder)
    defaults = keys.checked(own.get("defaults", {}), keys.DEFAULTS, f"{place}, [defaults]")
    description = Description(
        name=name,
        place=place,
        data=(*base.data, _with_usual_sheet(files, base.wanted)) if files else base.data,
        wanted=wanted or base.wanted,
        awaited=wanted is not None or (base.awaited and not files),
        sample=own.get("sample", base.sample),
        frequency=own.get("frequency", base.frequency),
        presample=own.get("presample", base.presample),
        defaults=base.defaults | defaults,
        series=_series(own.get("series", {}), own.get("drop", ()), base.series, place, folder),
        information=_information(own.get("information"), base.information, place, folder),
        volatility=_volatility(own.get("volatility", {}), base.volatility, place),
    )
    unused = sorted(defaults.keys() - {"error_ar"})
    if unused and description.information and not description.series:
        raise PanelError(
            f"{place}, [defaults]: `{unused[0]}` is for the entries of [series], and there are "
            "none. Move it under [information]."
        )
    return description


def _volatility(own: Any, inherited: Entry | Literal[False], place: str) -> Entry | Literal[False]:
    """Lay a [volatility] table over the inherited one. `false` is inherited as a table is."""
    if own is False:
        return False
    stated = keys.checked(own, keys.VOLATILITY, f"{place}, [volatility]")
    return (inherited or {}) | stated if stated else inherited


def with_data(description: Description, data: Any) -> Description:
    """Supply the file that a description awaits, or else put other data in place of its own.

    A workbook keeps the sheet that the description named.
    """
    files, wanted = data_files(data, "`data`", Path())
    if wanted or not files:
        raise PanelError("`data` names no file. Give a path or a DataFrame.")
    entries = [*description.series.values(), *description.information]
    if entries and all("data" in entry for entry in entries):
        raise PanelError(
            f"{description.place}: every series and table names a file of its own, so the data "
            "that were given would not be read. Change those files in the panel file."
        )
    sheets = {file.sheet for level in description.data for file in level if file.sheet}
    usual = description.wanted or ({"sheet": sheets.pop()} if len(sheets) == 1 else None)
    kept = description.data if description.awaited else ()
    return replace(description, data=(*kept, _with_usual_sheet(files, usual)), awaited=False)


def data_files(data: Any, place: str, folder: Path) -> tuple[list[DataFile], Entry | None]:
    """Read a `data` key. Return its files, and its entry with no path if it has one."""
    items = data if isinstance(data, list | tuple) else [data]
    files = []
    wanted = None
    for item in items:
        if isinstance(item, DataFile):
            files.append(item)
            continue
        entry = item if isinstance(item, Mapping) else {"path": item}
        entry = keys.checked(entry, keys.FILE, f"{place}, data")
        if "path" not in entry:
            if unused := sorted(entry.keys() - {"note", "sheet"}):
                raise PanelError(f"{place}, data: `{unused[0]}` needs a `path` beside it. Add one.")
            if wanted is not None:
                raise PanelError(f"{place}, data: two entries have no `path`. Give one a path.")
            wanted = entry
            continue
        entry.pop("note", None)
        try:
            source = as_source(entry.pop("path"))
        except DataError as error:
            raise PanelError(f"{place}: {error}") from None
        if isinstance(source, Path):
            entry["written"] = source.as_posix()
            source = _beside(folder, source)
        files.append(DataFile(source, **entry))
    return files, wanted


def _beside(folder: Path, path: Path) -> Path:
    """Resolve a path in a panel file against its folder. It may have been written on Windows."""
    portable = folder / str(path).replace("\\", "/")
    return portable if os.path.exists(portable) else folder / path


def _with_usual_sheet(files: list[DataFile], entry: Entry | None) -> list[DataFile]:
    return [replace(file, usual_sheet=entry.get("sheet")) for file in files] if entry else files


def is_data_file(name: str) -> bool:
    """Say whether a name that could stand for a panel is that of a data file instead."""
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() in SUFFIXES:
        return True
    if path.suffix.lower() in ("", ".toml", ".mod", ".nc") or not os.path.isfile(path):
        return False
    with path.open("rb") as stream:
        head = stream.read(2**16).replace(b"\0", b"")
    panel_line = rb"(?m)^\W{0,3}(series\.|(data|extends|sample|volatility|periods|shocks) *=)"
    return not re.search(panel_line, head)


def _locate(name: Any, folder: Path, chain: tuple[Path, ...]) -> Path:
    """Find the file of a bundled panel, or of a path whose ".toml" may be left off."""
    place = f"{chain[-1].name}, `extends`: " if chain else ""
    if not isinstance(name, str | os.PathLike):
        raise PanelError(
            f"{place}a panel is a bundled name or the path of a .toml file, not "
            f"{type(name).__name__}. For a DataFrame, use Panel.from_frame."
        )
    if isinstance(name, str) and name in bundled_panels():
        return bundled_folder("panels") / f"{name}.toml"
    path = _beside(folder, Path(os.path.expanduser(name)))
    for candidate in (path, Path(f"{path}.toml")):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return candidate
    near = [file.name for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
    raise PanelError(
        f'{place}"{name}" is neither a panel file nor a bundled panel '
        f"({', '.join(bundled_panels())}).{did_you_mean(path.name, [*near, *bundled_panels()])}"
    )


def _read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (*SUFFIXES, ".mod", ".nc"):
        raise PanelError(
            f"{path.name}: this is not a panel file. Give a .toml file, which names its data as "
            'in data = "file.csv".'
        )
    content = read_bytes(path, limits.PANEL_FILE_BYTES)
    encoding, guessed = find_encoding(content)
    try:
        text = content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        # Text pasted from a page brings no-break spaces, which TOML does not take for spaces.
        document = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise PanelError(
            f"{path.name}: this is not valid TOML (read as {encoding}): {error}. Text goes in "
            "straight quotes, paths take forward slashes, and a key or a [table] may occur only "
            "once."
        ) from None
    if guessed and not str(document).isascii():
        notify(f"{path.name}: it is not UTF-8, and is read as {encoding}. Check accented names.")
    return document


def _series(
    own: Any, dropped: tuple[str, ...], inherited: dict[str, Entry], place: str, folder: Path
) -> dict[str, Entry]:
    """Lay a file's [series] entries over the inherited ones, less those that it drops."""
    for name in dropped:
        if name not in inherited:
            raise PanelError(
                f'{place}: `drop` names "{name}", which is not a series that the panel inherits.'
                f"{did_you_mean(name, inherited)}"
            )
    if not isinstance(own, Mapping):
        raise PanelError(f"{place}: `series` must be tables, each headed like [series.Y].")
    series = {name: entry for name, entry in inherited.items() if name not in dropped}
    for name, entry in own.items():
        if not isinstance(name, str) or not name.strip():
            raise PanelError(f"{place}: a series' name must be some text, not {name!r}.")
        entry = {"concept": entry} if isinstance(entry, str | list | tuple) else entry
        where = f'{place}, series "{name}"'
        entry = keys.checked({} if entry is None else entry, keys.SERIES, where)
        series[name] = series.get(name, {}) | _with_own_files(entry, where, folder)
    return series


def _with_own_files(entry: Entry, where: str, folder: Path) -> Entry:
    if "data" not in entry:
        return entry
    files, wanted = data_files(entry["data"], where, folder)
    if wanted or not files:
        raise PanelError(f"{where}: `data` names no file. Give it a path.")
    return entry | {"data": files}


def _information(
    own: Any, inherited: tuple[Entry, ...], place: str, folder: Path
) -> tuple[Entry, ...]:
    """Merge tables: [information] changes the last inherited one; [[information]] adds one."""
    if own is None:
        return inherited
    if own is False:
        return ()
    where = f"{place}, [information]"
    several = isinstance(own, list | tuple)
    entries = [
        _with_own_files(keys.checked(entry, keys.INFORMATION, where), where, folder)
        for entry in (own if several else [own])
    ]
    if several or not inherited:
        return (*inherited, *entries)
    kept = dict(inherited[-1])
    [changes] = entries
    if "data" in changes:
        kept.pop("exclude", None)  # those names belong to the file that they came with
    if changes.get("errors") == "independent" or changes.get("feedback") is False:
        kept = {key: value for key, value in kept.items() if key not in FACTOR_KEYS}
    return (*inherited[:-1], kept | changes)
