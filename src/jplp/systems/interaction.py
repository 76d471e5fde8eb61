"""How components hold each other up: by queueing for crews, and by stopping with the system.

Both only delay what would have happened anyway, since lives are in running time. So this is a
discrete-event simulation with no randomness of its own: it replays the independent outages, and at
each step takes the next failure of every run. With a first-come queue, the end of a repair is known
at the moment of failure, so repairs need no steps.
"""

import numpy as np

from jplp._arrays import Ints, run_ends, run_starts
from jplp.systems.outages import COMPONENT_BITS, MAX_COMPONENTS, TIME_BITS, Outages, Ticks
from jplp.systems.structure import Gate
from jplp.systems.system import System


def interact(system: System, alone: Outages) -> Outages:
    """The outages as they fall when crews are shared or components stop with the system."""
    if not len(alone.run) or (system.age_while_down and not system.queues):
        return alone
    horizon, runs, size = Ticks(system.horizon).end, alone.runs, len(system.components)
    # Each component of each run is a cell, with a script of its own lives and repairs.
    cell = alone.component * runs + alone.run
    order = np.argsort(cell << TIME_BITS | alone.start, kind="stable")
    cell, start, end = cell[order], alone.start[order], alone.end[order]
    repair = end - start
    next_life = np.where(run_ends(cell), horizon, np.roll(start, -1) - end)
    first = np.flatnonzero(run_starts(cell))
    line, due, back = np.zeros((3, size, runs), dtype=np.int64)
    due[:] = horizon
    line.ravel()[cell[first]], due.ravel()[cell[first]] = first, start[first]

    free = np.zeros((min(system.crews or 0, size), runs), dtype=np.int64)
    restart = np.zeros(runs, dtype=np.int64)
    delayed = np.full((3, len(cell)), horizon)
    while True:
        now, component = _earliest(due)
        run = np.flatnonzero(now < horizon)
        if not len(run):
            break
        time, at = now[run], component[run] * runs + run
        served, step = time, line.take(at)
        if system.queues:
            soonest, crew = _earliest(free)
            served = np.maximum(time, soonest[run])
        done = np.minimum(served + repair[step], horizon)
        if system.queues:
            free.put(crew[run] * runs + run, done)
        line.put(at, step + 1)
        back.put(at, done)
        due.put(at, done + next_life[step])
        if not system.age_while_down:
            # Nothing fails while the system is down, so its restart is known too. What was due
            # later is put off by the part of the stop in which it would have been running.
            stopped = np.maximum(now, restart)
            restart = np.maximum(_working_from(system.structure, back), stopped)
            due += np.maximum(restart - np.maximum(back, stopped), 0) * (due > now)
        delayed[:, step] = time, served, done
    kept = delayed[0] < horizon
    component, run = np.divmod(cell[kept], runs)
    start, served, end = (row[kept] for row in delayed)
    planned = None if alone.planned is None else alone.planned[order][kept]
    return Outages(runs, run, component, start, served, end, planned)


def _earliest(times: Ints) -> tuple[Ints, Ints]:
    """The least of each column and its row, the first of equals. Far faster than `argmin` here."""
    least = (times << COMPONENT_BITS | np.arange(len(times))[:, None]).min(axis=0)
    return least >> COMPONENT_BITS, least & (MAX_COMPONENTS - 1)


def _working_from(gate: Gate, back: Ints) -> Ints:
    """When a gate works again, given when each component does and no further failure."""
    parts = np.stack(
        [_working_from(part, back) if isinstance(part, Gate) else back[part] for part in gate.parts]
    )
    if gate.k in (1, len(parts)):
        return parts.min(axis=0) if gate.k == 1 else parts.max(axis=0)
    return np.sort(parts, axis=0)[gate.k - 1]
