"""Opening text files, workbooks, Parquet files and DataFrames as tables."""

import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jplp._arrays import Ints
from jplp._files import PathLike
from jplp.data.files import cells, dialects, leftovers
from jplp.data.files.cells import Column
from jplp.data.files.table import Table
from jplp.data.options import Options, names
from jplp.data.problems import Findings, counted
from jplp.errors import InputError

Source = PathLike | pd.DataFrame

MAX_ROWS = 5_000_000
MAX_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 50_000_000
MAX_CELLS = 50_000_000
_BATCH_ROWS = 250_000


@dataclass
class _Stream:
    """A source's header, and its rows in blocks."""

    name: str
    form: str
    header: list[str]
    batches: Iterable[tuple[list[Column], Ints]]
    delimiter: str | None = None
    length: int = 0  # if it is known before reading


def read_table(
    source: Source, role: str, expected: Iterable[str], options: Options, findings: Findings
) -> Table:
    """A whole source. `role` names a DataFrame in messages; `expected` helps find the header."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        _check_size(str(source), os.path.getsize(source), MAX_BYTES, "bytes")
    stream = _open(source, role, expected, options, findings)
    _check_size(stream.name, stream.length, MAX_ROWS, "rows")
    batches, length = [], 0
    for batch in stream.batches:
        length += len(batch[1])
        _check_size(stream.name, length, MAX_ROWS, "rows")
        batches.append(batch)
    batches = batches or [_no_rows(stream)]
    columns = [pa.concat_arrays(parts) for parts in zip(*(b[0] for b in batches), strict=True)]
    table = _table(stream, columns, np.concatenate([b[1] for b in batches]), options, findings)
    findings.sources.append(f"{stream.name}: {counted(len(table), 'row')} ({stream.form})")
    return table


def read_blocks(
    source: Source, role: str, expected: Iterable[str], options: Options, findings: Findings
) -> Iterator[Table]:
    """A source of any size, as one or more tables that each fit in memory."""
    stream = _open(source, role, expected, options, findings)
    empty = True
    for columns, rows in stream.batches:
        empty = False
        yield _table(stream, columns, rows, options, findings)
    if empty:
        yield _table(stream, *_no_rows(stream), options, findings)


def _no_rows(stream: _Stream) -> tuple[list[Column], Ints]:
    return [pa.array([], pa.string())] * len(stream.header), np.zeros(0, dtype=np.int64)


def _check_size(name: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} is past the limit of {limit:,} {unit}. Keep fewer drivers, days or columns. "
            "If it holds pings, `jplp trips` makes trips from CSV or Parquet of any size."
        )


def _table(
    stream: _Stream, columns: list[Column], rows: Ints, options: Options, findings: Findings
) -> Table:
    """Name the columns, and pass over nameless columns and empty rows."""
    named: dict[str, Column] = {}
    for place, column in enumerate(columns):
        header = cells.clean(stream.header[place])
        if header in named:
            raise InputError(f"{stream.name} has two columns named {header!r}. Rename one.")
        if header:
            named[header] = column
        else:
            leftovers.name_nameless(stream.name, place, column, rows, findings)
    empty = np.ones(len(rows), dtype=bool)
    for column in named.values():
        if empty.any():
            empty &= cells.blank(column)
    if empty.any():
        named = {header: column.filter(pa.array(~empty)) for header, column in named.items()}
    return Table(stream.name, named, rows[~empty], options, findings, stream.delimiter)


def _open(
    source: Source, role: str, expected: Iterable[str], options: Options, findings: Findings
) -> _Stream:
    if isinstance(source, pd.DataFrame):
        return _frame(source, f"the {role} table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The {role} must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source)
    if not path.is_file():
        fault = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {fault}. Give the path of a CSV, TSV, Excel or Parquet file.")
    mapped = options.columns or {}
    known = {cells.key(n): name for name in expected for n in (name, *names(mapped.get(name)))}
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            return _parquet(path)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return _workbook(path, known, findings)
        dialect = dialects.sniff(path, known, options.encoding, findings)
    except (OSError, pa.ArrowException) as error:
        raise _unreadable(path, error) from error
    form = f"{dialect.encoding}, {dialects.DELIMITERS[dialect.delimiter]}"
    form += _titles(dialect.header_row)
    batches = dialects.text_batches(path, dialect, findings)
    return _Stream(str(path), form, dialect.header, batches, dialect.delimiter)


def _titles(header_row: int) -> str:
    return f", rows above the header in row {header_row} not used" if header_row > 1 else ""


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} cannot be read ({error}). Export it again, as CSV if need be.")


def _plain(column: Column) -> Column:
    """A column in one piece, as text unless it holds numbers or time stamps."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if cells.is_numeric(column) or pa.types.is_timestamp(column.type):
        return column
    if not pa.types.is_duration(column.type):  # A cast would drop its unit.
        try:
            return column.cast(pa.string())
        except pa.ArrowException:
            pass
    return pa.array([cells.cell_text(cell) for cell in column.to_pylist()], pa.string())


def _series(series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype.kind == "O":
        series = series.astype(object)
    # Arrow would give one zone to a mixture of Python's aware and naive datetimes.
    if series.dtype != object or pd.api.types.infer_dtype(series) == "string":
        try:
            return _plain(pa.array(series, from_pandas=True))
        except pa.ArrowException:
            pass
    values = series.astype(object).where(series.notna(), None)
    return pa.array([cells.cell_text(cell) for cell in values], pa.string())


def _frame(frame: pd.DataFrame, name: str) -> _Stream:
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    dialects.check_width(name, frame.shape[1])

    def batches() -> Iterator[tuple[list[Column], Ints]]:
        for first in range(0, len(frame), MAX_ROWS):
            part = frame.iloc[first : first + MAX_ROWS]
            yield [_series(series) for _, series in part.items()], np.arange(len(part)) + first + 1

    header = [str(column) for column in frame.columns]
    return _Stream(name, "DataFrame", header, batches(), length=len(frame))


def _parquet(path: Path) -> _Stream:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        stored, length = file.schema_arrow.names, file.metadata.num_rows
    dialects.check_width(str(path), len(stored))

    def batches() -> Iterator[tuple[list[Column], Ints]]:
        done = 0
        try:
            with ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
                for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                    yield list(map(_plain, batch.columns)), np.arange(len(batch)) + done + 1
                    done += len(batch)
        except (OSError, pa.ArrowException) as error:
            raise _unreadable(path, error) from error

    header = ["" if name.startswith("__index_level_") else name for name in stored]
    return _Stream(str(path), "Parquet", header, batches(), length=length)


def _workbook(path: Path, known: dialects.Known, findings: Findings) -> _Stream:
    """The sheet whose header has the most known names."""
    from python_calamine import CalamineError, CalamineWorkbook

    _check_size(str(path), path.stat().st_size, MAX_WORKBOOK_BYTES, "bytes for a workbook")
    try:
        _check_extent(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise _unreadable(path, error) from error
    found, tops = {}, {}
    for name, sheet in sheets.items():
        if sheet.end is not None:
            dialects.check_width(str(path), sheet.end[1] + 1)
            tops[name] = sheet.to_python(skip_empty_area=False, nrows=dialects.HEADER_ROWS)
            found[name] = dialects.find_header(tops[name], known)
    if not found:
        raise InputError(f"{path} holds no table. It needs a header row, and rows under it.")
    best = max(found, key=lambda name: found[name][0])
    (score, _), index = found[best]
    held = {name: set(dialects.meanings(tops[name][found[name][1]], known)) for name in found}
    shared = {name: held[name] & held[best] - {""} for name in found}
    # A sheet that lacks only an optional column, such as shift, is as much the table.
    rivals = [
        name
        for name, both in shared.items()
        if found[name][0][0] == score or (len(both) > 1 and any(map(dialects.is_time, both)))
    ]
    if score and len(rivals) > 1:
        raise InputError(
            f"{path}: the sheets {rivals[0]!r} and {rivals[1]!r} could both be the table. "
            "Put all its rows on one sheet, or save the right sheet as a file of its own."
        )
    dialects.check_titles(str(path), tops[best], index, known, findings)
    grid = sheets[best].to_python(skip_empty_area=False)
    leftovers.restore_errors(path, best, grid, findings)
    header, *body = grid[index:]
    leftovers.name_sheets(path, tops, best, header, findings)
    columns = [_sheet_column(column) for column in zip(*body, strict=True)]
    batches = [(columns, np.arange(len(body)) + index + 2)] if body else []
    texts = [cells.cell_text(cell) or "" for cell in header]
    return _Stream(str(path), f"sheet {best!r}{_titles(index + 1)}", texts, batches)


def _sheet_column(column: tuple[Any, ...]) -> Column:
    if all(cell == "" or type(cell) in (int, float) for cell in column):
        return pa.array([None if cell == "" else float(cell) for cell in column], pa.float64())
    return pa.array([_sheet_text(cell) for cell in column], pa.string())


def _sheet_text(cell: object) -> str | None:
    if isinstance(cell, datetime):
        # A workbook holds a time as a fraction of a day, which is not exact below a millisecond.
        cell += timedelta(microseconds=round(cell.microsecond, -3) - cell.microsecond)
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(cell)):
        return f"{cell}0"  # Among text cells with decimal commas, 1.234 would read as 1234.
    return cells.cell_text(cell)


def _check_extent(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out could exhaust memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        _check_size(str(path), sum(part.file_size for part in parts), MAX_BYTES, "bytes unpacked")
        for part in parts:
            with archive.open(part) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            if corner:
                width = leftovers.column_number(corner[1])
                if width * int(corner[2]) > MAX_CELLS:
                    raise InputError(
                        f"{path} has a sheet that reaches {(corner[1] + corner[2]).decode()}, past "
                        f"the limit of {MAX_CELLS:,} cells. Delete the rows and columns beyond "
                        "the table, or save it as CSV."
                    )
