import numpy as np
import pandas as pd
import pytest

from datarich.datafiles import limits
from datarich.errors import DataError
from datarich.panel import Panel, read_table
from tests.panel.samples import write


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(DataError, match="limit of 150 MB"):
        read_table(tmp_path / "big.csv")


@pytest.mark.parametrize(
    ("rows", "columns", "unit"),
    [
        (limits.ROWS + 1, 1, "rows"),
        (limits.DATES + 2, 1, "rows"),
        (2, limits.COLUMNS + 1, "columns"),
        (3000, 3000, "cells"),
    ],
)
def test_large_tables_are_refused(tmp_path, rows, columns, unit):
    with pytest.raises(DataError, match=f"too large.*{unit}"):
        read_table(write(tmp_path, ["a", *[",".join("1" * columns)] * rows]))


@pytest.mark.parametrize(
    ("shape", "unit"), [((limits.PERIODS + 1, 1), "periods"), ((3, limits.SERIES + 1), "series")]
)
def test_large_panels_are_refused(shape, unit):
    with pytest.raises(DataError, match=f"too large.*{unit}"):
        Panel.from_frame(pd.DataFrame(np.random.default_rng(0).normal(size=shape)))


def test_long_form_may_have_more_rows_than_a_table_may_have_dates(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DATES", 30)
    rows = [f"{key},{1950 + i},{i}.5" for key in ("AA", "BB") for i in range(30)]
    assert read_table(write(tmp_path, ["geo,year,value", *rows])).frame.shape == (30, 2)
    with pytest.raises(DataError, match="too large, with at least 31 rows"):
        read_table(write(tmp_path, ["geo,year,value", *rows, "BB,1980,1.5"]))


def test_running_out_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    pd.DataFrame({"x": [1.0, 2.0]}).to_stata(tmp_path / "d.dta")
    monkeypatch.setattr(pd, "read_stata", exhausted)
    with pytest.raises(DataError, match=r"d\.dta: there is not enough memory"):
        read_table(tmp_path / "d.dta")
