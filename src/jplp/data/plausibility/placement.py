"""Do the events sit in the trips: for the fleet, and for each type, driver and period?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jplp._arrays import Bools, Ints
from jplp.data.files.stamps import stamp_text
from jplp.data.files.table import Table
from jplp.data.options import HOUR, Options
from jplp.data.plausibility.doubt import Doubt, beyond_chance, surprise
from jplp.data.plausibility.ids import unmatched
from jplp.data.plausibility.offsets import DAY, StampedRows, best_offset
from jplp.data.problems import counted, listing, quoted

#: Sound exports lose up to this share of their events, at the edges of trips and in yards.
USUAL = 0.02
#: More than this share is a doubt, even without a pattern.
MANY = 0.05
_PERIODS = 40
_DESCRIBED = 5
_OUTSIDE = "outside every trip or period of observation"


@dataclass(frozen=True)
class Placement:
    """Events at the positions `at` of their table, and whether each is outside observation."""

    table: Table
    at: Ints
    outside: Bools
    #: Each event's id, as a code of `ids`.
    code: Ints
    ids: list[str]
    #: The ids that have trips, and the name of their table.
    known: list[str]
    source: str
    #: What to check in this layout if no cause shows.
    advice: str
    stamps: StampedRows | None = None


@dataclass(frozen=True)
class _Loss:
    """Some events of which too many are outside, and the likely cause."""

    which: Bools
    whose: str
    cause: str
    sure: bool = False
    drivers: Sequence[str] = ()


def lost_events(events: Placement) -> Iterator[Doubt]:
    """Each rule sees the events that those before it left unexplained."""
    if not events.outside.any():
        return
    losses: list[_Loss] = []
    left = np.ones(len(events.at), dtype=bool)
    for rule in (_of_unknown_ids, _of_the_fleet, _of_types, _of_drivers, _of_a_period, _scattered):
        if (left & events.outside).any():
            losses += rule(events, left)
            for loss in losses:
                left = left & ~loss.which
    limit = events.table.options.max_outside
    if events.outside.mean() > limit:
        everything = np.ones_like(left)
        main = max(losses, key=lambda loss: events.outside[loss.which].sum(), default=None)
        cause = main.cause if main else _cause(events, everything)
        if main and main.whose.startswith(" of"):
            cause = f" Many are those{main.whose}.{cause}"
        cause += f" If they should be left out, raise --max-outside from {limit:g}."
        drivers = [name for loss in losses for name in loss.drivers]
        losses = [_Loss(everything, "", cause, True, drivers)]
    elif limit > Options.max_outside:  # That, too, is the user's word to go on.
        losses = [replace(loss, sure=False) for loss in losses]
    for loss in losses:
        lost = loss.which & events.outside
        yield Doubt(
            f"{events.table.where(events.at[lost])}: {lost.sum():,} of "
            f"{counted(loss.which.sum(), 'event')}{loss.whose} fall {_OUTSIDE}.{loss.cause}",
            loss.sure,
            loss.drivers,
        )


def _cause(events: Placement, which: Bools) -> str:
    if events.stamps is None:
        return events.advice
    if offset := best_offset(events.stamps, which):
        return str(offset)
    # Those outside could be moved into trips by many a small shift, so only a far one tells.
    offset = best_offset(events.stamps, which & events.outside)
    return str(offset if offset and abs(offset.minutes) > 360 * DAY else events.advice)


def _incidents(events: Placement, left: Bools) -> Ints:
    """The events that count as evidence. A driver's burst within an hour counts once."""
    at = np.flatnonzero(left)
    if events.stamps is None:
        return at
    keys = {"id": events.code, "out": events.outside, "hour": events.stamps.event_time // HOUR}
    at = at[np.argsort(events.stamps.event_time[at], kind="stable")]
    return at[~pd.DataFrame(keys).iloc[at].duplicated().to_numpy()]


def _of_unknown_ids(events: Placement, left: Bools) -> Iterator[_Loss]:
    known = set(events.known)
    absent = [code for code in np.unique(events.code[left]) if events.ids[code] not in known]
    if absent:
        names = [events.ids[code] for code in absent]
        cause, meant = unmatched(names, events.known, events.source)
        # An id that resembles none may still be that of a driver who is left without events.
        idle = known.difference(events.ids)
        drivers = meant or (sorted(idle) if len(idle) <= len(absent) else [])
        yield _Loss(np.isin(events.code, absent), " with an unknown id", cause, drivers=drivers)


def _of_the_fleet(events: Placement, left: Bools) -> Iterator[_Loss]:
    if events.stamps and events.outside[left].mean() > USUAL:
        offset = best_offset(events.stamps, left)
        large = bool(offset and abs(offset.minutes) >= 15)
        if offset and (offset.evident or (large and events.outside[left].sum() >= 3)):
            yield _Loss(left, "", str(offset), sure=large and offset.evident)


def _losing(events: Placement, left: Bools, code: Ints) -> Ints:
    """The groups that lose more of their events than the others do, the most evident first."""
    at = _incidents(events, left)
    tries = np.bincount(code[at])
    lost = np.bincount(code[at], events.outside[at])
    others = np.maximum((lost.sum() - lost + 1) / (len(at) - tries + 2), USUAL)
    evidence = np.where(lost > tries * np.maximum(others, MANY), surprise(lost, tries, others), 0)
    found = np.flatnonzero(beyond_chance(evidence, np.count_nonzero(tries)) & (tries < len(at)))
    return found[np.argsort(-evidence[found], kind="stable")]


def _of_types(events: Placement, left: Bools) -> Iterator[_Loss]:
    """Each type of event may come from a device of its own, with its own clock."""
    if header := replace(events.table, taken=set()).find("event_type"):
        codes, types = events.table.labels(header)
        code, types = codes[events.at] + 1, ["", *types]
        for kind in _losing(events, left, code)[:_DESCRIBED]:
            which = left & (code == kind)
            yield _Loss(which, f" of type {quoted(types[kind])}", _cause(events, which))


def _of_drivers(events: Placement, left: Bools) -> Iterator[_Loss]:
    found = _losing(events, left, events.code)
    for group in (*found[:_DESCRIBED, None], found[_DESCRIBED:]):
        if names := [events.ids[code] for code in group]:
            which = left & np.isin(events.code, group)
            whose = f" of {listing(map(quoted, names), len(names))}"
            yield _Loss(which, whose, _cause(events, which), drivers=names)


def _of_a_period(events: Placement, left: Bools) -> Iterator[_Loss]:
    """Scan the runs of some blocks of events for the one that most differs from the rest."""
    if events.stamps is None:
        return
    at = _incidents(events, left)
    outside, time = events.outside[at], events.stamps.event_time
    edges = np.unique(np.linspace(0, len(at), _PERIODS + 1).astype(int))
    low, high = (edges[side] for side in np.triu_indices(len(edges), 1))
    before = np.append(0, np.cumsum(outside))
    lost, tries, share = before[high] - before[low], high - low, outside.mean()
    evidence = surprise(lost, tries, share)
    evidence += surprise(before[-1] - lost, len(at) - tries, share)
    evidence[lost <= tries * max(share, MANY)] = 0
    best = int(evidence.argmax())
    if beyond_chance(evidence[best], len(low)):
        first, last = time[at[low[best] : high[best]][outside[low[best] : high[best]]][[0, -1]]]
        which = left & (time >= first) & (time <= last)
        offset = best_offset(events.stamps, which)
        dates = " to ".join(text[:10] for text in stamp_text(np.array([first, last])))
        cause = str(offset or events.advice)
        if offset and abs(offset.minutes) == 60:
            cause += " One file may follow daylight saving time, and the other not."
        sure = bool(offset and offset.evident and 15 <= abs(offset.minutes) <= 900)
        yield _Loss(which, f" from {dates}", cause, sure)


def _scattered(events: Placement, left: Bools) -> Iterator[_Loss]:
    """Too many are outside, as when part of the fleet is in another zone."""
    outside = events.outside[_incidents(events, left)]
    evidence = surprise(outside.sum(), len(outside), MANY)
    if outside.mean() > MANY and beyond_chance(evidence, alarms=1e-2):
        codes = np.unique(events.code[left & events.outside])
        offset = events.stamps and best_offset(events.stamps, left & np.isin(events.code, codes))
        if offset and offset.evident:
            cause = f" They belong to {counted(len(codes), 'driver')}.{offset}"
            yield _Loss(left, "", cause, drivers=[events.ids[code] for code in codes])
        else:
            yield _Loss(left, "", f" That is more than a sound export loses.{events.advice}")
