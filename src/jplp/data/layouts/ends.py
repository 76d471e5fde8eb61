"""The ends of trips that give a duration in their place."""

import re

import numpy as np

from jplp._arrays import Bools, Floats, Ints, run_starts
from jplp.data.files.quantities import durations
from jplp.data.files.stamps import Stamps
from jplp.data.files.table import Table
from jplp.data.layouts.rows import locate
from jplp.data.options import HOUR, SECOND, hours_in
from jplp.errors import InputError

_NAMES = ("duration", "trip_duration", "driving_time", "drive_time", "elapsed")
_UNITS = ("s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hr", "hrs", "hours")
#: Our name for the column, and the other headers that it may have.
DURATION = (
    *_NAMES,
    *(name + form.format(unit) for name in _NAMES for form in ("{}", "({})") for unit in _UNITS),
    "minutes",
    "hours",
)
_LONGEST = 1e6  # hours


def unit_in(header: str) -> str | None:
    """The unit of time that ends a header, as in duration_min or "Duration (h)"."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", header)
    return words[-1] if words and hours_in(words[-1]) else None


def read_ends(
    table: Table, header: str, starts: Stamps, driver: Ints, events: tuple[Ints, Ints]
) -> Stamps:
    """Each start and its duration. `events` are drivers and times, which may show the unit."""
    plain, hours = durations(table, header)
    missing = np.isnan(plain) & np.isnan(hours) & ~table.numbers(header)[1]
    table.refuse_cells(header, missing, "is missing", "Fill it in, or remove the row.")
    given, said = table.options.time_unit, unit_in(header)
    if given and (not hours_in(given) or (said and hours_in(said) != hours_in(given))):
        raise InputError(f"{table.name}: {header} is not in --time-unit {given}.")
    if (plain > 0).any():
        usable = starts.valid & (driver >= 0) & (plain > 0)
        unit = given or said or _evident_unit(table, header, plain, usable, starts, driver, events)
        plain = plain * (hours_in(unit) or 1)
    hours = np.where(np.isnan(hours), plain, hours)
    table.refuse_cells(header, hours > _LONGEST, "is longer than a century", "Correct it.")
    valid = starts.valid & (hours <= _LONGEST)
    start, end = (
        starts.time,
        starts.time + np.round(np.where(valid, hours, 0) * HOUR).astype(np.int64),
    )

    # A duration that was rounded up to the minute may run into the next row.
    order = np.lexsort((start, driver))
    row, following = order[:-1], order[1:]
    over = (driver[row] == driver[following]) & (start[following] > start[row])
    over &= (end[row] > start[following]) & (end[row] - start[following] < 60 * SECOND)
    end[row[over]] = start[following[over]]
    if over.any():
        table.findings.warn(
            f"{table.where(row[over])}: {header} runs less than a minute into the next row, and "
            "was cut short there."
        )
    return Stamps(end, valid, starts.zone)


def _evident_unit(
    table: Table,
    header: str,
    plain: Floats,
    usable: Bools,
    starts: Stamps,
    driver: Ints,
    events: tuple[Ints, Ints],
) -> str:
    """The one unit in which the trips are apart, fit in a day, and hold nearly all the events."""
    order = np.flatnonzero(usable)[np.lexsort((starts.time[usable], driver[usable]))]
    driver, start, fitting = driver[order], starts.time[order], []
    for unit in ("seconds", "minutes", "hours") if len(events[0]) >= 5 and len(order) else ():
        hours = plain[order] * (hours_in(unit) or 1)
        end = start + hours * HOUR
        clash = ~run_starts(driver) & (start < np.roll(end, 1) - 60 * SECOND)
        inside = np.mean(locate(driver, start, end, *events) >= 0)
        if clash.mean() < 0.1 and np.median(hours) < 24 and inside >= 0.8:
            fitting.append(unit)
    if len(fitting) != 1:
        raise InputError(
            f"{table.name}: {header} has no unit. Give --time-unit seconds, minutes or hours."
        )
    table.findings.warn(
        f"{table.name}: {header} has no unit, and was read as {fitting[0]}: only then do the trips "
        f"hold the events without overlapping. Give --time-unit {fitting[0]} to confirm it."
    )
    return fitting[0]
