"""Read Stata and Parquet files as DataFrames."""

import io
import re
import warnings
from pathlib import Path

import pandas as pd

from datarich.datafiles import limits
from datarich.errors import DataError

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
Stored = tuple[pd.DataFrame, dict[str, str]]


def read_frame(content: bytes, path: Path) -> Stored | None:
    """Return the frame and the labels of its columns, or None for a file of another kind."""
    parquet = content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:99])
    if not parquet and not _STATA.match(content):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if parquet:
                return _parquet(content, path.name)
            return _stata(content, path.name)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # on a damaged file, these readers raise all kinds
        raise DataError(
            f"{path.name}: this {'Parquet' if parquet else 'Stata'} file is damaged, cut short or "
            f"of an unknown version ({str(error)[:100]}). Download it again, or save it as CSV."
        ) from None


def _stata(content: bytes, place: str) -> Stored:
    def read(value_labels: bool) -> Stored:
        stream = io.BytesIO(content)
        with pd.read_stata(stream, iterator=True, convert_categoricals=value_labels) as reader:
            labels = reader.variable_labels()
            limits.check_table(place, 1, len(labels))
            frame = reader.read(min(limits.ROWS, limits.CELLS // len(labels)) + 1)
        limits.check_table(place, *frame.shape)
        return frame, labels

    try:
        return read(True)
    except ValueError:  # pandas refuses two values that share a label
        return read(False)


def _parquet(content: bytes, place: str) -> Stored:
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError(
            f'{place}: Parquet needs another package. Run pip install "datarich[parquet]".'
        ) from None
    about = parquet.read_metadata(io.BytesIO(content))
    limits.check_table(place, about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    if size > limits.FILE_BYTES or sum(x.num_values for x in chunks) > limits.CELLS:
        raise DataError(
            f"{place}: the table is too large once unpacked, past {limits.CELLS:,} cells "
            f"or {limits.FILE_BYTES // limits.MEGABYTE} MB. Keep only what you need."
        )
    # As dictionaries, or a long text that is stored once would be copied into every row.
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=sorted(texts))
    return file.read(use_threads=False).to_pandas(use_threads=False), {}
