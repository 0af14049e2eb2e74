"""What a panel's author stated, as against what was left open for a model file to say."""

from collections.abc import Sequence
from dataclasses import dataclass

from datarich.datafiles.table import details_of
from datarich.panel.factors.correlated_errors import Routing
from datarich.panel.reading.raw_values import Source
from datarich.panel.spec.panel_file import Description
from datarich.panel.timeline import Timeline, span


@dataclass(frozen=True)
class StatedSettings:
    """The settings that a panel states, which a model file's options must not contradict.

    start, end, presample : whether the sample's ends and the presample were given
    series : the names under [series], as against the columns of [information]
    rows : the periods of the first and last rows of the data, in which a model file counts. None if
        the data files start in different periods
    from_varobs : whether the data were given as the model file's own, in place of its `datafile`
    free : the parameters of errors that are said to be "free", such as "error_sd[y]"
    files : the names, with no folder or suffix, of the data files that have those `rows`
    routing : what decides whether information series enter through the factors. None in a
        stored panel that has no such record
    """

    start: bool
    end: bool
    presample: bool
    series: tuple[str, ...]
    rows: tuple[int, int] | None
    from_varobs: bool = False
    free: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    routing: Routing | None = None


def stated_in(
    description: Description,
    sources: Sequence[Source],
    sample: Timeline,
    open_end: bool,
    routing: Routing,
) -> StatedSettings:
    """Record what a description states. `sources` are those of the series that set the sample."""
    tables = {table for source in sources for table, _ in source.columns.values()}
    spans = {span(table, sample) for table in tables}
    starts = {rows.first for rows in spans}
    return StatedSettings(
        start=description.sample is not None,
        end=not open_end,
        presample=description.presample is not None,
        series=tuple(description.series),
        rows=(starts.pop(), max(rows.last for rows in spans)) if len(starts) == 1 else None,
        free=tuple(
            f"{key}[{name}]"
            for name, entry in description.series.items()
            for key, value in (description.defaults | entry).items()
            if key in ("error_ar", "error_sd") and value is None
        ),
        files=tuple(sorted({details_of(table).dialect.file for table in tables} - {""})),
        routing=routing,
    )
