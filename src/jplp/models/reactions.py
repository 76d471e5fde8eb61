"""Simulated drivers who react to risk: to a bad day by the rests that they plan, and to an event by
stopping.

Reactions to events change the schedule on which later events happen. Given a schedule, events in
separate stretches are independent. So each shift's events are kept up to its first reaction, the
schedule is changed, and what follows is drawn again, until no shift reacts any more.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jplp._arrays import Bools, Floats, Ints, run_starts
from jplp.data.dataset import Data, contents
from jplp.errors import InputError
from jplp.models.clock import Clock
from jplp.models.roster import LEAST_OFF
from jplp.processes.timeline import Timeline

#: The reactions that change the schedule.
REACTIONS = ("more_rests", "rest_after_event", "stop_after_event")
# A driver who reacts to an event stops between these many hours after it.
_DELAY = 2 / 60, 20 / 60
# Where a schedule has no rests to copy, a new one lasts this many hours.
_REST = 0.75
# The most reactions in one shift.
_MOST_REACTIONS = 200


def reacted(
    schedule: Data,
    sizes: Mapping[str, float],
    risk: Floats,
    draw: Callable[[Data], Timeline],
    rng: np.random.Generator,
) -> tuple[Data, Timeline]:
    """The schedule as it was driven, and its timeline with the events.

    `sizes` are those of the `REACTIONS`, `risk` is each shift's standard normal score, and `draw`
    gives events on any schedule.
    """
    clock = _checked(schedule)
    rests = clock.wall.pause[clock.opens_trip] if clock.opens_trip.any() else np.array([_REST])
    if ratio := sizes.get("more_rests"):
        schedule = _on_bad_days(schedule, ratio**risk / np.exp(np.log(ratio) ** 2 / 2), rests, rng)
    to_rest, to_stop = (sizes.get(name, 0.0) for name in REACTIONS[1:])
    settled, shifts, times = np.zeros(len(risk)), [], []
    for _ in range(_MOST_REACTIONS):
        line = draw(schedule)
        later = line.event_time > settled[line.shift[line.event_row]]
        row, time = line.event_row[later], line.event_time[later]
        shift, (rest, stop) = line.shift[row], rng.random((2, len(row))) < [[to_rest], [to_stop]]
        first = np.flatnonzero(rest | stop)
        first = first[run_starts(shift[first])]
        delay = rng.uniform(*_DELAY, len(first)) / clock.wall.hours
        at, ends = np.full(len(risk), np.inf), np.zeros(len(risk), dtype=bool)
        at[shift[first]] = np.minimum(time[first] + delay, Clock(schedule).trip_span[1][row[first]])
        ends[shift[first]] = stop[first]
        shifts.append(shift[time <= at[shift]])
        times.append(time[time <= at[shift]])
        if not len(first):
            return schedule, _placed(contents(schedule).timeline, shifts, times)
        schedule = _with_stops(schedule, at, ends, rng.choice(rests, len(risk)))
        settled = np.where(ends, np.inf, at)
    raise InputError(
        f"At this rate of events a driver would stop over {_MOST_REACTIONS} times in a shift. "
        "Lower the rate, or rest_after_event."
    )


def _checked(schedule: Data) -> Clock:
    clock = Clock(schedule)
    for name in ("time_of_day", "rest_length"):
        clock.require(name, "drivers who react (--roster gives a wall clock)")
    began, driver = clock.wall.began, clock.inside.row_driver
    if schedule.layout != "trips" or np.any((np.diff(began) < 0) & (np.diff(driver) == 0)):
        raise InputError("Drivers who react need trips whose shifts are in the order of time.")
    return clock


def _on_bad_days(schedule: Data, factor: Floats, rests: Floats, rng: np.random.Generator) -> Data:
    """The schedule with each shift's mean number of rests times a `factor`. Under 1, each planned
    rest is taken with that chance. Over 1, a Poisson number are added at uniform times."""
    clock = Clock(schedule)
    line, opens = clock.inside.timeline, clock.opens_trip
    taken = opens & (rng.random(len(opens)) < factor[line.shift])
    pause = np.where(opens & ~taken, 0, clock.wall.pause)
    schedule = _rebuilt(schedule, line, np.arange(len(opens)), taken, pause)
    length = line.shift_ends
    extra = rng.poisson(np.maximum(factor - 1, 0) * length * opens.sum() / length.sum())
    for number in range(min(extra.max(), _MOST_REACTIONS)):
        at = np.where(extra > number, length * rng.random(len(length)), np.inf)
        schedule = _with_stops(schedule, at, np.zeros(len(at), bool), rng.choice(rests, len(at)))
    return schedule


def _with_stops(schedule: Data, at: Floats, ends: Bools, hours: Floats) -> Data:
    """The schedule with a stop `at` some time in each shift, which `ends` it or else is a rest of
    so many `hours`. At infinity, or at a stop that was planned, no rest is added."""
    clock = Clock(schedule)
    line, source = clock.inside.timeline.refined(at[clock.inside.timeline.shift])
    added = ~run_starts(source)
    opens = np.where(added, True, clock.opens_trip[source])
    pause = np.where(added, hours[line.shift], clock.wall.pause[source])
    kept = ~(ends[line.shift] & ((line.start + line.end) / 2 > at[line.shift]))
    driven = Timeline(
        line.shift[kept], line.trip[kept], line.start[kept], line.end[kept], line.observed[kept]
    )
    return _rebuilt(schedule, driven, source[kept], opens[kept], pause[kept])


def _rebuilt(schedule: Data, line: Timeline, source: Ints, opens: Bools, pause: Floats) -> Data:
    """The schedule on other rows, each from a `source` row and after a `pause`. Those that `opens`
    marks follow a rest. A shift is put off where the one before it now leaves too little time off.
    """
    inside, old = contents(schedule), Clock(schedule).wall
    first, driver, before = run_starts(line.shift), inside.shift_driver, inside.timeline
    trip = pd.Series(opens).groupby(line.shift).cumsum().to_numpy()
    rested = pd.Series(np.where(first, 0, pause)).groupby(line.shift).cumsum().to_numpy()
    duty = line.shift_ends * old.hours + np.bincount(line.shift, np.where(first, 0, pause))
    planned, off = old.began[run_starts(before.shift)], pause[first]
    earliest = np.cumsum(duty + np.fmin(off, LEAST_OFF)) - duty
    start = earliest + pd.Series(planned - earliest).groupby(driver).cummax().to_numpy()
    pause = pause.copy()
    pause[first] = np.where(run_starts(driver), off, start - np.roll(start + duty, 1))
    made = inside.on(Timeline(line.shift, trip, line.start, line.end, line.observed), source)
    into = (line.start - before.start[source]) * old.hours
    wall = replace(
        old.take(source),
        began=start[line.shift] + line.start * old.hours + rested,
        change_at=old.change_at[source] - into,
        pause=pause,
    )
    return Data(replace(made, wall=wall), schedule.layout, schedule.time_unit)


def _placed(line: Timeline, shifts: list[Ints], times: list[Floats]) -> Timeline:
    """The timeline with events given by shift. Complex numbers sort by shift, then time."""
    shift, time = np.concatenate(shifts), np.concatenate(times)
    return line.with_events(np.searchsorted(line.shift + 1j * line.end, shift + 1j * time), time)
