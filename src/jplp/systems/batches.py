"""How many runs to make, and how many at a time."""

import math
from typing import Protocol

import numpy as np

from jplp._progress import progress_bar
from jplp.errors import InputError
from jplp.processes.montecarlo import runs_needed
from jplp.systems.outages import MAX_BATCH

DEFAULT_RUNS = 10_000
MAX_RUNS = 20_000_000
MAX_FAILURES = 500_000_000
# With fewer runs than this in which anything happened, a standard error is itself a rough guess.
ENOUGH_EVENTFUL = 30
_PILOT, _FIRST_LOOK = 20, 1_000
_Z = 1.959963984540054


class Simulation(Protocol):
    """What `run_batches` needs of the simulation of a system or of a fleet."""

    #: Batches are whole groups of this many runs.
    group: int
    #: About how many failures a batch should have.
    batch_failures: int

    def add(self, runs: int, rng: np.random.Generator) -> int:
        """Make more runs, and say how many failures had to be drawn."""

    def precision(self) -> tuple[float, int, float]:
        """The main result's standard error, the runs that added to it, and the most one can."""


def run_batches(
    simulation: Simulation,
    runs: int | None,
    margin: float | None,
    rng: np.random.Generator,
    progress: bool,
) -> list[str]:
    """Make `runs` runs, or as many of them as reach the `margin`. Returns warnings."""
    # Having once freed a block this large, glibc keeps each batch's memory for the next. Otherwise
    # it hands it back to the system, and a quarter of the time goes on fetching it again.
    np.empty(30_000_000, dtype=np.uint8)
    group = simulation.group
    most = _in_groups(runs or (DEFAULT_RUNS if margin is None else MAX_RUNS), group)
    target = most if margin is None else min(most, _FIRST_LOOK)
    done, failures, size = 0, 0, _PILOT
    with progress_bar("Simulating", progress) as show:
        while done < target:
            size = min(_in_groups(size, group), target - done)
            failures += simulation.add(size, rng)
            done += size
            each = max(failures / done, 1e-9)
            limit = int(min(MAX_RUNS, MAX_FAILURES / each))
            size = max(_PILOT, int(min(simulation.batch_failures / each, MAX_BATCH - group)))
            if margin is None and most > limit:
                raise InputError(
                    f"{most:,} runs of about {each:,.0f} failures each would hardly end: the limit "
                    f"is {MAX_FAILURES:,} failures. Ask for at most {limit:,} runs, or shorten the "
                    "horizon."
                )
            if margin is not None and done == target and _reached(simulation, done) > margin:
                wanted = _runs_for(simulation, done, margin, None if runs else limit)
                target = min(most, _in_groups(min(wanted, limit), group))
            if show:
                show(done / max(target, done))
    if margin is None or _reached(simulation, done) <= margin:
        return []
    return [
        f"After {done:,} runs the margin is {_reached(simulation, done):.2g}, not the {margin:g} "
        "that was asked for."
    ]


def chance_at_most(seen: int, runs: int) -> float:
    """A 95% upper limit, on the safe side, for the chance of what was `seen` in a few runs."""
    return min(1.0, (seen + 2 * math.sqrt(seen) + 3) / runs)


def _reached(simulation: Simulation, done: int) -> float:
    """The 95% margin so far. Runs that have all gone well so far do not show that it is 0."""
    se, eventful, largest = simulation.precision()
    return _Z * se if eventful >= ENOUGH_EVENTFUL else largest * chance_at_most(eventful, done)


def _runs_for(simulation: Simulation, done: int, margin: float, limit: int | None) -> int:
    se, eventful, _ = simulation.precision()
    if eventful < ENOUGH_EVENTFUL:
        return 3 * done
    needed = runs_needed(se * math.sqrt(done), margin)
    if limit is not None and needed > limit:
        within_reach = 1.1 * _Z * se * math.sqrt(done / limit)
        raise InputError(
            f"A margin of {margin:g} needs about {needed:.2g} runs, which would hardly end: the "
            f"limit here is {limit:,}. Ask for a margin of {within_reach:.2g} or more."
        )
    return max(needed, math.ceil(1.05 * done))


def _in_groups(runs: int, group: int) -> int:
    return -(-runs // group) * group
