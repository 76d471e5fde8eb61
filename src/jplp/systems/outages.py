"""When each component is down, in many runs at once, as if none affected another.

Time is a whole number of ticks, each a power of ten between 1e-12 and 1e-11 of the horizon. So
fixed times that should coincide do, and an event's run, time and component fit in one sortable
integer. A life and a repair each last at least one tick.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jplp._arrays import Bools, Floats, Ints
from jplp.errors import InputError
from jplp.systems.lives import MAX_FAILURES_IN_A_RUN, plan_of
from jplp.systems.system import Component, System

TIME_BITS, COMPONENT_BITS = 40, 10
MAX_COMPONENTS = 2**COMPONENT_BITS
MAX_BATCH = 2 ** (63 - TIME_BITS - COMPONENT_BITS - 1)
CURVE_POINTS = 201
_MAX_BLOCK = 4_000_000


@dataclass(frozen=True)
class Ticks:
    """Converts between the user's time and ticks."""

    horizon: float

    @cached_property
    def rate(self) -> float:
        """Ticks in a unit of time."""
        return 10.0 ** (12 - math.ceil(math.log10(self.horizon)))

    @cached_property
    def end(self) -> int:
        """The horizon, in ticks."""
        return round(self.horizon * self.rate)

    @property
    def grid(self) -> Floats:
        """The times at which curves are read."""
        return self.horizon * np.arange(CURVE_POINTS) / (CURVE_POINTS - 1)

    def spans(self, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """The first point of the grid in each outage, and the first after it.

        An outage that was cut off at the horizon includes the horizon.
        """
        first, last = (-(-tick * (CURVE_POINTS - 1) // self.end) for tick in (start, end))
        return first, last + (end == self.end)

    def ticks(self, times: Floats) -> Floats:
        """Lengths of time as whole numbers from 1 to the horizon, still as floats."""
        ticks = times * self.rate
        return np.rint(ticks.clip(1, self.end, out=ticks), out=ticks)


@dataclass(frozen=True, eq=False)
class Outages:
    """Every failure before the horizon, in order of component, in ticks up to the horizon.

    A component fails at `start`, gets a crew at `served`, and works again at `end`. If there is
    planned maintenance, its outages are among them, and `planned` marks those.
    """

    runs: int
    run: Ints
    component: Ints
    start: Ints
    served: Ints
    end: Ints
    planned: Bools | None = None

    def failures(self, run: Ints, start: Ints) -> Bools | slice:
        """Which of the system's outages, begun at these moments, were begun by a failure."""
        if self.planned is None:
            return slice(None)
        failed = (self.run << TIME_BITS | self.start)[~self.planned]
        return np.isin(run << TIME_BITS | start, failed)


def draw_outages(
    system: System, runs: int, group: int, rng: np.random.Generator, usual: Floats | None = None
) -> Outages:
    """The outages of independent components. Each `group` of runs shares its posterior draws.

    `usual` is a guess at each component's failures in a run, which only saves time.
    """
    draws = [np.repeat(rng.integers(size, size=runs // group), group) for size in system.posteriors]
    clock, first = Ticks(system.horizon), np.zeros(runs, dtype=np.int64)
    blocks, sizes = [], []
    for index, component in enumerate(system.components):
        draw = first if component.posterior is None else draws[component.posterior]
        with np.errstate(over="ignore"):
            found = list(
                _alternate(component, clock, draw, 0 if usual is None else usual[index], rng)
            )
        blocks += found
        sizes.append(sum(len(run) for run, *_ in found))
        if sum(sizes) > MAX_FAILURES_IN_A_RUN * runs:
            raise _endless("The components", MAX_FAILURES_IN_A_RUN)
    *columns, marks = zip(*blocks, strict=True)
    run, start, end = (np.concatenate(each, dtype=np.int64, casting="unsafe") for each in columns)
    planned = np.concatenate(marks) if any(plan_of(x.life) for x in system.components) else None
    np.minimum(end, clock.end, out=end)
    return Outages(runs, run, np.repeat(np.arange(len(sizes)), sizes), start, start, end, planned)


def _alternate(
    component: Component, clock: Ticks, draw: Ints, usual: float, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats, Bools]]:
    """Lives and repairs by turns, in blocks, until every run has passed the horizon."""
    next_lives, plan = component.life.begin(draw, rng), plan_of(component.life)
    going: Ints = np.arange(len(draw))
    reached, cycles, count = np.zeros(len(draw)), 0, int(usual + 1.5)
    while True:
        count = max(1, min(count, component.life.most + 1 - cycles, _MAX_BLOCK // len(going)))
        lives = next_lives(going, count)
        repairs = component.repair.draw(rng, lives.shape)
        if plan:
            planned, lives = np.signbit(lives), np.abs(lives)
            repairs = np.where(planned, plan.duration.draw(rng, lives.shape), repairs)
        ends, repairs = clock.ticks(lives), clock.ticks(repairs)
        ends[0] += reached
        ends += repairs
        _accumulate(ends)
        starts = np.subtract(ends, repairs, out=repairs)
        if np.isnan(ends[-1]).any():
            _refuse_lost_lives(component, np.vstack([reached, ends]), clock.end)
        before = np.flatnonzero(starts < clock.end)
        marks = planned.ravel()[before] if plan else np.zeros(len(before), dtype=bool)
        yield np.tile(going, count)[before], starts.ravel()[before], ends.ravel()[before], marks

        more = np.flatnonzero(ends[-1] < clock.end)
        going, reached, cycles = going[more], ends[-1][more], cycles + count
        if not len(going):
            return
        if cycles > component.life.most:
            raise _endless(f"The component {component.name}", component.life.most)
        # Enough for most of the runs that are left, at the pace so far.
        left = cycles * (clock.end * len(going) / reached.sum() - 1)
        count = int(min(left + 2 * math.sqrt(left) + 1.5, 16 * cycles))


def _accumulate(rows: Floats) -> None:
    """Running totals down the columns, in place. `cumsum` is slow on a short, wide array."""
    if rows.shape[1] < 300:
        np.cumsum(rows, axis=0, out=rows)
    else:
        for previous, row in itertools.pairwise(rows):
            row += previous


def _refuse_lost_lives(component: Component, ends: Floats, horizon: int) -> None:
    """A life that could not be drawn matters only if it begins before the horizon."""
    if np.any(np.isnan(ends[1:]) & (ends[:-1] < horizon)):
        raise InputError(
            f"The component {component.name} ages so far into the tail of {component.life_label} "
            "that its next life cannot be worked out. Shorten the horizon, let repairs restore "
            "more, or use a Weibull life."
        )


def _endless(who: str, limit: int) -> InputError:
    return InputError(
        f"{who} would fail more than {limit:,} times in one run, so the simulation would hardly "
        "end. Check that the lives, the repairs and the horizon are in the same unit of time, or "
        "shorten the horizon."
    )
