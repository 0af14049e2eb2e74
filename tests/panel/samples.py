"""A small clean table, and ways to write it out as people do."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from datarich.errors import DatarichWarning


def clean_frame(frequency="Q", start="1997-04", periods=24):
    rng = np.random.default_rng(0)
    columns = {
        "GDP": (5000 + 50 * rng.normal(size=periods).cumsum()).round(2),
        "rate": rng.normal(size=periods).round(3),
        "jobs": rng.integers(90_000, 99_000, periods).astype(float),
    }
    frame = pd.DataFrame(columns, pd.period_range(start, periods=periods, freq=frequency))
    frame.iloc[3, 1] = np.nan
    return frame


def random_frame(periods, names, seed=0):
    values = np.random.default_rng(seed).normal(size=(periods, len(names)))
    return pd.DataFrame(values, pd.period_range("1980Q1", periods=periods, freq="Q"), list(names))


def as_lines(frame, date=str, number=repr, gap="", sep=",", head="date"):
    """The lines of a delimited file. With `date=None` it has no date column."""
    lines = [sep.join([head, *frame] if date else frame)]
    for period, row in zip(frame.index, frame.to_numpy().tolist(), strict=True):
        cells = [gap if np.isnan(value) else number(value) for value in row]
        lines.append(sep.join(([date(period)] if date else []) + cells))
    return lines


def write(folder, lines, name="data.csv", encoding="utf-8", end="\n"):
    text = lines if isinstance(lines, str) else end.join(lines) + end
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def assert_same(frame, expected):
    assert list(frame.columns) == list(expected.columns)
    assert frame.index.equals(expected.index)
    np.testing.assert_array_equal(frame.to_numpy(), expected.to_numpy())


@contextmanager
def notices():
    """Collect the notices given in a block."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    assert all(issubclass(item.category, DatarichWarning) for item in caught), caught[0].message
    messages += [str(item.message) for item in caught]
