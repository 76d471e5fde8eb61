"""What a timeline's rows and events may carry beside the driving clock."""

from dataclasses import dataclass, replace

import numpy as np

from jplp._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class WallClock:
    """When each row of a timeline happened, in hours. What is not known is NaN."""

    #: The row's start, since 1970-01-01 UTC. Stamps of no known zone count as UTC.
    began: Floats
    #: Local time less UTC at the row's start.
    offset: Floats
    #: How far into the row the clocks changed (infinity if they did not), and by how much.
    change_at: Floats
    change: Floats
    #: The time since the driver's previous row ended: a rest's length on the first row of a
    #: trip, and the time off on the first row of a shift.
    pause: Floats
    #: The hours in one unit of the driving clock.
    hours: float = 1.0

    @classmethod
    def unknown(cls, rows: int, hours: float) -> "WallClock":
        """A clock of which only the unit is known."""
        began, offset, change_at, change, pause = np.full((5, rows), np.nan)
        return cls(began, offset, change_at, change, pause, hours)

    def take(self, rows: Ints) -> "WallClock":
        """The clock of some rows."""
        names = ("began", "offset", "change_at", "change", "pause")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


@dataclass(frozen=True, eq=False)
class EventTypes:
    """The type of each event of the timeline, and of each excluded one, as indices of `names`."""

    names: tuple[str, ...]
    event: Ints
    excluded: Ints


@dataclass(frozen=True, eq=False)
class Actions:
    """The kinds of repair and of planned maintenance in unit histories, as indices of `names`."""

    names: tuple[str, ...]
    #: The names that are recoveries without a failure. Each such action opens a new trip.
    planned: tuple[str, ...]
    #: The repair after each event of the timeline.
    event: Ints
    #: For each row, the planned action that opened its trip; -1 in a unit's first trip.
    row: Ints

    @property
    def repairs(self) -> tuple[int, ...]:
        """The kinds that follow a failure. There is at least one."""
        return tuple(i for i, name in enumerate(self.names) if name not in self.planned)

    def named(self, codes: Ints) -> np.ndarray:
        """The names of some kinds, with None for -1."""
        return np.array([*self.names, None], dtype=object)[codes]
