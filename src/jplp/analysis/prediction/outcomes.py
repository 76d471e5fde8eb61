"""What happens in planned shifts, for each set of parameters: means, chances and counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jplp._arrays import Floats, Ints, run_ends, run_starts
from jplp.analysis.prediction.plans import Plans
from jplp.analysis.prediction.schedules import MAX_SCHEDULES
from jplp.analysis.prediction.simulated_counts import (
    RUNAWAY,
    Expectation,
    Simulator,
    gamma_factors,
    too_many,
)
from jplp.data.dataset import contents
from jplp.data.problems import quoted
from jplp.errors import InputError
from jplp.models.binding import BoundModel
from jplp.models.frame import Frame
from jplp.models.parameters import Draws
from jplp.processes.likelihood import expected_events
from jplp.processes.timeline import ONCE, Stretches, Timeline, incidents

# Draws are repeated to so many futures, each with other new drivers and other counts. With
# recoveries at events there are fewer of both.
_FUTURES, _SIMULATED_FUTURES, _SIMULATED_DRAWS, _FEWEST = 20_000, 4000, 1000, 400
# Pieces times futures: in all, in one shift, and at a time.
_WORK, _IN_ONE_SHIFT, _BLOCK = 100_000_000, 10_000_000, 250_000
_MAX_PIECES, _MAX_IN_ONE_SHIFT = 5_000_000, 50_000


class Outcome(NamedTuple):
    """For some shifts: the expected events and the log of the chance of none, each shaped (shifts,
    sets), and simulated counts, in which the sets repeat."""

    expected: Expectation
    log_none: Floats
    counts: Floats


class Futures:
    """A fit's parts on some plans. All shifts share the sets, and a driver's share one effect."""

    def __init__(
        self, bound: BoundModel, draws: Draws, plans: Plans, rng: np.random.Generator
    ) -> None:
        self.plans, self._rng, simulated = plans, rng, bound.at != "rests"
        _check_size(bound, plans)
        self.frame = frame = bound.on(plans.data)
        self._band = bound.clock.band if bound.dead_time else ONCE
        self._dead = _dead_times(bound) if bound.dead_time else None
        self._bounds = np.searchsorted(frame.timeline.shift, np.arange(len(plans.names) + 1))
        pieces = np.diff(self._bounds) + plans.lengths // self._band
        most = max(_FEWEST, int(min(_WORK / pieces.sum(), _IN_ONE_SHIFT / pieces.max())))
        most = min(most, _SIMULATED_FUTURES if simulated else _FUTURES)
        self._sets = draws = draws.thinned(min(most, _SIMULATED_DRAWS) if simulated else most)
        repeats = most // len(draws)
        self._draw = np.tile(np.arange(len(draws)), 1 if bound.model.pooled else repeats)
        self._repeats = repeats if bound.model.pooled else 1
        self._typical = draws.shared()[self._draw]
        self._new = {-1: self._new_driver()}
        self._simulator = Simulator(bound.frame, draws, len(pieces), rng) if simulated else None
        self._batch = np.arange(len(pieces)) if simulated else np.cumsum(pieces) * most // _BLOCK

    def _new_driver(self) -> Draws:
        """The sets, each with one driver from the population."""
        scores = ndtri((self._rng.permutation(len(self._draw)) + 0.5) / len(self._draw))
        return self._typical.with_drivers(-(self._typical.spread * scores)[:, None], self._rng)

    def _own(self, driver: int) -> Draws:
        """The sets as they hold for one driver. Nothing else here knows how drivers differ."""
        if driver < 0 and driver not in self._new:
            self._new[driver] = self._new_driver()
        draws, draw = (self._sets, self._draw) if driver >= 0 else (self._new[driver], slice(None))
        own, one = self._typical, np.array([max(driver, 0)])
        kinds = np.arange(own.recovery.shape[1]) < len(self.frame.recoveries.levels)
        return replace(
            own,
            level=own.level + draws.deviation[draw, one[0]],
            beta=draws.betas(one)[draw, 0],
            recovery=own.recovery + kinds * draws.log_jumps(one)[draw],
        )

    def blocks(self) -> Iterator[slice]:
        """All the shifts in order, a few of one driver's at a time."""
        starts = np.flatnonzero(run_starts(self.plans.driver, self._batch))
        return map(slice, starts, [*starts[1:], len(self._batch)])

    def __call__(self, shifts: slice) -> Outcome:
        """The outcome of some shifts of one driver."""
        draws, name = (
            self._own(int(self.plans.driver[shifts.start])),
            self.plans.names[shifts.start],
        )
        frame = _part(self.frame, self._bounds[shifts.start], self._bounds[shifts.stop], self._band)
        parts, variance = frame.whole, draws.shift_sd**2
        law = (frame.effect(draws), draws.beta[:, None], frame.log_theta(draws, 0.0))
        # With recoveries at events, this holds until the first event, which is all a chance needs.
        each, shift = expected_events(parts, *law).T, frame.timeline.shift[parts.row]
        first = np.flatnonzero(run_starts(shift))
        mean = np.add.reduceat(each, first)
        tiny = np.maximum(variance, 1e-100)
        log_none = -np.log1p(tiny * mean) / tiny if variance.any() else -mean
        if self._simulator:
            expected, counts = self._simulator(frame, draws, name, self._repeats)
            return Outcome(expected, log_none, counts[None])
        factor = gamma_factors(np.tile(variance, self._repeats), len(first), self._rng)
        if self._dead is None:
            counts = self._rng.poisson(np.fmin(np.tile(mean, self._repeats) * factor, 1e15)) * 1.0
            return Outcome(Expectation(mean), log_none, counts)
        mean = np.add.reduceat(_expected_incidents(parts, each, variance, self._dead), first)
        if np.median(mean) > RUNAWAY:
            raise too_many(name)
        each = np.tile(each, self._repeats) * factor[shift]
        counts = _incidents(parts, each, self._dead, self._rng)
        trips = np.flatnonzero(run_starts(shift[run_starts(parts.epoch)]))
        return Outcome(Expectation(mean), log_none, np.add.reduceat(counts, trips))


def _check_size(bound: BoundModel, plans: Plans) -> None:
    if bound.at != "rests" and len(plans.names) > MAX_SCHEDULES:
        raise InputError(
            f"With recoveries at events, each shift is simulated, and the most is "
            f"{MAX_SCHEDULES:,}. Split the file."
        )
    steps = [cut.step for term in bound.terms for cut in term.cuts(bound.clock)]
    step = min([*steps, bound.clock.band if bound.dead_time else ONCE])
    pieces = contents(plans.data).timeline.shift_ends / step
    if pieces.max() > _MAX_IN_ONE_SHIFT:
        raise InputError(
            f"The schedule {quoted(plans.names[pieces.argmax()])} runs past "
            f"{_MAX_IN_ONE_SHIFT * step:,.4g}, the most for this fit. Shorten it, and check that "
            "its time is in the fit's unit."
        )
    if pieces.sum() > _MAX_PIECES:
        raise InputError(
            f"The schedules last over {_MAX_PIECES * step:,.4g} in all, the most for this fit. "
            "Split the file."
        )


def _part(frame: Frame, start: int, stop: int, step: float) -> Frame:
    """The frame of the whole shifts between two pieces, cut again at every `step`."""
    line, some, at = frame.timeline, slice(start, stop), frame.moments
    events = slice(*np.searchsorted(line.event_row, [start, stop]))
    rows = (line.trip[some], line.start[some], line.end[some], line.observed[some])
    line, source = Timeline(
        line.shift[some] - line.shift[start],
        *rows,
        line.event_row[events] - start,
        line.event_time[events],
    ).refined(0.0, step)
    source = source + start
    return replace(
        frame,
        timeline=line,
        moments=replace(at, row=at.row[source], time=at.time[source], weight=at.weight[source]),
        columns=[each._replace(index=each.index[source]) for each in frame.columns],
        design=frame.design and frame.design._replace(event=frame.design.event[events]),
    )


def _dead_times(bound: BoundModel, size: int = 200) -> Floats:
    """How long after an incident begins no other can: the data's own bursts, and `merge_within`.

    The model does not say how long a burst goes on. These are the means of equal shares of them.
    """
    line, within = contents(bound.data).timeline, bound.dead_time
    opens = incidents(line, line.event_row, line.event_time, within)
    spans = np.sort(line.event_time[np.roll(opens, -1)] - line.event_time[opens])
    total = np.append(0, np.cumsum(spans))
    shares = np.interp(np.linspace(0, len(spans), size + 1), np.arange(len(total)), total)
    return within + np.diff(shares) * size / max(len(spans), 1)


def _expected_incidents(parts: Stretches, mean: Floats, variance: Floats, dead: Floats) -> Floats:
    """The incidents in short stretches that would have `mean` events with no dead time.

    A rate λ with a dead time D gives λ / (1 + λ D), where D reaches back no further than the trip's
    start. A two-point Gauss rule takes the mean over the shift's gamma factor.
    """
    since = np.array([parts.start, parts.end])[..., None] - parts.since[parts.epoch, None]
    reach = np.minimum(since, dead)
    before, after = (reach * (since - reach / 2)).mean(axis=2)
    loss = mean * ((after - before) / (parts.end - parts.start) ** 2).clip(0)[:, None]
    middle, tilt = 1 + 2 * variance, np.sqrt(variance / (1 + 2 * variance))
    high, low = ((1 - s * tilt) / (1 + loss * middle * (1 + s * tilt)) for s in (1, -1))
    return np.asarray(mean * (high + low) / 2)


def _incidents(parts: Stretches, mean: Floats, dead: Floats, rng: np.random.Generator) -> Floats:
    """Simulated incidents, shaped (trips, futures). All futures lie end to end on one clock."""
    futures = mean.shape[1]
    clock = np.append(0, np.cumsum(np.tile(parts.end - parts.start, futures)))
    risen = np.append(0, np.cumsum(np.fmin(mean.T, 1e4)))
    now = clock[:-1][np.tile(run_starts(parts.epoch), futures)]
    end = clock[1:][np.tile(run_ends(parts.epoch), futures)]
    counts = np.zeros(len(now))
    going: Ints = np.arange(len(now))
    while len(going):
        due = np.interp(now, clock, risen) + rng.standard_exponential(len(now))
        now = np.interp(due, risen, clock)
        inside = now < end[going]
        going = going[inside]
        counts[going] += 1
        now = now[inside] + rng.choice(dead, len(going))
    return counts.reshape(futures, -1).T
