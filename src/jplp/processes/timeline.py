"""Shifts and their events as flat arrays, and their cutting into stretches between recoveries."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jplp._arrays import Bools, Floats, Ints, position_in_run, run_ends, run_starts
from jplp.processes.recoveries import Effect


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows `(start, end]` of constant conditions that tile each shift from 0, in order.

    `shift` numbers the shifts 0, 1, ... and `trip` counts the rests before a row within its shift.
    Rows have positive length. One that is not `observed` adds nothing to the likelihood, nor do its
    events, but the clock and the recoveries run through it. Events are sorted by row and time.
    """

    shift: Ints
    trip: Ints
    start: Floats
    end: Floats
    observed: Bools
    event_row: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    event_time: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def from_trip_ends(cls, shift: Ints, end: Floats) -> "Timeline":
        """A schedule without events, a row a trip."""
        first = run_starts(shift)
        start = np.where(first, 0.0, np.roll(end, 1))
        return cls(shift, position_in_run(first), start, end, np.ones(len(end), dtype=bool))

    @property
    def shifts(self) -> int:
        """How many shifts there are."""
        return int(self.shift[-1]) + 1 if len(self.shift) else 0

    @property
    def shift_ends(self) -> Floats:
        """The clock at the end of each shift."""
        return self.end[run_ends(self.shift)]

    def with_events(self, row: Ints, time: Floats) -> "Timeline":
        """The same rows with other events, given in any order."""
        order = np.lexsort((time, row))
        return replace(self, event_row=row[order], event_time=time[order])


@dataclass(frozen=True, eq=False)
class Stretches:
    """The observed parts of a timeline, cut so that none has a recovery inside.

    An *epoch* runs from one recovery of a shift (or its start) to the next. Per epoch, `k` counts
    the recoveries so far and `since` is the clock at its start. Per stretch there are its `row`,
    its `epoch`, and its `start` and `end` on the clock; per observed event, its `event_stretch`
    and `event_time`.
    """

    k: Ints
    since: Floats
    row: Ints
    epoch: Ints
    start: Floats
    end: Floats
    event_stretch: Ints
    event_time: Floats

    @cached_property
    def ran(self) -> Floats:
        """The time from the start of the previous epoch to the start of each; 0 for the first."""
        return np.where(self.k > 0, self.since - np.roll(self.since, 1), 0.0)

    @cached_property
    def earlier(self) -> Ints:
        """Row r holds the epoch 2^r before each; past the shift's start, epoch 0, of age 0."""
        lag = 2 ** np.arange(int(self.k.max()).bit_length())[:, None]
        return np.where(self.k >= lag, np.arange(len(self.k)) - lag, 0)

    def virtual_age(self, effect: Effect) -> Floats:
        """Age at the start of each epoch. Coefficients of shape (draws, 1) give a row a draw."""
        if np.all(effect.keep == 1):
            return np.asarray(effect.gain * self.since)
        # The recursion is a sum over earlier epochs, and each pass doubles how many it holds.
        age, keep = effect.gain * self.ran, effect.keep
        for earlier in self.earlier:
            age, keep = age + keep * age[..., earlier], keep * keep
        return np.asarray(age)


def cut(timeline: Timeline, at: str) -> Stretches:
    """Cut a timeline at its recoveries, which happen `at` "rests" or "events".

    The intensity at t depends on what happened before t. So tied events share one age and one
    multiplier, and their recoveries all follow.
    """
    row: Ints
    if at == "rests":
        row, start, end = np.arange(len(timeline.end)), timeline.start, timeline.end
        opens = run_starts(timeline.shift, timeline.trip)
        event_piece = timeline.event_row
    else:
        row, start, end, opens, event_piece = _cut_at_events(timeline)
    kept = timeline.observed[row] & (end > start)
    counted = timeline.observed[timeline.event_row]
    return Stretches(
        k=position_in_run(run_starts(timeline.shift[row[opens]])),
        since=start[opens],
        row=row[kept],
        epoch=(np.cumsum(opens) - 1)[kept],
        start=start[kept],
        end=end[kept],
        event_stretch=(np.cumsum(kept) - 1)[event_piece[counted]],
        event_time=timeline.event_time[counted],
    )


def _cut_at_events(timeline: Timeline) -> tuple[Ints, Floats, Floats, Bools, Ints]:
    """Pieces that end at an event or at a row's end; a tie leaves a piece of zero length."""
    rows = len(timeline.end)
    row = np.repeat(np.arange(rows), np.bincount(timeline.event_row, minlength=rows) + 1)
    event_piece = timeline.event_row + np.arange(len(timeline.event_row))
    end = timeline.end[row]
    end[event_piece] = timeline.event_time
    start = timeline.start[row]
    start[event_piece + 1] = timeline.event_time
    opens = run_starts(timeline.shift[row])
    opens[event_piece + 1] = True
    return row, start, end, opens, event_piece
