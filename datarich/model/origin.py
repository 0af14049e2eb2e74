"""Where a model came from: what it takes to read its text again, in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from datarich.dynare.description import Reading
from datarich.dynare.reader import read_file
from datarich.language.source import Source
from datarich.matlab.folder import Folder
from datarich.model.steady_stage import steady_values


@dataclass(frozen=True, eq=False)
class Origin:
    """`folder` keeps what was used of other files. `home`, where the data are, is not stored.

    One that is `for_estimation` is read no further than that command.
    """

    source: Source
    folder: Folder = field(default_factory=Folder)
    estimation: int | None = None
    ignore: tuple[str, ...] = ()
    home: Path | None = None
    for_estimation: bool = False

    @cached_property
    def reading(self) -> Reading:
        choices = self.estimation, self.ignore, self.for_estimation
        reading = read_file(self.source, self.folder, steady_values, *choices)
        self.folder.close()
        return reading

    @cached_property
    def until_estimation(self) -> "Origin":
        """Without the files that only the lines after the estimation use."""
        if self.for_estimation or not (self.reading.goes_on and self.folder.kept):
            return self
        return replace(self, folder=Folder(None, self.folder.kept), for_estimation=True)

    def dump(self) -> dict[str, Any]:
        if self.source.reading == 1:
            beside = [self.folder.source(key) for key in self.folder.kept]
            return {"steady_state_file": (beside[0].name, beside[0].text)} if beside else {}
        stored = {"files": self.folder.dump(), "estimation": self.estimation, "ignore": self.ignore}
        return {"reading": self.source.reading} | {key: x for key, x in stored.items() if x}

    @staticmethod
    def load(name: str, text: str, stored: Mapping[str, Any]) -> "Origin":
        if "reading" not in stored:
            beside = stored.get("steady_state_file")
            kept = {f"{name}_steadystate.m": str(beside[1]).encode()} if beside else {}
            return Origin(Source(f"{name}.mod", text, reading=1), Folder(None, kept))
        if stored["reading"] not in range(2, Source.reading + 1):
            raise ValueError(stored["reading"])
        return Origin(
            Source(f"{name}.mod", text, reading=int(stored["reading"])),
            Folder.load(stored.get("files", {})),
            int(stored.get("estimation", 0)) or None,
            tuple(map(str, stored.get("ignore", ()))),
            for_estimation=bool(stored.get("for_estimation")),
        )

    def read_as(self, name: str, reading: int) -> "Origin":
        """Another reading may use other files. Of them, reading 1 had only the steady state's."""
        source = replace(self.source, reading=reading)
        if reading > 1:
            folder = Folder(self.home) if self.home else Folder(None, self.folder.kept)
            return replace(self, source=source, folder=folder)
        key = f"{name}_steadystate.m"
        kept = {key: self.folder.source(key).text.encode()} if key in self.folder.kept else {}
        return Origin(source, Folder(None, kept))
