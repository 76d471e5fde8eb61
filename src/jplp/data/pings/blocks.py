"""Reading pings block by block, from a DataFrame, a file or a folder of files."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from jplp._arrays import Floats
from jplp.data.files import cells
from jplp.data.files.cells import Column
from jplp.data.files.halves import join_dates
from jplp.data.files.quantities import strip_unit
from jplp.data.files.sources import Source, read_blocks
from jplp.data.files.stamps import StampReader
from jplp.data.files.table import LARGEST, Table, check_mapping
from jplp.data.options import Options
from jplp.data.plausibility.questions import ask_of_ping_file
from jplp.data.problems import Findings, listing
from jplp.errors import InputError, unknown

_COLUMNS = ("driver", "ping_time", "speed")
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".bz2", ".zst", ".parquet", ".pq", ".xlsx", ".xls"}
_SUFFIXES |= {".zip", ".xz", ".lz4", ".feather", ".arrow", ".dta"}


def _walk(folder: Path, seen: set[Path], hidden: list[str]) -> Iterator[Path]:
    """The files that are not hidden. Links are followed, but no folder is entered twice."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_", "~$")):
            hidden += [path.name] * (path.name[0] == "_" and path.suffix.lower() in _SUFFIXES)
            continue
        if not path.is_dir():
            yield path
        elif path.resolve() not in seen:
            yield from _walk(path, seen, hidden)


def _files(pings: Source, findings: Findings) -> list[Source]:
    """The source itself, or the tables at any depth in a folder."""
    if not (isinstance(pings, str | os.PathLike) and os.path.isdir(pings)):
        return [pings]
    hidden: list[str] = []
    paths = list(_walk(Path(pings), set(), hidden))
    if hidden:
        findings.warn(
            f"{pings}: passed over {listing(hidden, len(hidden))}, as named with _ first."
        )
    others = [path.name for path in paths if path.suffix.lower() not in _SUFFIXES]
    if len(others) == len(paths):
        raise InputError(f"{pings} holds no CSV, TSV, Excel or Parquet file. Check the path.")
    if others:
        findings.warn(f"{pings}: passed over {listing(others, len(others))}, as not tables.")
    return [path for path in paths if path.suffix.lower() in _SUFFIXES]


class PingReader:
    """Reads the sources block by block into plain records."""

    def __init__(
        self, pings: Source, carry: list[str], options: Options, findings: Findings
    ) -> None:
        self._sources, self._carry = _files(pings, findings), carry
        self._options, self._findings = options, findings
        self.dtype = np.dtype(
            [("driver", "i4"), ("time", "i8"), ("zone", "i2"), ("values", "f8", (1 + len(carry),))]
        )
        self.stamps = StampReader(options, findings, self._stamps)
        self._units: dict[str, str] = {}
        self.codes: dict[str, int] = {}
        self.tally: Counter[str] = Counter()
        self.first_without_speed = ""
        self.unused: dict[str, None] = {}

    def _tables(self) -> Iterator[tuple[Table, list[str]]]:
        for source in self._sources:
            for table in read_blocks(source, "pings", _COLUMNS, self._options, self._findings):
                if isinstance(source, str | os.PathLike):
                    _add_partitions(table, Path(source))
                if len(self._sources) == 1:
                    check_mapping([table], (*_COLUMNS, "local_zone", "ping_date", "date"))
                headers = table.require(*_COLUMNS)
                join_dates(table, {"ping_time": headers[1]})
                yield table, headers
            ask_of_ping_file(table)

    def _stamps(self) -> Iterator[Column]:
        return (table.cells[headers[1]] for table, headers in self._tables())

    def records(self) -> Iterator[np.ndarray]:
        """Each block's pings that have a speed. `values` holds it, and then the carried columns."""
        for table, (driver, time, speed) in self._tables():
            records = np.empty(len(table), self.dtype)
            labels, ids = table.ids(driver)
            codes = [self.codes.setdefault(name, len(self.codes)) for name in ids]
            records["driver"] = np.array(codes, dtype=int)[labels]
            stamps = self.stamps.read(table, time)
            records["time"], records["zone"] = stamps.time, self.stamps.local(table, stamps)[0]
            headers = [speed, *(_carried_header(table, name, speed) for name in self._carry)]
            for name, header in zip(("speed", *self._carry), headers, strict=True):
                unit = strip_unit(table, header)
                if unit and self._units.setdefault(name, unit) != unit:
                    raise InputError(
                        f"{table.name}: {header} is in {unit}, but was in {self._units[name]} "
                        "before. Give it one unit."
                    )
            records["values"] = np.column_stack([_measured(table, header) for header in headers])
            self.unused |= dict.fromkeys(
                h
                for h in table.cells
                if h not in (*table.taken, *headers, table.find("local_zone"))
            )
            # Devices write an unknown speed as empty, or as a negative number.
            known = records["values"][:, 0] >= 0
            if not known.all():
                self.first_without_speed = self.first_without_speed or table.where(~known)
            self.tally.update({"read": len(table), "no speed": int((~known).sum())})
            yield records if known.all() else records[known]
        self.stamps.note_zones()


def _add_partitions(table: Table, path: Path) -> None:
    """Spark and Arrow move a column that they partition by into folder names: `driver=D01/`."""
    for part in path.parent.parts:
        name, equals, value = part.partition("=")
        if equals and not cells.matching(name, table.cells):
            text = "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            table.cells[name] = pa.repeat(text, len(table))


def _carried_header(table: Table, name: str, speed: str) -> str:
    headers = cells.matching(name, table.cells) or [speed] * (name == "speed")
    if len(headers) != 1:
        raise InputError(f"{table.name}: {unknown('column for --carry', name, table.cells)}")
    return headers[0]


def _measured(table: Table, header: str) -> Floats:
    values, other = table.numbers(header)
    remedy = "Correct it or leave it empty; if the decimal mark is unclear, give --decimal."
    table.refuse_cells(header, other | (np.abs(values) > LARGEST), "is not a finite number", remedy)
    return values
