"""Would a shift of the clock put the events in the trips?"""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Bools, Ints
from jplp.data.layouts.rows import locate
from jplp.data.plausibility.doubt import beyond_chance, surprise

MINUTE = 60_000_000
DAY = 1440
_SAMPLE = 400
_CAUSES = {
    720: "a 12-hour clock, or the time zone",
    1462 * DAY: "a workbook that counts days from 1904",
    7168 * DAY: "a GPS receiver whose week number rolled over",
}
# In minutes. Of those that do equally well the earliest is named, so the likeliest come first.
_SIZES = [*range(60, 901, 60), DAY, *_CAUSES, 365 * DAY, 366 * DAY, *range(30, 900, 60), 345, 765]
_SIZES += [*range(5, 120, 5), 2, 3, *range(960, DAY, 60), *range(2 * DAY, 8 * DAY, DAY)]


@dataclass(frozen=True)
class StampedRows:
    """Rows sorted by driver and time, and events, in microseconds. An unknown driver is -1."""

    driver: Ints
    shift: Ints
    start: Ints
    end: Ints
    event_driver: Ints
    event_time: Ints


@dataclass(frozen=True)
class Offset:
    """What to add to some events' times, and the share of them that is then inside."""

    minutes: int
    inside: float
    #: Whether so many more come inside than go outside that chance does not explain it.
    evident: bool

    def __str__(self) -> str:
        size = abs(self.minutes)
        if size >= DAY:
            cause, amount = "the date", f"{size // DAY:,} day{'s' * (size > DAY)}"
            amount += f" ({size / DAY / 365.25:.1f} years)" * (size > 400 * DAY)
        elif size % 30 and size < 120:
            cause, amount = "a clock that is off", f"{size} min"
        else:
            cause, amount = "the time zone", f"{size / 60:g} h"
        remedy = (
            "Correct the times, or give the zone of stamps without an offset with --timezone."
            if "zone" in cause
            else "Correct the times."
        )
        return (
            f" The likely cause is {_CAUSES.get(size, cause)}: {self.inside:.0%} would be inside "
            f"if they were {amount} {'later' if self.minutes > 0 else 'earlier'}. {remedy}"
        )


def best_offset(stamps: StampedRows, which: Bools) -> Offset | None:
    """The shift, if any, that leaves at most a third as many of some events outside."""
    at = np.flatnonzero(which & (stamps.event_driver >= 0))
    if not len(at):
        return None
    # Evenly in time, so that the order of the rows does not matter.
    at = at[np.lexsort((stamps.event_driver[at], stamps.event_time[at]))]
    sample = at[:: -(-len(at) // _SAMPLE)]
    driver, time = stamps.event_driver[sample], stamps.event_time[sample]
    own = stamps.start[np.isin(stamps.driver, driver)]
    apart = round((np.median(own) - np.median(time)) / (DAY * MINUTE)) if len(own) else 0
    days = sorted(range(apart - 10, apart + 11), key=lambda day: abs(day - apart))
    signed = [sign * size for size in _SIZES for sign in (-1, 1)]
    minutes = np.array(list(dict.fromkeys([0, *signed, *(day * DAY for day in days)])))
    outside = np.sum(~_inside(stamps, sample, minutes), axis=1)
    if not outside[0] or 3 * outside.min() > outside[0]:
        return None
    # Times that were rounded, or cut to their date, also fit the trips better when they are moved.
    rounded = not (time % (15 * MINUTE)).any()
    if outside.min() > len(time) * (0.03 if rounded else 0.2):
        return None
    best = int(np.argmax(outside <= outside.min() + (outside[0] - outside.min()) // 25))
    # A sign test. Events that had nothing to do with the trips would go out as often as in.
    # The further down the list an offset is, the more evidence it needs.
    before, after = _inside(stamps, at, minutes[[0, best]])
    gained, lost = np.sum(after & ~before), np.sum(before & ~after)
    evident = gained > lost and beyond_chance(surprise(gained, gained + lost, 0.5), best, 1e-2)
    return Offset(int(minutes[best]), float(after.mean()), bool(evident))


def _inside(stamps: StampedRows, at: Ints, minutes: Ints) -> Bools:
    """Whether each of some events is in a trip, with a row for each offset."""
    moved = (stamps.event_time[at] + MINUTE * minutes[:, None]).ravel()
    driver = np.tile(stamps.event_driver[at], len(minutes))
    row = locate(stamps.driver, stamps.start, stamps.end, driver, moved)
    return (row >= 0).reshape(len(minutes), -1)
