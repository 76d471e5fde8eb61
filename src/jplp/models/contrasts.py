"""The rate ratios that describe a model, each as a contrast of its standardised parameters.

`jplp.effects` evaluates them on a fit's draws, and an exported program in `generated quantities`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Bools, Floats
from jplp.models.binding import BoundModel
from jplp.models.terms.base import Term
from jplp.models.terms.curves import THIN, round_values

#: The lengths of rest whose factors are given.
REST_HOURS = np.array([0.5, 1, 2, 4])
# Shifts that reach between these many hours are described by whole hours.
_ORDINARY = (4, 25)


class Contrast(NamedTuple):
    """Log rate ratios at some `values` of a variable, a row each:

        (β − 1) × log_time + matrix @ (the slopes of `term`).

    If it is `of_recoveries`, the `matrix` has rows of their design instead, and each ratio is that
    of a first recovery: κ, or q^(β − 1).
    """

    values: Sequence[Any] | Floats
    matrix: Floats
    term: Term | None = None
    log_time: Floats | None = None
    of_recoveries: bool = False


def driving_times(bound: BoundModel) -> tuple[Floats, float, float]:
    """Round times within the data, the one that is their reference, and the clock's units in one.

    For shifts of ordinary length they are the whole hours, over hour 2.
    """
    clock = bound.clock
    unit = 1 / clock.hours if clock.hours and clock.data.layout == "trips" else 1.0
    reach = float(np.quantile(clock.sample.time, 1 - THIN)) / unit
    if _ORDINARY[0] <= reach < _ORDINARY[1]:
        return np.arange(1.0, np.floor(reach) + 1), 2.0, unit
    times = round_values(0, reach)[1:]
    return times, float(times[min(1, len(times) - 1)]), unit


def baseline(bound: BoundModel, times: Floats) -> Contrast:
    """The log rate at some times on the driving clock, rests aside and up to a constant."""
    log_time = np.log(times / bound.clock.time)
    for term in bound.terms:
        if term.name == "driving_time" and (curve := term.curve(times)):
            return Contrast(times, curve.contrast, term, log_time)
    return Contrast(times, np.zeros((len(times), 0)), None, log_time)


def renews(bound: BoundModel, design: Floats) -> Bools:
    """For each row of a design, whether its q is held at 0.

    Such a recovery takes the age to 0, where a power law's rate is 0 or infinite. So it has no rate
    ratio to estimate.
    """
    rows = [bound.table.rows[j] for j in bound.table.places("recovery")]
    if not bound.recovery.changes_age:
        return np.zeros(len(design), dtype=bool)
    kinds = len(bound.recoveries.levels)
    return np.asarray(design[:, :kinds] @ [row.held != 0 for row in rows[:kinds]] == 0)


def _of_recoveries(bound: BoundModel, values: Sequence[Any], design: Floats) -> Contrast:
    kept = np.flatnonzero(~renews(bound, design)).tolist()
    return Contrast([values[j] for j in kept], design[kept], of_recoveries=True)


def contrasts(bound: BoundModel) -> dict[str, Contrast]:
    """The rows of `jplp.effects`, by term and in its order."""
    times, reference, unit = driving_times(bound)
    _, matrix, curved, log_time, _ = baseline(bound, np.append(times, reference) * unit)
    assert log_time is not None
    over_time = Contrast(times, matrix[:-1] - matrix[-1], curved, log_time[:-1] - log_time[-1])
    curves = {
        term.name: Contrast(curve.values, curve.contrast, term)
        for term in bound.terms
        if term.name != "driving_time" and (curve := term.curve())
    }
    by_term = {"driving_time": over_time}
    if "time_of_day" in curves:
        by_term["time_of_day"] = curves.pop("time_of_day")
    recoveries, width = bound.recoveries, len(bound.recoveries.parameters)
    if bound.at == "rests" and bound.data.layout == "trips":
        design = recoveries.typical(bound.clock, REST_HOURS)
        by_term["rest_length"] = _of_recoveries(bound, list(REST_HOURS), design)
    if width and (len(recoveries.levels) > 1 or "rest_length" not in by_term):
        levels = [level or "each" for level in recoveries.levels]
        by_term["recovery"] = _of_recoveries(bound, levels, np.eye(width)[: len(levels)])
    return {term: each for term, each in (by_term | curves).items() if len(each.values)}
