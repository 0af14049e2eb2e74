"""Download series from FRED's CSV endpoint, which needs no key."""

import csv
import datetime
import io
import math
import os
import re
import statistics
import urllib.parse
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path

from datarich.datafiles.download import DownloadError, download, web_address
from datarich.errors import DataError, FitError, notify
from datarich.files import as_path, replacing
from datarich.outputs import check_outputs

FRED_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"

Values = dict[datetime.date, str]


def fetch(
    codes: str | Iterable[str],
    out: str | os.PathLike[str],
    *,
    url: str | None = None,
    timeout: float = 30.0,
    retries: int = 3,
    progress: Callable[[str], None] | None = None,
    overwrite: bool = False,
) -> Path:
    """Download FRED series into one CSV file, which is written whole or not at all.

    `url` defaults to the environment variable DATARICH_FRED_URL, and then to FRED's address. Each
    code is one request, given `timeout` seconds and `retries` further tries. `progress` is called
    with each code as its download starts. An existing file needs `overwrite`, even an earlier
    download: FRED revises its data, and this address gives only the latest.
    """
    wanted = _checked_codes([codes] if isinstance(codes, str) else codes)
    address = web_address(url or os.environ.get("DATARICH_FRED_URL") or FRED_URL)
    if not 0 < timeout < math.inf or retries < 0:
        raise DataError("the time-out must be a positive number, and the retries zero or more.")
    try:
        target = as_path(out)
        check_outputs([target], overwrite)
        series = {}
        for code in wanted:
            if progress:
                progress(code)
            values = _parse(_series_reply(address, code, timeout, retries), code)
            series[code] = _dated_by_period(values, code)
        rows = _rows(series)
        with replacing(target) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(rows)
    except FitError as error:
        raise DataError(str(error)) from None
    return target


def _checked_codes(codes: Iterable[str]) -> list[str]:
    """Return the distinct codes in capitals. Refuse any that does not look like FRED's."""
    wanted = [code for text in codes for code in str(text).replace(",", " ").upper().split()]
    for code in wanted:
        if not re.fullmatch(r"[A-Z0-9][A-Z0-9_.-]{0,99}", code):
            raise DataError(f'"{code}" is not a FRED code. A code looks like GDPC1 or FEDFUNDS.')
    if not wanted:
        raise DataError("no series is named. Give one or more FRED codes, such as GDPC1.")
    return list(dict.fromkeys(wanted))


def _series_reply(
    address: urllib.parse.SplitResult, code: str, timeout: float, retries: int
) -> bytes:
    """Download one series, and add the code and the fix to any error."""
    url = address._replace(query="&".join(filter(None, [address.query, f"id={code}"]))).geturl()
    try:
        return download(url, timeout, retries)
    except DownloadError as error:
        if error.status is None:
            fix = "Check the connection and the address, or try again later."
        elif error.status in (400, 404):
            fix = "Check the code."
        else:
            fix = "Check the address, and your access."
        raise DataError(f"{code}: {error}. {fix} Nothing was written.") from None


def _parse(body: bytes, code: str) -> Values:
    """Check that a reply is the series asked for, and return its values as written, by date."""
    try:
        header, *rows = filter(None, csv.reader(io.StringIO(body.decode("utf-8-sig"), newline="")))
        values = {datetime.date.fromisoformat(day.strip()): text.strip() for day, text in rows}
        values = {day: "" if text == "." else text for day, text in values.items()}
        numbers = [float(text) for text in values.values() if text]
        names = [name.strip().upper() for name in header[1:]]
        sound = len(values) == len(rows) and all(map(math.isfinite, numbers))
        if names in ([code], ["VALUE"]) and numbers and sound:
            return values
    except (ValueError, csv.Error):
        pass
    raise DataError(
        f"{code}: the reply is not a table of that series' dates and values. It starts with "
        f"{body[:60].decode('utf-8', 'replace')!a}. Check the code and the address."
    )


def _dated_by_period(values: Values, code: str) -> Values:
    """Date each value of an annual, quarterly or monthly series at its period's first day."""
    months = sorted(12 * day.year + day.month - 1 for day in values)
    steps = [b - a for a, b in pairwise(months)]
    if all(day.day == 1 for day in values) or not steps or not min(steps):
        return values
    # A fiscal year's end may move, as the federal one did in 1976.
    length = next((n for n in (12, 3, 1) if statistics.median_low(steps) == n), 1)
    dated = {
        datetime.date(day.year, (day.month - 1) // length * length + 1, 1): text
        for day, text in values.items()
    }
    if len(dated) < len(values):
        return values
    notify(
        f"{code}: its values are dated within their periods, as at a fiscal year's end. Each is "
        f"written under its calendar period's first day: {max(values)} as {max(dated)}."
    )
    return dated


def _rows(series: dict[str, Values]) -> list[list[str]]:
    """Join the series on their dates, as rows of CSV. Unless daily, no period is left out."""
    daily = [code for code, values in series.items() if any(day.day != 1 for day in values)]
    days = sorted({day for values in series.values() for day in values})
    if daily and len(daily) < len(series):
        raise DataError(
            f"{', '.join(daily)}: daily or weekly series cannot share a file with monthly or "
            "quarterly ones. Fetch them to a file of their own, and list both under `data`."
        )
    if not daily:
        months = [12 * day.year + day.month - 1 for day in days]
        step = math.gcd(12, *(month - months[0] for month in months))
        days = [
            datetime.date(m // 12, m % 12 + 1, 1) for m in range(months[0], months[-1] + 1, step)
        ]
    body = [[day.isoformat(), *(values.get(day, "") for values in series.values())] for day in days]
    return [["observation_date", *series], *body]
