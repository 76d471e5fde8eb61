"""A model's intensity on its data, for many sets of parameters, in pieces that fit the cache.

The formulas are those of `processes.likelihood`. Here whatever does not depend on the parameters
is worked out once, which makes a fleet's hundreds of millions of terms a matter of seconds.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jplp._arrays import Floats, Ints, position_in_run, run_starts
from jplp.analysis.parameters import Parameters
from jplp.data.dataset import contents
from jplp.models.model import Setting
from jplp.processes.timeline import Stretches, cut

# Stretches times parameter sets in one piece.
_PIECE = 400_000
# Past this many terms in all, they are computed in single precision, to about 1 part in 100,000.
_SINGLE_FROM = 10_000_000
_ALL = slice(None)


class Piece(NamedTuple):
    """Some shifts' log-likelihood, `events - exposure`, each shaped (shifts, sets)."""

    shifts: slice
    events: Floats
    exposure: Floats


class Intensity:
    """The intensity on some stretches of a setting's data; by default, on all of them."""

    def __init__(self, setting: Setting, stretches: Stretches | None = None) -> None:
        timeline, scales = contents(setting.data).timeline, setting.prior.scales
        self.setting, self.recovery = setting, setting.recovery
        self.stretches = parts = stretches or cut(timeline, setting.at)
        self.driver = contents(setting.data).row_driver[parts.row]
        #: The first stretch of each shift that was observed at all, and one past the last.
        self.bounds = np.append(np.flatnonzero(run_starts(timeline.shift[parts.row])), len(self))
        self._length = (parts.end - parts.start) / scales.time
        with np.errstate(divide="ignore"):
            self._log_ratio = -np.log1p((parts.end - parts.start) / parts.start)
        # The log of the mean function at a stretch's end is linear in these.
        self._features = np.empty((len(self), 2 + setting.x.shape[1]))
        self._features[:, 0] = 0 if self.recovery.changes_age else np.log(parts.end / scales.time)
        self._features[:, 1] = parts.k[parts.epoch]
        self._features[:, 2:] = (setting.x - scales.centre)[parts.row]

    def __len__(self) -> int:
        return len(self.stretches.row)

    @property
    def shift_driver(self) -> Ints:
        """The driver of each shift that was observed."""
        return self.driver[self.bounds[:-1]]

    @property
    def shift_events(self) -> Ints:
        """The events of each shift that was observed."""
        return np.diff(np.searchsorted(self.stretches.event_stretch, self.bounds))

    def age(
        self, sets: Parameters, which: slice | Ints, clock: Floats, kind: Any = float
    ) -> Floats:
        """The (virtual) age at a time in each of some stretches, shaped (stretches, sets or 1)."""
        parts = self.stretches
        epoch = parts.epoch[which]
        if not self.recovery.changes_age or not len(epoch):
            return clock[:, None]
        first, last = epoch.min() - parts.k[epoch.min()], epoch.max() + 1
        own = replace(parts, k=parts.k[first:last], since=parts.since[first:last])
        virtual = own.virtual_age(self.recovery.effect(sets.recovery[:, None]))
        age = virtual.T.astype(kind, order="C")[epoch - first]
        age += (clock - parts.since[epoch]).astype(kind)[:, None]
        return age

    def _linear(self, sets: Parameters, which: slice | Ints, kind: Any) -> Floats:
        scales, beta, driver = self.setting.prior.scales, sets.beta, self.driver[which]
        log_jump = np.log(self.recovery.effect(sets.recovery).jump) * np.ones(len(sets))
        slopes = np.vstack([beta, log_jump, -beta * sets.gamma.T])
        linear = self._features[which].astype(kind, copy=False) @ slopes.astype(kind)
        if len(driver):
            first, last = driver.min(), driver.max() + 1
            at_centre = sets.u[:, first:last].T + sets.gamma @ scales.centre
            level = (beta * (np.log(scales.time) - at_centre)).astype(kind, order="C")
            linear += level if last == first + 1 else level[driver - first]
        return np.asarray(linear)

    def expected(self, sets: Parameters, which: slice = _ALL, kind: Any = float) -> Floats:
        """The integral of the intensity over each stretch, shaped (stretches, sets)."""
        beta, total = sets.beta.astype(kind), self._linear(sets, which, kind)
        with np.errstate(divide="ignore", over="ignore"):
            if self.recovery.changes_age:
                age = self.age(sets, which, self.stretches.start[which], kind)
                age /= self.setting.prior.scales.time
                length = self._length[which, None].astype(kind)
                total += beta * np.log(age + length)
                share = -beta * np.log1p(length / age)
            else:
                share = self._log_ratio[which, None].astype(kind) * beta
            # A prior can expect more events than a number holds.
            np.exp(np.minimum(total, 80, out=total), out=total)
        total *= np.expm1(share, out=share)
        return np.negative(total, out=total)

    def each_expected(self, sets: Parameters) -> Iterator[Floats]:
        """`expected` for one set after another."""
        kind, size = self._kind(sets), max(8, 20 * _PIECE // len(self))
        for start in range(0, len(sets), size):
            part = sets[start : start + size]
            table, step = np.empty((len(part), len(self)), dtype=kind), _PIECE // 2 // len(part) + 1
            for first in range(0, len(self), step):
                some = slice(first, first + step)
                table[:, some] = self.expected(part, some, kind).T
            yield from table

    def _kind(self, sets: Parameters) -> Any:
        return np.float32 if len(self) * len(sets) > _SINGLE_FROM else float

    def log_at_events(self, sets: Parameters, events: slice = _ALL) -> Floats:
        """The log intensity at each event, shaped (events, sets)."""
        which, unit = self.stretches.event_stretch[events], self.setting.prior.scales.time
        log_age = np.log(self.age(sets, which, self.stretches.event_time[events]) / unit)
        since_end = sets.beta * (log_age - self._features[which, :1])
        return self._linear(sets, which, float) + since_end - log_age + np.log(sets.beta / unit)

    def pieces(self, sets: Parameters) -> Iterator[Piece]:
        """The log-likelihood of every observed shift, a few shifts at a time."""
        first = np.flatnonzero(run_starts(self.bounds[:-1] // max(1, _PIECE // len(sets))))
        for start, stop in pairwise([*first, len(self.bounds) - 1]):
            yield self.piece(sets, slice(start, stop), self._kind(sets))

    def piece(self, sets: Parameters, shifts: slice, kind: Any = float) -> Piece:
        """The log-likelihood of consecutive shifts."""
        bounds = self.bounds[shifts.start : shifts.stop + 1]
        marks = np.searchsorted(self.stretches.event_stretch, bounds)
        over_stretches, over_events = _adder(bounds, kind), _adder(marks, float)
        events, exposure = np.empty((2, len(bounds) - 1, len(sets)), dtype=kind)
        # One long history can be more than a piece, and then takes its sets in turn.
        step = max(1, 2 * _PIECE // max(bounds[-1] - bounds[0], marks[-1] - marks[0]))
        for start in range(0, len(sets), step):
            some = slice(start, start + step)
            part = sets[some]
            exposure[:, some] = over_stretches @ self.expected(part, slice(*bounds[[0, -1]]), kind)
            events[:, some] = over_events @ self.log_at_events(part, slice(*marks[[0, -1]]))
        return Piece(shifts, events, exposure)


def _adder(bounds: Ints, kind: Any) -> Any:
    """The matrix that adds up the rows between successive bounds."""
    size = bounds[-1] - bounds[0]
    entries = (np.ones(size, dtype=kind), np.arange(size), bounds - bounds[0])
    return csr_array(entries, shape=(len(bounds) - 1, size))


def split(stretches: Stretches, edges: Floats) -> Stretches:
    """The same stretches, cut also wherever the clock passes one of the sorted `edges`."""
    first = np.searchsorted(edges, stretches.start, side="right")
    count = np.searchsorted(edges, stretches.end) - first + 1
    source = np.repeat(np.arange(len(count)), count)
    band = first[source] + position_in_run(run_starts(source))
    walls, old = np.concatenate([[0], edges, [np.inf]]), stretches.event_stretch
    offset = np.cumsum(count) - count - first
    return replace(
        stretches,
        row=stretches.row[source],
        epoch=stretches.epoch[source],
        start=np.maximum(stretches.start[source], walls[band]),
        end=np.minimum(stretches.end[source], walls[band + 1]),
        event_stretch=offset[old] + np.searchsorted(edges, stretches.event_time),
    )
