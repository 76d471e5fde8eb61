"""Cells that carry a unit: lengths of time."""

import re

import numpy as np
import pyarrow.compute as pc

from jplp._arrays import Floats
from jplp.data.files import cells
from jplp.data.files.table import Table
from jplp.data.options import HOUR, microseconds
from jplp.errors import InputError

# 1:30, 0:04:00, and how pandas and Python write longer ones: 1 day, 2:00:00.
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def _hours(text: str) -> float:
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return 24 * days + hours + minutes / 60 + seconds / 3600
    text = text.lower().replace(",", ".")
    if text.startswith("pt"):  # ISO 8601
        text = text[2:]
    try:
        return microseconds(text, "") / HOUR
    except InputError:
        return np.nan


def durations(table: Table, header: str) -> tuple[Floats, Floats]:
    """Lengths of time: those that are plain numbers, and in hours those that say their unit."""
    plain, other = table.numbers(header, strict=True)
    hours = np.full(len(table), np.nan)
    if other.any():
        encoded = pc.dictionary_encode(cells.trimmed(table.cells[header]).filter(other))
        distinct = np.array([_hours(text) for text in encoded.dictionary.to_pylist()])
        hours[other] = distinct[encoded.indices.to_numpy()]
    bad = (other & np.isnan(hours)) | (plain < 0) | np.isinf(plain)
    table.refuse_cells(header, bad, "is not a length of time", "Write it like 45min or 0:45:00.")
    return np.where(bad, np.nan, plain), hours
