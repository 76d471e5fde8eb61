"""From the outages of components to those of the system, and who is to blame for them."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Bools, Floats, Ints
from jplp.systems.outages import COMPONENT_BITS, MAX_COMPONENTS, TIME_BITS, Outages
from jplp.systems.structure import Gate


@dataclass(frozen=True, eq=False)
class Changes:
    """Failures (`step` 1) and ends of repairs (−1), by run and time, repairs first at a tie.

    Every run ends with all its repairs, so a running sum of `step` needs no restart between runs.
    """

    run: Ints
    time: Ints
    component: Ints
    step: Ints

    @classmethod
    def of(cls, outages: Outages) -> "Changes":
        shift = COMPONENT_BITS + 1
        whose = outages.run << (TIME_BITS + shift) | outages.component
        keys = np.concatenate(
            [whose | outages.start << shift | MAX_COMPONENTS, whose | outages.end << shift]
        )
        keys.sort()
        low = keys.astype(np.int16)
        step = (low >> (COMPONENT_BITS - 1) & 2) - 1
        time = keys >> shift & (2**TIME_BITS - 1)
        return cls(keys >> (TIME_BITS + shift), time, low & (MAX_COMPONENTS - 1), step)

    @property
    def lasts(self) -> Ints:
        """How long the state after each change lasts. It is meaningless for a run's last."""
        return np.diff(self.time, append=0)


@dataclass(frozen=True, eq=False)
class Downtime:
    """The system's outages by run and time; `blame[run, component]` shares out their ticks."""

    run: Ints
    start: Ints
    end: Ints
    blame: Floats


@dataclass(frozen=True, eq=False)
class _Trace:
    """A gate after each change under it; and for each inner gate, which changes are its own."""

    step: Ints
    parts_down: Ints
    down: Bools
    inner: list[tuple[Ints, "_Trace"]]


def system_downtime(structure: Gate, outages: Outages) -> Downtime:
    """When the system is down.

    Each moment of that is split equally among the top gate's parts that are down, and a part that
    is a gate splits what it gets in the same way.
    """
    changes = Changes.of(outages)
    trace = _trace(structure, changes.component, changes.step)
    credit = _share_out(trace, (changes.lasts * trace.down).astype(float))
    size = structure.last
    blame = np.bincount(changes.run * size + changes.component, credit, outages.runs * size)

    turns = np.flatnonzero(np.diff(trace.down, prepend=False))
    run, start, end = changes.run[turns[::2]], changes.time[turns[::2]], changes.time[turns[1::2]]
    # One outage that begins at the very moment another ends is the same outage.
    joined = np.flatnonzero((start[1:] == end[:-1]) & (run[1:] == run[:-1]))
    run, start, end = (
        np.delete(run, joined + 1),
        np.delete(start, joined + 1),
        np.delete(end, joined),
    )
    return Downtime(run, start, end, blame.astype(float).reshape(-1, size))


def _trace(gate: Gate, component: Ints, step: Ints) -> _Trace:
    own = step.copy()
    inner: list[tuple[Ints, _Trace]] = []
    for part in gate.parts:
        if isinstance(part, Gate):
            at = np.flatnonzero((component >= part.first) & (component < part.last))
            inner.append((at, _trace(part, component[at], step[at])))
            own[at] = np.diff(inner[-1][1].down.view(np.int8), prepend=np.int8(0))
    parts_down = np.cumsum(own, dtype=np.int16)
    return _Trace(step, parts_down, parts_down > len(gate.parts) - gate.k, inner)


def _share_out(trace: _Trace, amount: Floats) -> Floats:
    """For each change, a term such that a component's terms add up to its share of `amount`.

    `amount` is the downtime charged to this gate from each of its changes to the next. With C the
    running total of one part's share, an outage earns C at its end less C at its start.
    """
    total = np.zeros(len(amount) + 1)
    np.cumsum(amount / np.maximum(trace.parts_down, 1), out=total[1:])
    credit = total[:-1] * -trace.step
    for at, inner in trace.inner:
        credit[at] = _share_out(inner, np.diff(total[at], append=total[-1]) * inner.down)
    return credit
