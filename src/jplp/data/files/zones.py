"""Local time: the zones of stamps, their offsets from UTC, and where the clocks changed."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Ints
from jplp.data.options import DAY, HOUR


class Zones:
    """The zones of one input, by code. A stamp's own offset is a zone, and UTC has the code 0."""

    def __init__(self) -> None:
        self._zones: list[tzinfo] = [UTC]
        self.names = ["UTC"]

    def code(self, zone: tzinfo) -> int:
        """The zone's code, which is new if the zone is."""
        if str(zone) not in self.names:
            self._zones.append(zone)
            self.names.append(str(zone))
        return self.names.index(str(zone))

    def offsets(self, zone: Ints, time: Ints) -> Ints:
        """Local time less UTC at some instants, in microseconds."""
        offset = np.zeros(len(time), dtype=np.int64)
        for code in np.unique(zone[zone > 0]):
            instants = pd.DatetimeIndex(time[zone == code].astype("M8[us]"), tz="UTC")
            local = instants.tz_convert(self._zones[code]).tz_localize(None).as_unit("us")
            offset[zone == code] = local.to_numpy().astype(np.int64) - time[zone == code]
        return offset

    def over(self, start: Ints, end: Ints, zone: Ints, end_zone: Ints) -> dict[str, Floats]:
        """The `offset`, `change_at` and `change` of a `WallClock` whose rows span these times."""
        before, after = self.offsets(zone, start), self.offsets(end_zone, end - 1)
        at = np.flatnonzero(before != after)
        low, high = start[at], end[at]
        while (high - low > 1).any():
            middle = (low + high) // 2
            still = self.offsets(zone[at], middle) == before[at]
            low, high = np.where(still, middle, low), np.where(still, high, middle)
        usual = _usual_change(start[at], end[at], before[at], after[at])
        instant = end.copy()
        instant[at] = np.where(zone[at] == end_zone[at], high, usual)
        changed = instant < end
        return {
            "offset": before / HOUR,
            "change_at": np.where(changed, (instant - start) / HOUR, np.inf),
            "change": np.where(changed, (after - before) / HOUR, 0.0),
        }


def _usual_change(start: Ints, end: Ints, before: Ints, after: Ints) -> Ints:
    """When the offset changed between two stamps that name no zone.

    Clocks change at 01:00 UTC in Europe, at 02:00 on the old clock in North America, and at 02:00
    standard time in Australia. A row that holds no such instant crossed into another zone.
    """
    in_utc = np.select(
        [before < -HOUR, before <= 3 * HOUR],
        [2 * HOUR - before, HOUR],
        2 * HOUR - np.minimum(before, after),
    )
    instant = end - (end - in_utc) % DAY
    return np.where(instant > start, instant, (start + end) // 2)
