"""How often an update takes real data for a change of base, and how often it misses one.

python benchmarks/base_changes.py [--older FRED-MD-2022-09.csv]

It uses the bundled FRED-MD. `--older` is an earlier vintage of that, as downloaded.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

from datarich.bundled import bundled_folder
from datarich.errors import DataError
from datarich.panel import Panel, Table, read_table
from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import FRED_CODES
from datarich.panel.vintages.base_changes import link_to_newer
from datarich.panel.vintages.newer import merge_newer

OVERLAPS = (60, 12, 3, 1, 0)
END, NEWER_END = pd.Period("2019-12"), "2020-02"


def column(series: pd.Series) -> ColumnValues:
    return ColumnValues({"M": TimeSeries(series.index.asi8, series.to_numpy())})


def new_rows_alone(frame: pd.DataFrame) -> None:
    """Add each month from 1995 with no overlap. No base changes, so every refusal is needless."""
    months: Counter[str] = Counter()
    tried = 0
    for _, series in frame.items():
        series = series.dropna()
        for t in range(max(series.index.searchsorted("1995-01"), 24), len(series)):
            tried += 1
            try:
                old, new = column(series[:t]), column(series[t : t + 1])
                link_to_newer(old, new, "mean", Timeline("Q", True, 0, 0), lambda _: True)
            except DataError:
                months[str(series.index[t])] += 1
    print(
        f"New rows alone: {months.total()} of {tried:,} values are refused, in {len(months)} of "
        f"{len(frame['1995':])} months. Most are in {months.most_common(5)}."
    )


def outcomes(old: pd.DataFrame, new: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Update each series by itself, and count the outcomes by the months that overlap."""
    counts: dict[int, Counter[str]] = {overlap: Counter() for overlap in OVERLAPS}
    for name in old.columns.intersection(new.columns):
        entry = {"concept": "y", "transform": list(FRED_CODES[table.codes[name]])}
        panel = Panel.from_frame(old[[name]][:END], {name: entry}, frequency="quarterly")
        for overlap in OVERLAPS:
            with warnings.catch_warnings(record=True, action="always") as notices:
                try:
                    merge_newer(panel, new[[name]][END + 1 - overlap : NEWER_END])
                    linked = any("another base" in str(x.message) for x in notices)
                    counts[overlap]["linked" if linked else "revised"] += 1
                except DataError:
                    counts[overlap]["refused"] += 1
    return pd.DataFrame(counts).fillna(0).astype(int).rename_axis(columns="overlap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--older", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    table = read_table(bundled_folder("panels") / "data" / "fred_md.csv")
    frame = table.frame["1985":]
    new_rows_alone(table.frame)
    in_growth = frame[[name for name in frame if table.codes[name] in (5, 6)]]
    for factor in (0.98, 0.9, 0.75):
        print(f"\nThe series in growth rates, times {factor}:")
        print(outcomes(in_growth, factor * in_growth, table))
    if options.older:
        print("\nFrom the older vintage to the bundled one:")
        print(outcomes(read_table(options.older).frame["1985":], frame, table))


if __name__ == "__main__":
    main()
