"""`read_table`."""

import io
import os
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tvp_bayes._data.reading.cells import Column, clean_text, plain_decimals
from tvp_bayes._data.reading.layout import Table, find_table
from tvp_bayes._data.reading.rows import (
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_UNPACKED_BYTES,
    Notes,
    check_cells,
)
from tvp_bayes._data.reading.text import text_rows
from tvp_bayes._data.reading.time_column import find_time_columns, match_name, read_time
from tvp_bayes._data.reading.workbooks import xls_rows, xlsx_rows
from tvp_bayes._errors import DataError

# The first bytes tell the format, since downloads are often given the wrong extension.
_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel 97",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"\x1f\x8b": "gzip",
}


def read_table(
    path: str | os.PathLike[str],
    time: str | Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: Container[int] = (),
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Iterable[str | float] = (),
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file into a DataFrame indexed by time.

    The encoding, separator, header, number format and spelling of time are found from the file.
    The options are for what a file leaves open, and the error says when one is needed.

    Parameters
    ----------
    path
        A local file of at most 200 MB and 10 million cells.
    time
        The column of times, or a list such as ``["year", "quarter"]``. By default it is found by
        its name and its values.
    sheet
        A workbook's sheet, by name or by position from 0. By default, the first with a table.
    header
        The line that holds the column names, counted from 1.
    skip
        Lines to leave out, counted from 1.
    sep
        The character between cells, or "tab" or "space".
    encoding
        The code page of a text file, such as "cp1251".
    decimal
        "." or ",": settles whether 1,234 is more than a thousand.
    dayfirst
        Settles whether 03/04/2020 is in April.
    missing
        More marks of a missing value, such as -999.
    text
        Columns to keep as they are written, such as identifiers.

    Returns
    -------
    DataFrame
        Oldest row first. Times may repeat, as in a panel. 5.3% is read as 5.3.
        ``attrs["notes"]`` lists what was left out or assumed.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in two ways.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "prices.csv")
    ...     _ = path.write_text("Prices\\n\\nquarter;cpi\\nQ2 1953;1.204,5\\nQ1 1953;..\\n")
    ...     read_table(path)["cpi"].to_dict()
    {Period('1953Q1', 'Q-DEC'): nan, Period('1953Q2', 'Q-DEC'): 1204.5}
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} must be '.' or ','.")
    marks = {
        str(mark) for mark in ([missing] if isinstance(missing, str | int | float) else missing)
    }
    text = [text] if isinstance(text, str) else list(text)
    skip = [skip] if isinstance(skip, int) else skip
    notes = Notes()
    content = _content(Path(path).expanduser())
    kind = next((k for start, k in _SIGNATURES.items() if content.startswith(start)), "text")
    if kind == "text" and Path(path).suffix.lower() == ".dta" and b"\0" in content[:200]:
        kind = "Stata"
    if kind == "gzip":
        raise DataError("The file is compressed. Unpack it first.")

    try:
        if kind in ("Parquet", "Stata"):
            table = _from_frame(_parquet(content) if kind == "Parquet" else _stata(content), time)
        elif kind == "text":
            rows, sep = text_rows(content, encoding, sep, notes)
        else:
            rows, sep = (xlsx_rows if kind == "Excel" else xls_rows)(content, sheet, notes), None
    except (DataError, Warning, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"The {kind} file is damaged or cut short ({error}). Export or download it again."
        ) from error
    if kind not in ("Parquet", "Stata"):
        table = find_table([row for row in rows if row.line not in skip], time, header, sep, notes)

    text = [match_name(name, list(table.columns), "column") for name in text]
    data = pd.DataFrame(
        _read_columns(table, decimal, sep, marks, text, notes), index=range(len(table.lines))
    )
    if table.time:
        data.index = read_time({name: table.columns[name] for name in table.time}, dayfirst, notes)
        data = data.sort_index(kind="stable")
    else:
        notes.warn(
            "No column of times was found, so the rows count as consecutive periods, oldest "
            "first. If there is one, name it with time=."
        )
    data.attrs = {"notes": notes.lines}
    return data


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise DataError(
            f"{path.name!r} is past the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. Keep only the rows "
            "and columns that you need, or read it with pandas."
        )
    return content


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_cells(about.num_rows * about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    if unpacked > MAX_UNPACKED_BYTES:
        raise DataError(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB. Keep "
            "only the columns that you need."
        )
    return file.read().to_pandas()


def _stata(content: bytes) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        # Reading one row past the limit shows whether there are more, without holding them.
        frame = reader.read(MAX_CELLS // len(reader.variable_labels()) + 1)
    check_cells(frame.size)
    return frame


def _from_frame(frame: pd.DataFrame, time: str | Sequence[str] | None) -> Table:
    """Columns that have a type keep it. Those of text are read like the cells of a CSV."""
    if frame.empty:
        raise DataError("The file has no rows of data.")
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    named = any(name is not None for name in frame.index.names)
    if timed or named or frame.index.min() != 0:
        repeated = all(name in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=repeated, names=None if named else "time")
    columns: dict[str, Any] = {}
    for name, column in frame.reset_index(drop=True).items():
        if clean_text(name) in columns:
            raise DataError(f"Two columns are named {clean_text(name)!r}. Rename one.")
        if pd.api.types.infer_dtype(column) in ("string", "decimal"):
            column = [
                cell.strip() if isinstance(cell, str) else float(cell) for cell in column.fillna("")
            ]
        columns[clean_text(name)] = column
    step = max(1, len(frame) // 200)
    samples = {name: [_plain(c) for c in cells[::step]] for name, cells in columns.items()}
    return Table(columns, list(range(1, len(frame) + 1)), find_time_columns(samples, time))


def _plain(cell: Any) -> Any:
    if not pd.api.types.is_scalar(cell) or pd.isna(cell):
        return ""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _read_columns(
    table: Table,
    decimal: str | None,
    sep: str | None,
    marks: set[str],
    text: list[str],
    notes: Notes,
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    unsettled: list[Column] = []
    shown: set[str] = set()
    for name, cells in table.columns.items():
        if name in table.time:
            continue
        if isinstance(cells, pd.Series):
            coded = pd.to_numeric(list(marks), errors="coerce")
            values[name] = cells.mask(cells.isin(coded)) if cells.dtype.kind in "if" else cells
            continue
        if decimal != "," and not marks and name not in text:
            values[name] = plain_decimals(cells)
            if values[name] is not None:
                shown.add(".")
                continue
        column = Column(name, cells, table.lines, marks)
        if name in text or not column.is_numeric:
            values[name] = column.as_labels(notes, verbatim=name in text)
        elif column.two_ways and not column.shows:
            values[name] = None  # keeps its place until the other columns have been seen
            unsettled.append(column)
        else:
            values[name] = column.as_numbers(decimal, set(), notes)
            shown |= column.shows.keys()
    for column in unsettled:
        # 1.234 is an ordinary number, unless something hints at the other custom.
        ordinary = sep != ";" and not any("," in other.two_ways for other in unsettled)
        ordinary &= sep == "," or not column.has_hundreds
        values[column.name] = column.as_numbers(decimal, shown or set("." * ordinary), notes)
    return values
