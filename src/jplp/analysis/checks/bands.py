"""Bands of the clock by which events are counted: time of day, time since a rest, rest length."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints, run_starts
from jplp.models.clock import Clock


class Bands(NamedTuple):
    """`band` takes events' rows and times. It gives an index of `labels`, or one past them."""

    labels: list[str]
    band: Callable[[Ints, Floats], Ints]


def labelled(edges: Floats) -> list[str]:
    """The names of the bands from 0 that some edges make."""
    walls = [f"{edge:,.10g}" for edge in (0, *edges)]
    return [*map("–".join, pairwise(walls)), f"{walls[-1]}+"]


def _rounded(values: Floats) -> Floats:
    return np.unique([float(f"{value:.2g}") for value in values if value > 0])


def bands(clock: Clock) -> dict[str, Bands]:
    """Those that a schedule of trips has."""
    line, found = clock.inside.timeline, {}
    if clock.data.layout != "trips":
        return {}
    if not clock.lacks("time_of_day"):
        found["time_of_day"] = Bands(
            [f"{hour}–{hour + 3}" for hour in range(0, 24, 3)],
            lambda row, time: (clock.variable("time_of_day", row, time) // 3).astype(np.int64) % 8,
        )
    if not clock.opens_trip.any():
        return found
    reach = np.quantile(clock.sample.variable("since_rest"), 0.95)
    since = (
        np.array([0.25, 0.5, 1, 2, 3, 4, 6])
        if clock.hours
        else _rounded(reach * np.array([0.05, 0.15, 0.3, 0.6]))
    )
    since = since[since < reach]
    found["since_rest"] = Bands(
        labelled(since),
        lambda row, time: np.searchsorted(since, clock.variable("since_rest", row, time)),
    )
    if not clock.lacks("rest_length"):
        # A rest acts on all the driving after it, so every rest so far counts.
        total = np.cumsum(np.where(clock.opens_trip, clock.wall.pause, 0))
        total -= total[run_starts(line.shift)][line.shift]
        rested = line.trip > 0
        mean = total / np.maximum(line.trip, 1)
        lengths = _rounded(np.quantile(mean[rested], [0.25, 0.5, 0.75]))
        lengths = lengths[
            (lengths > mean[rested].min() + 1e-9) & (lengths < mean[rested].max() - 1e-9)
        ]
        of_row = np.where(rested, np.searchsorted(lengths, mean), len(lengths) + 1)
        found["rest_length"] = Bands(labelled(lengths), lambda row, _: of_row[row])
    return found
