"""Rules for rows that every layout shares: order, repeats, overlaps, and whose an event is.

Rows travel as a DataFrame with `at` (the position in their table), `driver` and `shift` (codes in
natural order), `start` and `end`.
"""

from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jplp._arrays import Bools, Floats, Ints, run_ends, run_starts
from jplp.data.files.table import Table
from jplp.data.problems import counted
from jplp.errors import InputError, Kind, of_kind

Times = NDArray[Any]  # Floats on the driving clock; whole microseconds for time stamps.

_FINEST_GRID = 10**7


def in_order(rows: pd.DataFrame, table: Table, covariates: pd.DataFrame) -> pd.DataFrame:
    """The rows sorted, without reversed rows, rows of zero length and repeats."""
    at = rows["at"].to_numpy()
    backward, empty = (rows.end < rows.start).to_numpy(), (rows.end == rows.start).to_numpy()
    if backward.any():
        table.findings.refuse(
            f"{table.where(at[backward])}: the end is before the start. Correct the times; a row "
            "that passes midnight needs the next day's date, and a 12-hour clock AM and PM."
        )
    if empty.any():
        table.findings.warn(
            f"{table.where(at[empty])}: left out {counted(empty.sum(), 'row')} of zero length."
        )
    rows = rows[~backward & ~empty]
    if rows.empty:
        raise InputError(f"{table.name} has no row that covers any time, so nothing was observed.")
    keys = [rows[name].to_numpy() for name in ("end", "start", "shift", "driver")]
    order = np.lexsort(keys)
    rows = rows.iloc[order]
    alike = ~run_starts(*(key[order] for key in keys))
    if alike.any():
        others = rows.drop(columns=["at", "driver", "shift", "start", "end"])
        repeat = alike & same_as_previous(covariates.iloc[rows["at"]]) & same_as_previous(others)
        if repeat.any():
            table.findings.warn(
                f"{table.where(rows['at'].to_numpy()[repeat])}: left out "
                f"{counted(repeat.sum(), 'exact repeat')} of another row."
            )
        rows = rows[~repeat]
    return rows.reset_index(drop=True)


def same_as_previous(values: pd.DataFrame) -> Bools:
    """Which rows equal the row before in every column, taking missing values as equal."""
    same = np.ones(len(values), dtype=bool)
    for _, column in values.items():
        same &= ~run_starts(pd.factorize(column)[0])
    return same


def without_overlaps(rows: pd.DataFrame, table: Table, slack: Times | int) -> pd.DataFrame:
    """Refuse sorted rows that begin more than `slack` before an earlier one of their shift ends."""
    first = run_starts(rows.driver.to_numpy(), rows["shift"].to_numpy())
    start, end, at = (rows[name].to_numpy() for name in ("start", "end", "at"))
    reach = rows.end.groupby(np.cumsum(first)).cummax().to_numpy()
    before = np.roll(reach, 1)
    clash = ~first & ((start < before - slack) | (end <= before) | (start == np.roll(start, 1)))
    if clash.any():
        later = int(clash.argmax())
        more = f" So do {counted(clash.sum() - 1, 'more row')}." if clash.sum() > 1 else ""
        table.findings.refuse(
            f"{table.where(at[[later - 1, later]])}: these rows overlap in time, though they "
            f"belong to one driver or unit.{more} Correct the times or the ids, or remove one row."
            + "".join(f" {said}" for said in of_kind(table.findings.warnings, Kind.DOUBT))
        )
    return rows[~clash].reset_index(drop=True)


def noise(rows: pd.DataFrame) -> Floats:
    """How far each start may be from the previous end and still touch it.

    That is a millionth of the clock's reading, but at most a thousandth of either row, so the rule
    holds in any unit and short rows survive at times near 1e9.
    """
    start, end = rows.start.to_numpy(), rows.end.to_numpy()
    length = end - start
    return np.minimum(1e-6 * start, 1e-3 * np.minimum(length, np.roll(length, 1)))


def warn_of_noise(table: Table, at: Ints) -> None:
    """Say which rows were made to touch the one before."""
    if len(at):
        table.findings.warn(
            f"{table.where(at)}: the start differs from the previous row's end, or from zero, by "
            "no more than rounding, so they were made to touch."
        )


def locate(group: Ints, start: Times, end: Times, event_group: Ints, time: Times) -> Ints:
    """The first row of each event's group whose closed interval holds it, or -1.

    Rows are sorted by group and time. All events are searched for at once, by bisection.
    """
    low = np.searchsorted(group, event_group, side="left")
    high = stop = np.searchsorted(group, event_group, side="right")
    last = len(group) - 1
    while (searching := low < high).any():
        middle = (low + high) // 2
        beyond = searching & (end[np.minimum(middle, last)] < time)
        low, high = np.where(beyond, middle + 1, low), np.where(searching & ~beyond, middle, high)
    return np.where((low < stop) & (start[np.minimum(low, last)] <= time), low, -1)


def place_on_clock(
    rows: pd.DataFrame, shift: Ints, time: Floats, table: Table, at: Ints
) -> tuple[Ints, Floats]:
    """The row of each event on the driving clock, or -1, and its time within that row.

    `at` gives the events' positions in their `table`.
    """
    group, start, end = (rows[name].to_numpy() for name in ("shift", "start", "end"))
    slack = np.minimum(1e-6 * end, 1e-3 * (end - start))
    open_end = run_ends(group) | (np.roll(start, -1) > end)
    row = locate(group, start - slack, end + slack * open_end, shift, time)
    clock = np.where(row >= 0, np.clip(time, start[row], end[row]), time)
    if (clock != time).any():
        table.findings.warn(
            f"{table.where(at[clock != time])}: the event is outside observation by no more than "
            "rounding, and was moved onto its edge."
        )
    return row, clock


def resolution(times: Floats) -> float:
    """The largest step of which all times are multiples.

    Unlike a count of decimals, this follows a change of unit. Fractional times that lie on no
    coarser grid get 1e-7 of the largest time.
    """
    largest = float(times.max())
    if largest < 2**53 and np.all(times == np.round(times)):
        return float(np.gcd.reduce(times.astype(np.int64)))
    shares, steps = times / largest, 1
    while (off := np.abs(shares - np.round(shares * steps) / steps) > 1e-14).any():
        share = Fraction(float(shares[off].min())).limit_denominator(_FINEST_GRID)
        finer = lcm(steps, share.denominator)
        if finer == steps or finer > _FINEST_GRID:
            return largest / _FINEST_GRID
        steps = finer
    return largest / steps
