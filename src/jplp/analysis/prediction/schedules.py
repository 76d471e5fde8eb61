"""The schedules that a user writes down, and whether the data hold anything like them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Ints, run_ends, run_starts
from jplp.data.dataset import contents
from jplp.data.files import cells
from jplp.data.files.sources import Source, read_table
from jplp.data.files.table import Table
from jplp.data.options import Options
from jplp.data.problems import Findings, quoted
from jplp.errors import InputError, unknown
from jplp.models.formulas.coding import Rows
from jplp.models.setting import Setting
from jplp.processes.timeline import Timeline

MAX_SCHEDULES, MAX_TRIPS = 1000, 10_000
_NAMES = ("schedule", "driving_time", "time", "rest_times", "start_time", "end_time", "driver")
_LAYOUTS = (
    "Write a row a schedule (schedule,driving_time,rest_times), or a row a trip "
    "(schedule,start_time,end_time)."
)
# Shifts are alike if they have as many rests, and their lengths are within this factor.
_ALIKE = 1.25


@dataclass(frozen=True, eq=False)
class Schedule:
    """One shift: its trips' `ends` and coded covariates `x`, and its `driver` (None if new)."""

    name: str
    driver: int | None
    ends: Floats
    x: Floats

    @property
    def timeline(self) -> Timeline:
        """The shift, without events."""
        return Timeline.from_trip_ends(np.zeros(len(self.ends), dtype=np.int64), self.ends)


def read_schedules(source: Source, setting: Setting, options: Options) -> list[Schedule]:
    """The schedules of a file or DataFrame, in their order."""
    findings, units = Findings(), setting.data.layout == "units"
    table = read_table(source, "schedules", (*_NAMES, *setting.coding.columns), options, findings)
    if not 0 < len(table) <= MAX_TRIPS:
        raise InputError(f"{table.name} has {len(table):,} rows. Give 1 to {MAX_TRIPS:,}.")
    if header := table.take("schedule"):
        codes, names = table.ids(header)
    else:
        codes, names = np.arange(len(table)), [str(i + 1) for i in range(len(table))]
    if len(names) > MAX_SCHEDULES:
        raise InputError(f"{table.name} has over {MAX_SCHEDULES:,} schedules. Split the file.")
    by_trip = table.find("end_time") is not None and table.find("driving_time") is None
    shapes = _trip_rows(table, codes) if by_trip else _whole_rows(table, codes, units)
    if sum(len(ends) for _, ends in shapes) > MAX_TRIPS:
        raise InputError(f"{table.name} has over {MAX_TRIPS:,} trips. Split the file.")
    drivers, x = _drivers(table, setting), _covariates(table, setting, findings)

    schedules = []
    for rows, ends in shapes:
        if len({drivers[row] for row in rows}) > 1:
            raise InputError(f"{table.where(rows)}: a schedule has one driver. Correct these rows.")
        if units and not by_trip and len(ends) > 1:
            raise InputError(f"{table.where(rows)}: units have no rests. Remove the rest_times.")
        schedules.append(Schedule(names[codes[rows[0]]], drivers[rows[0]], ends, x[rows]))
    findings.announce()
    return schedules


def _whole_rows(table: Table, codes: Ints, units: bool) -> list[tuple[Ints, Floats]]:
    """For each schedule, the row of each of its trips, and their ends."""
    header = table.take("driving_time", "time")
    if header is None:
        raise InputError(
            f"{table.name} has no column {'time' if units else 'driving_time'}. Its columns are "
            f"{', '.join(map(quoted, table.cells))}. {_LAYOUTS}"
        )
    length = table.finite(header)
    table.refuse_cells(header, length == 0, "is zero", "Give a positive time.")
    if (repeated := np.bincount(codes)[codes] > 1).any():
        raise InputError(f"{table.where(repeated)}: schedules share a name. {_LAYOUTS}")
    texts: list[str | None] = [None] * len(table)
    if header := table.take("rest_times", "rest_time"):
        texts = cells.trimmed(cells.as_text(table.cells[header])).to_pylist()
    shapes: list[tuple[Ints, Floats]] = []
    for row, text in enumerate(texts):
        ends = np.append(_rest_times(table, row, text or ""), length[row])
        if not np.all(np.diff(ends, prepend=0) > 0):
            raise InputError(
                f"{table.where(np.array([row]))}: the rest_times {quoted(text)} must rise, and lie "
                f"between 0 and the driving time, {length[row]:g}. Give the driving time from the "
                "start of the shift to each rest."
            )
        shapes.append((np.full(len(ends), row), ends))
    return shapes


def _rest_times(table: Table, row: int, text: str) -> Floats:
    commas = table.options.decimal == "," or (not table.options.decimal and table.delimiter == ";")
    words = [word for word in re.split(r",?[\s;|]+", text) if word]
    try:
        return np.array([float(word.replace(",", ".") if commas else word) for word in words])
    except ValueError:
        raise InputError(
            f"{table.where(np.array([row]))}: cannot read the rest_times {quoted(text)}. Give "
            "numbers with spaces between them, as in 2.5 5 7.5. For decimal commas, add --decimal ,"
        ) from None


def _trip_rows(table: Table, codes: Ints) -> list[tuple[Ints, Floats]]:
    if not table.taken or not table.find("start_time"):
        raise InputError(f"{table.name} has end_time, but not schedule or start_time. {_LAYOUTS}")
    start, end = map(table.finite, table.require("start_time", "end_time"))
    shapes: list[tuple[Ints, Floats]] = []
    for code in pd.unique(codes):
        rows = np.flatnonzero(codes == code)
        rows = rows[np.argsort(start[rows], kind="stable")]
        joined = np.isclose(start[rows], np.append(0, end[rows][:-1]), rtol=1e-9, atol=0)
        if (bad := ~joined | (end[rows] <= start[rows])).any():
            raise InputError(
                f"{table.where(rows[bad])}: trips must start at 0 or where the last one ended, and "
                "end later. Give driving time, which stands still during a rest."
            )
        shapes.append((rows, end[rows]))
    return shapes


def _drivers(table: Table, setting: Setting) -> list[int | None]:
    header = table.take("driver", "unit")
    if header is None:
        return [None] * len(table)
    codes, ids = table.labels(header)
    known = {name: index for index, name in enumerate(setting.data.drivers)}
    # A column of whole numbers with empty cells is often saved with decimals.
    ids = [name if name in known else re.sub(r"^(\d+)[.,]0$", r"\1", name) for name in ids]
    for code, name in enumerate(ids):
        if name not in known:
            raise InputError(
                f"{table.where(codes == code)}: {unknown(header, name, known)} For a new one, "
                "leave the cell empty."
            )
    return [None if code < 0 else known[ids[code]] for code in codes]


def _covariates(table: Table, setting: Setting, findings: Findings) -> Floats:
    frame, wanted = table.covariates(), setting.coding.columns
    if absent := [name for name in wanted if not cells.matching(name, frame.columns)]:
        raise InputError(
            f"{table.name} lacks {', '.join(absent)}. Add a column for each covariate of the fit."
        )
    unused = [name for name in frame.columns if not cells.matching(name, wanted)]
    for name in unused:
        if re.search("rest|break", cells.key(name)):
            raise InputError(
                f"{table.name}: the column {quoted(name)} would be ignored. Rests go in "
                "rest_times, as the driving time at each: 2.5 5 7.5. Rename it, or remove it."
            )
    if unused:
        findings.warn(f"{table.name}: the fit does not use {', '.join(unused)}, so it is ignored.")
    chosen = np.ones(len(table), dtype=bool)
    return setting.coding.code(Rows(frame, chosen, table.name, table.rows))


class Experience:
    """The range of what a setting's data have seen."""

    def __init__(self, setting: Setting) -> None:
        timeline, self.setting = contents(setting.data).timeline, setting
        self.length, self.rests = timeline.shift_ends, timeline.trip[run_ends(timeline.shift)]
        trips = timeline.shift, timeline.trip
        lengths = timeline.end[run_ends(*trips)] - timeline.start[run_starts(*trips)]
        self.trip = lengths.min(), lengths.max()
        x = setting.x[setting.frame.timeline.observed]
        self.low, self.high, self.centre = x.min(axis=0), x.max(axis=0), x.mean(axis=0)
        self.sd = setting.scales.sd
        z = (x - self.centre) / self.sd
        self.precision = np.linalg.pinv(z.T @ z / len(z)) if z.size else np.zeros((0, 0))
        self.farthest = self._distance(x).max()

    def _distance(self, x: Floats) -> Floats:
        z = (x - self.centre) / self.sd
        return np.asarray(((z @ self.precision) * z).sum(axis=1))

    def departures(self, schedule: Schedule) -> list[str]:
        """The ways in which a schedule is unlike any in the data."""
        found = self._of_shape(schedule) if self.setting.data.layout == "trips" else []
        if self.setting.data.layout == "units":
            found += self.of_new_unit() if schedule.driver is None else []
            reach = schedule.ends[-1]
            reach += 0 if schedule.driver is None else self.length[schedule.driver]
            if reach > self.length.max():
                found.append(f"runs to age {reach:.4g}, past the oldest ({self.length.max():.4g})")
        return found + self.of_covariates(schedule.x)

    def of_new_unit(self) -> list[str]:
        """Whether the data have not seen the early life of any unit."""
        timeline = contents(self.setting.data).timeline
        youngest = timeline.start[timeline.observed].min()
        if youngest <= 0.01 * self.length.max():
            return []
        return [f"starts at age 0, before the youngest observed ({youngest:.4g})"]

    def of_covariates(self, x: Floats) -> list[str]:
        """The ways in which rows of coded covariates are unlike any in the data."""
        found, outside = [], ((x < self.low) | (x > self.high)).any(axis=0)
        for j in np.flatnonzero(outside):
            name = self.setting.coding.names[j]
            found.append(f"{name} is outside {self.low[j]:.4g} to {self.high[j]:.4g}")
        if not outside.any() and self._distance(x).max() > self.farthest * 1.001:
            found.append("a combination of covariates beyond any seen")
        return found

    def _of_shape(self, schedule: Schedule) -> list[str]:
        length, rests = schedule.ends[-1], len(schedule.ends) - 1
        trips, found = np.diff(schedule.ends, prepend=0), []
        if length > self.length.max():
            found.append(f"longer than the longest shift ({self.length.max():.4g})")
        if not self.rests.min() <= rests <= self.rests.max():
            found.append(f"shifts have {self.rests.min()} to {self.rests.max()} rests, not {rests}")
        if trips.max() > self.trip[1] * (1 + 1e-9):
            found.append(f"a trip is longer than the longest ({self.trip[1]:.4g})")
        if trips.min() < self.trip[0] * (1 - 1e-9):
            found.append(f"a trip is shorter than the shortest ({self.trip[0]:.4g})")
        near = np.abs(np.log(self.length / length)) <= np.log(_ALIKE)
        if not found and not np.any(near & (self.rests == rests)):
            found.append("no shift of about this length has this many rests")
        return found
