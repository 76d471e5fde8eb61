"""Bands of the clock by which events are counted, and the time observed in each."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints, run_starts
from jplp.data.dataset import Data, contents
from jplp.models.clock import Clock

_DAY_BANDS, _DAY_BAND = 8, 3


class Bands(NamedTuple):
    """`band` takes events' rows and times. It gives an index of `labels`, or one past them."""

    labels: list[str]
    band: Callable[[Ints, Floats], Ints]
    #: The time observed in each band, and the variable's mean over that time.
    exposure: Floats
    middle: Floats


def time_edges(data: Data, bands: int = 14) -> Floats:
    """Round times that cut all but the longest shifts into at most `bands` bands."""
    reach = float(np.quantile(contents(data).timeline.shift_ends, 0.95))
    steps = 10.0 ** np.floor(np.log10(reach / bands)) * np.array([1, 2, 5, 10])
    step = steps[steps * bands >= reach * 0.99][0]
    return np.asarray(step * np.arange(1, max(2, round(reach / step))))


def _labelled(edges: Floats) -> list[str]:
    """The names of the bands from 0 that some edges make."""
    walls = [f"{edge:,.10g}" for edge in (0, *edges)]
    return [*map("–".join, pairwise(walls)), f"{walls[-1]}+"]


def _rounded(values: Floats) -> Floats:
    return np.unique([float(f"{value:.2g}") for value in values if value > 0])


def _spent(start: Floats, length: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The length of some intervals that lies in each band, and its mean position."""
    sums, size = np.zeros((2, len(edges) + 1)), len(edges) + 1
    for sign, ends in ((1, start + length), (-1, start)):
        band = np.searchsorted(edges, ends)
        beyond = len(ends) - np.cumsum(np.bincount(band, minlength=size))
        for power in (1, 2):
            # The sum of min(end, edge) ** power, whose differences are the integrals over bands.
            below = np.cumsum(np.bincount(band, ends**power, size))
            below += beyond * np.append(edges, 0) ** power
            sums[power - 1] += sign * np.diff(below, prepend=0) / power
    exposure = np.where(sums[0] > 1e-9 * sums[0].sum(), sums[0], 0)
    return exposure, sums[1] / np.where(exposure, exposure, np.nan)


def bands(clock: Clock) -> dict[str, Bands]:
    """Those that a schedule has: driving time, time of day, time since a rest and rest length."""
    line, edges = clock.inside.timeline, time_edges(clock.data)
    every, length = np.arange(len(line.end)), (line.end - line.start) * line.observed
    spent = _spent(line.start, length, edges)
    found = {"time": Bands(_labelled(edges), lambda _, time: np.searchsorted(edges, time), *spent)}
    if clock.data.layout != "trips":
        return found
    hours = clock.wall.hours
    if not clock.lacks("time_of_day"):
        began, walls = clock.variable("time_of_day", every, line.start), np.arange(0, 24, _DAY_BAND)
        # Each whole day adds alike to every band, and what is left of a row ends by the next day.
        days, left = np.divmod(length * hours, 24)
        within = _spent(began, left, np.arange(_DAY_BAND, 48.0, _DAY_BAND))[0]
        found["time_of_day"] = Bands(
            [f"{hour}–{hour + _DAY_BAND}" for hour in walls],
            lambda row, time: (
                (clock.variable("time_of_day", row, time) // _DAY_BAND).astype(int) % _DAY_BANDS
            ),
            (within.reshape(2, -1).sum(axis=0) + days.sum() * _DAY_BAND) / hours,
            walls + _DAY_BAND / 2,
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
    within, middle = _spent(clock.variable("since_rest", every, line.start), length * hours, since)
    found["since_rest"] = Bands(
        _labelled(since),
        lambda row, time: np.searchsorted(since, clock.variable("since_rest", row, time)),
        within / hours,
        middle,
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
        sums = (
            np.bincount(of_row, each, len(lengths) + 2)[:-1] for each in (length, length * mean)
        )
        within, moment = (each.astype(float) for each in sums)
        middle = moment / np.where(within, within, np.nan)
        found["rest_length"] = Bands(_labelled(lengths), lambda row, _: of_row[row], within, middle)
    return found
