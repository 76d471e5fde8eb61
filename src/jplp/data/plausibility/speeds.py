"""Do the pings ever stop? Rests vanish if a parked vehicle reports any speed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jplp._arrays import Bools, Floats, Ints, run_ends, run_starts
from jplp.data.options import HOUR
from jplp.data.plausibility.doubt import Doubt
from jplp.data.problems import counted

#: A speed under this share of the usual top speed is no more than a receiver's drift.
DRIFT = 0.03
_ENDLESS = 16 * HOUR


def stale(driver: Ints, time: Ints, speed: Floats, rest: int) -> Bools:
    """The pings that repeat a speed, at least three times, until a rest's length has passed."""
    opens = run_starts(driver, speed)
    first, last = np.flatnonzero(opens), np.flatnonzero(run_ends(driver, speed))
    until = np.where(run_ends(driver), time, np.roll(time, -1))[last]
    held = (last - first >= 3) & (until - time[first] >= rest) & (speed[first] > 0)
    return held[np.cumsum(opens) - 1] & ~opens


def _trips(driver: Ints, time: Ints, rest: int) -> Ints:
    """The length of each trip that these moving pings make."""
    opens = run_starts(driver)
    opens[1:] |= np.diff(time) >= rest
    length = time[np.roll(opens, -1)] - time[opens]
    return length[length > 0]


@dataclass
class Stops:
    """Counts the rests that may be hidden, over groups of whole drivers."""

    rest: int
    min_speed: float
    tally: Counter[str] = field(default_factory=Counter)
    #: The highest speed that was taken for drift.
    drift: float = 0.0

    def add(self, driver: Ints, time: Ints, speed: Floats) -> None:
        """Look at sorted, distinct pings."""
        moving = speed > self.min_speed
        if not moving.any():
            return
        made = _trips(driver[moving], time[moving], self.rest)
        self.tally.update(trips=len(made), endless=int((made > _ENDLESS).sum()))
        top = float(np.quantile(speed[moving], 0.99))
        fast = speed > max(self.min_speed, DRIFT * top)
        self.tally.update(driving=int(made.sum()))
        if (moving & ~fast).any():
            self.drift = max(self.drift, float(speed[moving & ~fast].max()))
            true = _trips(driver[fast], time[fast], self.rest)
            self.tally.update(drifting=len(true) - len(made), parked=int(made.sum() - true.sum()))
        # Cruise control holds a speed too, but only a few high ones, and the vehicle also stands.
        code = np.cumsum(run_starts(driver)) - 1
        stands = np.bincount(code, ~fast) > 0.01 * np.bincount(code)
        repeats = stale(driver, time, speed, self.rest) & fast
        held = np.flatnonzero(repeats & run_starts(repeats) & (~stands[code] | (speed < 0.6 * top)))
        kinds = np.unique(np.column_stack([code[held], speed[held]]), axis=0)[:, 0].astype(int)
        suspect = np.bincount(kinds, minlength=len(stands)) >= 3
        # Where speeds are only ever given by the trip, a repeat means nothing.
        suspect &= np.bincount(code, run_starts(driver, speed) & fast & ~np.roll(repeats, -1)) >= 10
        self.tally.update(stale=int(suspect[code[held]].sum()))

    def doubts(self, source: str) -> Iterator[Doubt]:
        """What the counts say."""
        tally = self.tally
        hidden = max(tally["drifting"] / max(tally["trips"], 1), 0) * (tally["drifting"] >= 3)
        parked = tally["parked"] / max(tally["driving"], 1) * (tally["parked"] > 3 * self.rest)
        if max(hidden, parked) > 0.1:
            yield Doubt(
                f"{source}: parked vehicles seem to report small speeds, so rests count as "
                f"driving. With --min-speed {self.drift:g} there would be "
                f"{counted(tally['trips'] + tally['drifting'], 'trip')} and not "
                f"{tally['trips']:,}, and {tally['parked'] / HOUR:,.1f} fewer hours of driving.",
                sure=max(hidden, parked) > 0.25,
            )
        elif tally["stale"]:
            yield Doubt(
                f"{source}: a speed stays the same for as long as a rest, {tally['stale']:,} "
                "times. If parked vehicles repeat their last speed, rests count as driving: give "
                "--drop-stale-speeds."
            )
        elif tally["endless"] > 0.05 * tally["trips"]:
            yield Doubt(
                f"{source}: {tally['endless']:,} of {counted(tally['trips'], 'trip')} run for over "
                f"{_ENDLESS // HOUR} hours without a stop. Look for an id that drivers share, or "
                "for parked vehicles that report a speed (--min-speed, --drop-stale-speeds)."
            )
