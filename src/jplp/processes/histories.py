"""Many lives of one repairable unit at once, with a recovery at every event.

Times here are in units of θ, so the hazard accumulated by the age v is v^β.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.processes.recoveries import Effect
from jplp.processes.sampling import MAX_EVENTS_IN_SEQUENCE

# Histories are walked this many at a time, so that their state stays in the processor's cache.
BLOCK = 8192
MAX_STEPS = 2_000_000_000


def next_gap(age: Floats, amount: Floats, beta: Any) -> Floats:
    """How long from `age` until the hazard has risen by `amount`.

    This is `likelihood.time_to_rise` in two powers, several times as fast. Its rounding error is
    that of the age, and so no more than that of the clock that the gap is added to.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        return np.fmax((age**beta + amount) ** (1 / beta) - age, 0.0)


def event_times(
    effect: Effect, beta: float, runs: int, events: int, rng: np.random.Generator
) -> Floats:
    """The first `events` event times of each of `runs` histories, a row a history."""
    times = np.empty((events, runs))
    for first in range(0, runs, BLOCK):
        block = times[:, first : first + BLOCK]
        for row, clock in zip(block, _walk(effect, beta, block.shape[1], rng), strict=False):
            row[:] = clock
    return times.T


def times_of(effect: Effect, beta: float, n: Ints, runs: int, rng: np.random.Generator) -> Floats:
    """The time of the n-th event, for each of the sorted, distinct `n`, a column each."""
    check_steps(int(n[-1]), runs)
    column = {int(count): index for index, count in enumerate(n)}
    times = np.empty((len(n), runs))
    for count, clock in zip(range(1, n[-1] + 1), _walk(effect, beta, runs, rng), strict=False):
        if count in column:
            times[column[count]] = clock
    return times.T


def counts_by(
    effect: Effect, beta: float, t: Floats, most: float, runs: int, rng: np.random.Generator
) -> Ints:
    """The number of events, or `most` if that is less, by each of the sorted times `t`."""
    arrivals = np.zeros((runs, len(t) + 1), dtype=np.int64)
    run = np.arange(runs)
    for count, clock in enumerate(_walk(effect, beta, runs, rng)):
        if count >= most or clock.min() >= t[-1]:
            break
        check_steps(count, runs)
        arrivals[run, np.searchsorted(t, clock, side="right")] += 1
    return arrivals[:, :-1].cumsum(axis=1)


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


def _walk(effect: Effect, beta: float, runs: int, rng: np.random.Generator) -> Iterator[Floats]:
    """The time of every history's first event, then that of its second, and so on."""
    clock, age = np.zeros((2, runs))
    stretch = 1.0
    while True:
        with np.errstate(over="ignore", invalid="ignore"):
            gap = next_gap(age, stretch * rng.standard_exponential(runs), beta)
            clock = clock + gap
            age = effect.keep * age + effect.gain * gap
            stretch /= effect.jump
        yield clock
