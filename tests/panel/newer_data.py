"""Ways in which users save data, and an update of a panel alone, with no model."""

import gzip

import numpy as np
import pandas as pd
from scipy.io import savemat

from datarich.panel.vintages.newer import merge_newer
from datarich.panel.vintages.updates import Updater


def updated_panel(panel, *newer):
    """Update with each of `newer` in turn."""
    for data in newer:
        merger = merge_newer(panel, data)
        panel = Updater(panel, merger.periods).updated(merger)
    return panel


def _days(index, form, how="start"):
    return index.to_timestamp(how=how).strftime(form)


def _parts(index):
    return index.quarter if index.freqstr[0] == "Q" else index.month


DATES = {
    "periods": lambda index: index.astype(str),
    "first days": lambda index: _days(index, "%Y-%m-%d"),
    "last days": lambda index: _days(index, "%Y-%m-%d", "end"),
    "month first": lambda index: [f"{x.month}/1/{x.year}" for x in index.to_timestamp()],
    "day first": lambda index: _days(index, "%d.%m.%Y"),
    "month names": lambda index: _days(index, "%b %Y"),
    "colon": lambda index: [f"{y}:{x}" for y, x in zip(index.year, _parts(index), strict=True)],
    "fractions": lambda index: [f"{x.year + (x.month - 1) / 12:.3f}" for x in index.to_timestamp()],
}


def _csv(path, text, **options):
    path = path.with_suffix(".csv")
    path.write_text(text, encoding=options.get("encoding", "utf-8"))
    return {"path": str(path), **options}


def _dated(frame, dates):
    return frame.set_axis(pd.Index(DATES[dates](frame.index), name="date"))


def _decoy(frame):
    """The same columns, with other values."""
    return frame * 1.01 + 0.3


def plain(frame, path, dates):
    return _csv(path, _dated(frame, dates).to_csv())


def newest_first(frame, path, dates):
    return _csv(path, "Some data, as of today\n\n" + _dated(frame, dates)[::-1].to_csv())


def semicolons(frame, path, dates):
    return _csv(path, _dated(frame, dates).to_csv(sep=";", decimal=","), decimal=",")


def cyrillic(frame, path, dates):
    return _csv(path, "Данные\n" + _dated(frame, dates).to_csv(), encoding="cp1251")


def packed(frame, path, dates):
    path.with_suffix(".gz").write_bytes(gzip.compress(_dated(frame, dates).to_csv().encode()))
    return {"path": str(path.with_suffix(".gz"))}


def across(frame, path, dates):
    return _csv(path, _dated(frame, dates).T.rename_axis("series").to_csv())


def _long(frame, dates):
    rows = _dated(frame, dates).rename_axis("TIME_PERIOD").reset_index()
    return rows.melt("TIME_PERIOD", var_name="item", value_name="OBS_VALUE")


def long_form(frame, path, dates):
    return _csv(path, _long(frame, dates).assign(geo="DE").to_csv(index=False))


def countries(frame, path, dates):
    parts = _long(_decoy(frame), dates).assign(geo="AT"), _long(frame, dates).assign(geo="DE")
    table = pd.concat(parts).assign(DATAFLOW="ESTAT:NAMQ(1.0)", OBS_FLAG="")
    table["LAST UPDATE"] = f"{1 + len(frame) % 28:02}/03/26 23:00:00"
    order = ["DATAFLOW", "LAST UPDATE", "item", "geo", "TIME_PERIOD", "OBS_VALUE", "OBS_FLAG"]
    return _csv(path, table[order].to_csv(index=False), where={"geo": "DE"})


def side_by_side(frame, path, dates):
    parts = [_dated(frame[[name]], dates).reset_index() for name in frame]
    return _csv(path, pd.concat(parts, axis=1).to_csv(index=False))


def stacked(frame, path, dates):
    return _csv(path, "\n".join(_dated(frame[[name]], dates).to_csv() for name in frame))


def year_grid(frame, path, dates):
    """A cell of a period that the frame lacks is blank, so it must have every row in between."""
    quarterly = frame.index.freqstr[0] == "Q"
    heads = ["Q1", "Q2", "Q3", "Q4"] if quarterly else [f"M{i:02}" for i in range(1, 13)]
    keys = pd.MultiIndex.from_arrays([frame.index.year, _parts(frame.index) - 1])
    grids = {name: x.set_axis(keys).unstack() for name, x in frame.items()}
    table = pd.concat(grids, names=["series", "year"]).reindex(columns=range(len(heads)))
    return _csv(path, table.set_axis(heads, axis=1).to_csv())


def split_dates(frame, path, dates):
    part = "quarter" if frame.index.freqstr[0] == "Q" else "month"
    keys = pd.MultiIndex.from_arrays([frame.index.year, _parts(frame.index)], names=["year", part])
    return _csv(path, frame.set_axis(keys).to_csv())


def sheets(frame, path, dates):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        _dated(_decoy(frame), dates).to_excel(book, sheet_name="NSA")
        _dated(frame, dates).to_excel(book, sheet_name="SA")
    return {"path": str(path.with_suffix(".xlsx")), "sheet": "SA"}


def in_range(frame, path, dates):
    """Another table of the same names stands to the right."""
    own, other = (_dated(x, dates).reset_index() for x in (frame, _decoy(frame)))
    area = f"A1:{chr(ord('A') + frame.shape[1])}{len(frame) + 1}"
    return _csv(path, pd.concat([own, other], axis=1).to_csv(index=False), range=area)


def undated(frame, path, dates):
    """It must have every row in between."""
    return _csv(path, frame.to_csv(index=False, na_rep="NA"), start=str(frame.index[0]))


def matlab(frame, path, dates):
    """It must have every row in between."""
    savemat(path.with_suffix(".mat"), {name: np.asarray(x)[:, None] for name, x in frame.items()})
    return {"path": str(path.with_suffix(".mat")), "start": str(frame.index[0])}


def stata(frame, path, dates):
    frame.to_timestamp().rename_axis("date").to_stata(path.with_suffix(".dta"))
    return {"path": str(path.with_suffix(".dta"))}


def data_frame(frame, path, dates):
    return {"path": frame if dates == "periods" else frame.to_timestamp()}


# Each writes a frame with dates in one of the `DATES`, and returns a panel's entry for the file.
LAYOUTS = (
    *(plain, newest_first, semicolons, cyrillic, packed, across, long_form, countries),
    *(side_by_side, stacked, year_grid, split_dates, sheets, in_range, undated, matlab, stata),
    data_frame,
)
WITH_EVERY_ROW = (year_grid, undated, matlab)
