"""From the outages of components to those of the system, and who is to blame for them.

A failure or the end of a repair is one integer, a *change*: from the top, its run, its tick, a bit
that is set for a failure, and its component. Sorted changes are in order of run and time, with
repairs first at a tie. Every run ends with all its repairs, so counts need no restart between runs.
A *moment* is the run and tick of a change together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.systems.outages import COMPONENT_BITS, MAX_COMPONENTS, TIME_BITS, Outages
from jplp.systems.structure import Gate

_LOW_BITS = COMPONENT_BITS + 1


def changes_of(outages: Outages, which: slice = slice(None)) -> list[Ints]:
    """The failures, and the ends of repairs, of some of the outages."""
    whose = outages.run[which] << (TIME_BITS + _LOW_BITS)
    whose |= outages.component[which]
    failures, ends = outages.start[which] << _LOW_BITS, outages.end[which] << _LOW_BITS
    ends |= whose
    whose |= MAX_COMPONENTS
    failures |= whose
    return [failures, ends]


def in_order(changes: list[Ints]) -> tuple[Ints, Ints]:
    """Changes sorted, and the step of each: 1 for a failure and −1 for the end of a repair."""
    merged = np.concatenate(changes)
    merged.sort()
    return merged, (merged.astype(np.int16) >> (COMPONENT_BITS - 1) & 2) - 1


def run_and_tick(changes: Ints) -> tuple[Ints, Ints]:
    """When changes happen."""
    return changes >> (TIME_BITS + _LOW_BITS), changes >> _LOW_BITS & (2**TIME_BITS - 1)


@dataclass(frozen=True, eq=False)
class Downtime:
    """The system's outages by run and time; `blame[run, component]` shares out their ticks."""

    run: Ints
    start: Ints
    end: Ints
    blame: Floats


class _Trace(NamedTuple):
    """The changes of a gate's parts; after which of them it is down, and with how many parts."""

    gate: Gate
    changes: Ints
    step: Ints
    down: Ints
    parts_down: Ints
    inner: list["_Trace"]

    def turns(self) -> list[Ints]:
        """The changes at which the gate itself fails, and those at which it works again."""
        breaks = np.flatnonzero(np.diff(self.down, prepend=-2) > 1)
        last = self.down[np.roll(breaks - 1, -1)]
        return [self.changes[self.down[breaks]], self.changes[last + 1]]


class _Charges(NamedTuple):
    """Separate spans of moments, in order, and the share of the system's downtime in each."""

    start: Ints
    end: Ints
    share: Floats


def system_downtime(structure: Gate, outages: Outages) -> Downtime:
    """When the system is down.

    Each moment of that is split equally among the top gate's parts that are down, and a part that
    is a gate splits what it gets in the same way.
    """
    bounds = np.searchsorted(outages.component, np.arange(structure.last + 1))
    trace = _trace(structure, outages, bounds)
    blame = np.zeros((outages.runs, structure.last))
    _share_out(trace, None, blame)
    (run, start), (_, end) = map(run_and_tick, trace.turns())
    # One outage that begins at the very moment another ends is the same outage.
    joined = np.flatnonzero((start[1:] == end[:-1]) & (run[1:] == run[:-1]))
    if len(joined):
        run, start = np.delete(run, joined + 1), np.delete(start, joined + 1)
        end = np.delete(end, joined)
    return Downtime(run, start, end, blame)


def _trace(gate: Gate, outages: Outages, bounds: Ints) -> _Trace:
    changes: list[Ints] = []
    inner = []
    for part in gate.parts:
        if isinstance(part, Gate):
            inner.append(_trace(part, outages, bounds))
            changes += inner[-1].turns()
        else:
            changes += changes_of(outages, slice(bounds[part], bounds[part + 1]))
    merged, step = in_order(changes)
    parts_down = np.cumsum(step, dtype=np.int16)
    down = np.flatnonzero(parts_down > len(gate.parts) - gate.k)
    return _Trace(gate, merged, step, down, parts_down[down], inner)


def _share_out(trace: _Trace, given: _Charges | None, blame: Floats) -> None:
    """Fill in the columns of `blame` under a gate, from what its parent gives each part down."""
    gate, after = trace.gate, trace.down
    start, end = trace.changes[after] >> _LOW_BITS, trace.changes[after + 1] >> _LOW_BITS
    share = 1.0 / trace.parts_down
    if given is not None:
        own, theirs = _overlaps(start, end, given)
        after, share = after[own], share[own] * given.share[theirs]
        start = np.maximum(start[own], given.start[theirs])
        end = np.minimum(end[own], given.end[theirs])
    amount, (runs, size) = share * (end - start), (len(blame), gate.last - gate.first)
    if gate.k == 1:  # A parallel gate is down only when all its parts are.
        each = np.bincount(start >> TIME_BITS, amount, runs)[:, None]
    else:
        # With C the running total of one part's share, an outage earns C at its end less C at its
        # start. The changes of an inner gate land in its own columns, which it then overwrites.
        total = np.append(0.0, np.cumsum(-amount))
        credit = np.repeat(total, np.diff(after, prepend=-1, append=len(trace.changes) - 1))
        credit *= trace.step
        cell = trace.changes >> (TIME_BITS + _LOW_BITS)
        cell *= size
        cell += (trace.changes.astype(np.int16) & (MAX_COMPONENTS - 1)) - gate.first
        each = np.bincount(cell, credit, runs * size).reshape(runs, size)
    blame[:, gate.first : gate.last] = each
    for part in trace.inner:
        _share_out(part, _Charges(start, end, share), blame)


def _overlaps(start: Ints, end: Ints, other: _Charges) -> tuple[Ints, Ints]:
    """The indices of every pair of spans, one of each list, that overlap."""
    first = np.searchsorted(other.end, start, side="right")
    count = np.maximum(np.searchsorted(other.start, end) - first, 0)
    own = np.repeat(np.arange(len(start)), count)
    return own, np.arange(len(own)) + (first - np.cumsum(count) + count)[own]
