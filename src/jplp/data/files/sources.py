"""Opening any source as a table, and reading text files and workbooks."""

import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from jplp._arrays import Ints
from jplp._files import PathLike
from jplp.data.files import cells, dialects, frames, leftovers
from jplp.data.files.cells import Column
from jplp.data.files.frames import Stream
from jplp.data.files.packing import File, identify, unreadable
from jplp.data.files.table import Table
from jplp.data.options import Options, names
from jplp.data.problems import Findings, counted
from jplp.errors import InputError


class ArrowTable(Protocol):
    """A table of Arrow, Polars or any other library that can hand its columns to Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source = PathLike | pd.DataFrame | ArrowTable

MAX_ROWS = 5_000_000
MAX_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 50_000_000
MAX_CELLS = 50_000_000


def read_table(
    source: Source, role: str, expected: Iterable[str], options: Options, findings: Findings
) -> Table:
    """A whole source. `role` names a DataFrame in messages; `expected` helps find the header."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        _check_size(str(source), os.path.getsize(source), MAX_BYTES, "bytes")
    stream = _open(source, role, expected, options, findings, MAX_BYTES)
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
    stream = _open(source, role, expected, options, findings, np.inf)
    empty = True
    for columns, rows in stream.batches:
        empty = False
        yield _table(stream, columns, rows, options, findings)
    if empty:
        yield _table(stream, *_no_rows(stream), options, findings)


def _no_rows(stream: Stream) -> tuple[list[Column], Ints]:
    return [pa.array([], pa.string())] * len(stream.header), np.zeros(0, dtype=np.int64)


def _check_size(name: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} is past the limit of {limit:,} {unit}. Keep fewer drivers, days or columns. "
            "If it holds pings, `jplp trips` makes trips from CSV or Parquet of any size."
        )


def _table(
    stream: Stream, columns: list[Column], rows: Ints, options: Options, findings: Findings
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
    source: Source,
    role: str,
    expected: Iterable[str],
    options: Options,
    findings: Findings,
    limit: float,
) -> Stream:
    """`limit` is the most bytes to which a file may unpack."""
    if not isinstance(source, str | os.PathLike):
        return frames.of_object(source, role)
    if not os.path.isfile(source):
        fault = "is not a file" if os.path.exists(source) else "does not exist"
        raise InputError(f"{source} {fault}. Give the path of a CSV, TSV, Excel or Parquet file.")
    path, form = identify(Path(source), limit)
    mapped = options.columns or {}
    known = {cells.key(n): name for name in expected for n in (name, *names(mapped.get(name)))}
    try:
        if form == "Parquet":
            return frames.of_parquet(path)
        if form in ("Feather", "Arrow"):
            return frames.of_arrow(path, form)
        if form == "Stata":
            return frames.of_stata(path, known)
        if form == "workbook":
            return _workbook(path, known, findings)
        dialect = dialects.sniff(path, known, options.encoding, findings)
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise unreadable(path, error) from error
    form = f"{dialect.encoding}, {dialects.DELIMITERS[dialect.delimiter]}"
    form += _titles(dialect.header_row)
    batches = dialects.text_batches(path, dialect, findings)
    return Stream(str(path), form, dialect.header, batches, dialect.delimiter)


def _titles(header_row: int) -> str:
    return f", rows above the header in row {header_row} not used" if header_row > 1 else ""


def _workbook(path: File, known: dialects.Known, findings: Findings) -> Stream:
    """The sheet whose header has the most known names."""
    from python_calamine import CalamineError, CalamineWorkbook

    _check_size(str(path), os.path.getsize(path), MAX_WORKBOOK_BYTES, "bytes for a workbook")
    try:
        _check_extent(path)
        with open(path, "rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise unreadable(path, error) from error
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
    return Stream(str(path), f"sheet {best!r}{_titles(index + 1)}", texts, batches)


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


def _check_extent(path: File) -> None:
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
