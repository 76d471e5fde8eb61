"""The ages in unit histories, which a file may give as dates, or as times between failures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jplp._arrays import Bools, Floats, Ints
from jplp.data.files.halves import join_dates
from jplp.data.files.quantities import strip_unit
from jplp.data.files.stamps import StampReader, holds_dates
from jplp.data.files.table import Table
from jplp.data.layouts.ends import unit_in
from jplp.data.options import HOUR, hours_in, unit_named
from jplp.data.plausibility.doubt import Doubt, voice
from jplp.errors import InputError

INSTALLED = (
    "installed", "install_date", "installation_date", "date_installed", "installed_on",
    "in_service", "in_service_date", "commissioned", "commissioning_date", "start_date",
)  # fmt: skip
_REMEDY = "Give the unit's age as a number, or remove the row."


@dataclass(frozen=True)
class Ages:
    """For each row, its age and that at its `start`, if it has one. Refused cells are NaN."""

    end: Floats
    start: Floats | None
    unit: str | None
    #: If the ages came from dates: reads another column of dates, which may have empty cells.
    dated: Callable[[str], Floats] | None = None
    #: And when each row's unit was installed, in the unit of the ages since 1970.
    installed: Floats | None = None


def read_ages(table: Table, time: str, start: str | None, unit: Ints, is_end: Bools) -> Ages:
    """`time` and `start` are headers, and `unit` has the code of each row's unit."""
    options = table.options
    if table.find(*INSTALLED) and table.find("date"):
        join_dates(table, {"time": time})
    dated = holds_dates(table, time)
    if options.epoch and not dated:
        dated = bool(table.find(*INSTALLED) or (start and _one_for_each(table, start, unit)))
    if options.gaps and (dated or start):
        raise InputError(f"--gaps is for times between failures, and {table.name} has none.")
    if dated:
        return _from_dates(table, time, start, unit)
    found = {strip_unit(table, header) for header in (time, start) if header} - {None}
    named = {unit_named(word) for word in (*found, options.time_unit) if word}
    if len({word.casefold().removesuffix("s") for word in named}) > 1:
        raise InputError(f"{table.name}: the times are in both {' and '.join(sorted(named))}.")
    headed, given = unit_in(time), hours_in(options.time_unit)
    if headed and given and hours_in(headed) != given:
        raise InputError(f"{table.name}: {time} is not in --time-unit {options.time_unit}.")
    end = table.finite(time, remedy=_REMEDY)
    if not options.gaps and (origin := table.find(*INSTALLED)):
        since = table.numbers(origin)[0]
        if (since > 10_000).any() and not ((since > end) | (since <= 10_000)).any():
            text = (
                f"{table.name}: {time} and {origin} look like day numbers, but would be read "
                "as ages. For a spreadsheet's dates give --epoch excel; else subtract the start."
            )
            voice(
                [Doubt(text, sure=bool(np.nanmin(since) > 0.6 * np.nanmax(end, initial=0)))],
                options,
                table.findings,
            )
    if options.gaps:
        end = _summed(table, time, end, unit, is_end)
    word = options.time_unit or min(named, default=None)
    return Ages(end, table.finite(start) if start else None, word)


def _one_for_each(table: Table, header: str, unit: Ints) -> bool:
    """Whether a column has one value for each unit, so that it is not the start of each row."""
    return bool(pd.Series(table.labels(header)[0]).groupby(unit).nunique().max() == 1)


def _summed(table: Table, header: str, gap: Floats, unit: Ints, is_end: Bools) -> Floats:
    """Ages from the times since each unit's row before, in the order of the file."""
    by_unit = pd.Series(gap).groupby(unit)
    age, step = by_unit.cumsum().to_numpy(), by_unit.diff().dropna()
    late, doubts = is_end & (by_unit.cumcount().to_numpy() >= 3), []
    if len(step) >= 8 and (step >= 0).all():
        doubts = [f"{header} only ever rises within a unit. If it holds ages, leave out --gaps."]
    elif late.sum() >= 2 and (2 * gap >= age)[late].all():
        doubts = [
            f"on end rows, {header} is as long as all the unit's other gaps together. If it is the "
            "age at the end, give the time since the last failure instead."
        ]
    voice((Doubt(f"{table.name}: {text}") for text in doubts), table.options, table.findings)
    return age


def _from_dates(table: Table, time: str, start: str | None, unit: Ints) -> Ages:
    """The time since each unit was installed, in days unless `--time-unit` says otherwise."""
    word, origin = table.options.time_unit or "days", table.take(*INSTALLED)
    if not (hours := hours_in(word)):
        raise InputError(
            f"{table.name} has dates, which give no ages in {word}. Use days or hours."
        )
    if origin is None and start and _one_for_each(table, start, unit):
        origin, start = start, None
    if origin is None:
        raise InputError(
            f"{table.name}: {time} holds dates, and ages need the date on which each unit started. "
            "Add it as a column named installed, or name yours with --column installed=HEADER."
        )
    headers = [header for header in (time, origin, start) if header]
    reader = StampReader(
        table.options, table.findings, lambda: [table.cells[h] for h in headers], dates=True
    )
    stamps = reader.read(table, origin, optional=True)
    known = pd.Series(stamps.time, dtype="Int64").where(stamps.valid).groupby(unit)
    first, latest = known.transform("min"), known.transform("max")
    table.refuse_cells(origin, first.isna().to_numpy(), "is missing", "Give it for each unit.")
    differs = (first != latest).to_numpy(bool, na_value=False) & stamps.valid
    remedy = "A unit that was replaced needs a new id."
    table.refuse_cells(origin, differs, "is not the same on all the unit's rows", remedy)

    def age(header: str, optional: bool = True) -> Floats:
        dates = reader.read(table, header, optional=optional)
        since = (dates.time - first).to_numpy(float, na_value=np.nan) / (hours * HOUR)
        early = dates.valid & (since < 0)
        table.refuse_cells(header, early, f"is before the unit's {origin}", "Correct either.")
        return np.where(dates.valid & ~early, since, np.nan)

    born = first.to_numpy(float, na_value=np.nan) / (hours * HOUR)
    ages = Ages(age(time, False), age(start, False) if start else None, word, age, born)
    reader.note_zones()
    table.findings.warn(
        f"{table.name}: {time} was read as dates, and ages are {word} since {origin}."
    )
    return ages
