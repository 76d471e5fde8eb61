"""The wall clock of trips on the driving clock, from `began`, `rest_length` and `off_duty`.

The columns are optional, and stay covariates. One that cannot be read is no more than that.
"""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from jplp._arrays import Bools, Floats, Ints, run_ends, run_starts
from jplp.data.files.quantities import durations
from jplp.data.files.stamps import StampReader
from jplp.data.files.table import Table
from jplp.data.layouts.assembly import tile
from jplp.data.marks import WallClock
from jplp.data.options import HOUR, hours_in

#: Stamps and lengths may disagree by this many hours, as when driving is given in tenths.
SLACK = 0.1
_FURTHEST = 2.5e6  # hours from 1970


def lengths(table: Table, name: str) -> Floats:
    """An optional column of durations, in hours. Plain numbers are in the clock's unit."""
    found = table.attempt(name, durations)
    if found is None:
        return np.full(len(table), np.nan)
    return np.where(
        np.isnan(found[1]), found[0] * (hours_in(table.options.time_unit) or 1), found[1]
    )


def to_clock_unit(table: Table) -> None:
    """Rewrite lengths such as 45min as numbers in the clock's unit, to be covariates in it too."""
    unit = table.options.time_unit or "hours"
    if not (hours := hours_in(unit)):
        return
    for name in ("rest_length", "off_duty"):
        found = table.attempt(name, durations)
        if found is not None and not np.isnan(found[1]).all():
            header, (plain, spelled) = str(table.find(name)), found
            table.cells[header] = pa.array(np.where(np.isnan(spelled), plain, spelled / hours))
            table.findings.warn(f"{table.name}: {header} was read as numbers of {unit}.")


def read_wall(table: Table, rows: pd.DataFrame) -> WallClock | None:
    """The clock of the rows as `tile` lays them out. They may bring their own `rest_length`."""
    reader = StampReader(table.options, table.findings, tuple)
    stamps = table.attempt("began", partial(reader.read, optional=True))
    at, row_shift = rows["at"].to_numpy(), rows["shift"].to_numpy()
    began, zone = np.full((2, len(rows)), np.nan)
    if stamps is not None:
        began = np.where(stamps.valid, stamps.time / HOUR, np.nan)[at]
        began[~run_starts(row_shift, began)] = np.nan  # The shift's start, given on every row.
        zone = np.where(np.isnan(began), np.nan, reader.local(table, stamps)[0][at])
        reader.note_zones()
    off = lengths(table, "off_duty")[at]
    off = pd.Series(off).where(off > 0).groupby(row_shift).transform("first").to_numpy()
    rest = rows.rest_length.to_numpy() if "rest_length" in rows else _rests(table, rows)
    if np.isnan([began, off, rest]).all() or not (hours := _unit(table)):
        return None

    timeline, source, gap = tile(rows, np.ones(len(rows), dtype=bool))
    first, opens = run_starts(timeline.shift), run_starts(timeline.shift, timeline.trip)
    length = (timeline.end - timeline.start) * hours
    pause = np.select([first, opens], [off[source], rest[source]], 0.0)
    began = _carried(np.where(gap, np.nan, began[source]), np.where(first, np.nan, pause), length)
    if (wild := np.abs(began) + length > _FURTHEST).any():
        fault = "by the wall clock, the row lasts for centuries. Give the clock's --time-unit."
        table.set_aside("began", f"{table.where(at[source[wild]])}: {fault}")
        return None
    between = _between(began, length, first, rows.driver.to_numpy()[source])
    if (early := between < -SLACK).any():
        table.set_aside(
            "began",
            f"{table.where(at[source[early]])}: by the wall clock, the row began before the "
            "driver's previous one ended. Correct began, or give the clock's --time-unit.",
        )
        return None
    # Time off may be less than the time between shifts, which can hold other work.
    differs = opens & ((pause > between + SLACK) | (~first & (pause < between - SLACK)))
    if differs.any():
        table.findings.warn(
            f"{table.where(at[source[differs]])}: rest_length or off_duty does not fit the times "
            "in began, which were used instead. Plain numbers are in the driving clock's unit."
        )
    pause = np.where(np.isnan(pause) | differs, np.maximum(between, 0), pause)

    by_shift = pd.Series(zone[source]).groupby(timeline.shift)
    codes = by_shift.ffill().fillna(by_shift.bfill()).fillna(0).to_numpy().astype(int)
    start, end = (
        np.round(np.nan_to_num(t) * HOUR).astype(np.int64) for t in (began, began + length)
    )
    local = reader.zones.over(start, end, codes, codes)
    local = {name: np.where(np.isnan(began), np.nan, part) for name, part in local.items()}
    return WallClock(began=began, pause=pause, hours=hours, **local)


def _unit(table: Table) -> float | None:
    """The hours in one unit of the driving clock."""
    unit = table.options.time_unit
    if unit is None:
        table.findings.warn(
            f"{table.name}: to set it beside began, rest_length or off_duty, the driving clock was "
            "taken to be in hours. Confirm or change that with --time-unit."
        )
    elif not hours_in(unit):
        table.findings.warn(
            f"{table.name}: began, rest_length and off_duty are only covariates, since a clock in "
            f"{unit} does not tell how long a trip took."
        )
    return hours_in(unit or "hours")


def _rests(table: Table, rows: pd.DataFrame) -> Floats:
    """The length of the rest before each row."""
    rest, shift = lengths(table, "rest_length")[rows["at"]], rows["shift"].to_numpy()
    first, last = run_starts(shift), run_ends(shift)
    if (rest[first & ~last] > 0).any() and not (rest[last & ~first] > 0).any():
        table.findings.warn(
            f"{table.name}: rest_length is given on the first rows of shifts and never on the "
            "last, so it was read as the rest after each row."
        )
        return np.roll(rest, 1)
    return rest


def _carried(began: Floats, pause: Floats, length: Floats) -> Floats:
    """Starts, with unknown ones reckoned from known ones through the driving and rests between."""
    chain = np.cumsum(np.isnan(pause))
    elapsed = pd.Series(np.nan_to_num(pause + np.roll(length, 1))).groupby(chain).cumsum()
    origin = (pd.Series(began) - elapsed).groupby(chain)
    return np.where(np.isnan(began), origin.ffill().fillna(origin.bfill()) + elapsed, began)


def _between(began: Floats, length: Floats, first: Bools, driver: Ints) -> Floats:
    """The time since the driver's previous row ended. Shifts' ids need not follow the calendar."""
    ended = began + length
    between = began - np.roll(ended, 1)
    starts, ends = np.flatnonzero(first), np.flatnonzero(np.roll(first, -1))
    order = np.lexsort((began[starts], driver[starts]))
    row, earlier = starts[order], np.roll(ends[order], 1)
    # A shift without a date might lie between two others, unless their ids are neighbours.
    sure = ~np.isin(driver[row], driver[starts][np.isnan(began[starts])]) | (earlier == row - 1)
    between[row] = np.where(sure & ~run_starts(driver[row]), began[row] - ended[earlier], np.nan)
    return between
