"""Many lives of one repairable unit at once, with a recovery at every event.

Times here are in units of θ, so the hazard accumulated by the age v is v^β. Parameters that are
columns, with a row a unit, put a first axis on the results; the units share their random numbers.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.processes.recoveries import Effect
from jplp.processes.sampling import MAX_EVENTS_IN_SEQUENCE
from jplp.processes.units import Lives, slowed

# Histories are walked this many at a time, so that their state stays in the processor's cache.
BLOCK = 8192
MAX_STEPS = 2_000_000_000


class Renewals(NamedTuple):
    """Units as rows. `effect` has a column for each kind of repair, which follow failures in these
    `shares`, and `trend` is the slope of a log-linear baseline."""

    effect: Effect
    beta: Floats
    trend: Floats
    shares: Floats

    def clocks(self, runs: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The time of every history's first event, then that of its second, and so on."""
        for clock in _clocks(self.effect, self.beta, runs, rng, self.shares):
            yield slowed(clock, self.trend) if self.trend.any() else clock


def event_times(
    effect: Effect, beta: float, runs: int, events: int, rng: np.random.Generator
) -> Floats:
    """The first `events` event times of each of `runs` histories, a row a history."""
    times = np.empty((events, runs))
    for first in range(0, runs, BLOCK):
        block = times[:, first : first + BLOCK]
        for row, clock in zip(block, _clocks(effect, beta, block.shape[1], rng), strict=False):
            row[:] = clock
    return times.T


def times_of(renewals: Renewals, n: Ints, runs: int, rng: np.random.Generator) -> Floats:
    """The time of the n-th event, for each of the sorted, distinct `n`, a column each."""
    check_steps(int(n[-1]), runs)
    column = {int(count): index for index, count in enumerate(n)}
    times = np.empty((len(n), len(renewals.beta), runs))
    for count, clock in zip(range(1, n[-1] + 1), renewals.clocks(runs, rng), strict=False):
        if count in column:
            times[column[count]] = clock
    return np.moveaxis(times, 0, -1)


def counts_by(
    renewals: Renewals,
    theta: Floats,
    t: Floats,
    most: float,
    runs: int,
    rng: np.random.Generator,
) -> Ints:
    """The number of events, or `most` if that is less, by each of the sorted times `t`.

    These times alone are not in units of θ.
    """
    # A few times are each compared with the clock; among many, the clock is looked up.
    few, ends = len(t) <= 8, t[:, None, None] / theta
    tally = np.zeros((len(t) + 1, len(renewals.beta), runs), dtype=np.int32)
    unit, run = np.ogrid[: len(renewals.beta), :runs]
    for count, clock in enumerate(renewals.clocks(runs, rng)):
        early = clock < (ends if few else ends[-1])
        if count >= most or not early.any():
            break
        check_steps(count, runs)
        if few:
            tally[:-1] += early
        else:
            tally[np.searchsorted(t, clock * theta, side="right"), unit, run] += 1
    return np.moveaxis((tally if few else tally.cumsum(axis=0))[:-1], 0, -1)


def check_steps(events: int, runs: int) -> None:
    """Refuse a simulation that would take too long."""
    if events > MAX_EVENTS_IN_SEQUENCE:
        raise InputError(
            f"This would simulate more than {MAX_EVENTS_IN_SEQUENCE:,} events in one history. Ask "
            "for fewer events or a shorter time, and check that t and theta are in the same unit."
        )
    if events * runs > MAX_STEPS:
        raise InputError(
            f"This would simulate more than {MAX_STEPS:,} events. Ask for fewer runs, fewer events "
            "or a shorter time."
        )


def _clocks(
    effect: Effect, beta: Any, runs: int, rng: np.random.Generator, shares: Any = (1,)
) -> Iterator[Floats]:
    """The times of every history's first event, then of its second, and so on without end."""
    clock, *state = np.zeros((4, *np.shape(beta)[:-1], runs))
    units = Lives(np.zeros(0, dtype=int), beta, *np.zeros((2, 1)), *state)

    def repair(_: Any) -> Effect:
        if len(shares) == 1:
            return effect
        return effect.pick(..., rng.choice(len(shares), runs, p=shares))

    while True:
        yield (clock := clock + units.step(rng.standard_exponential(runs), repair))
