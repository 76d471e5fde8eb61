"""`effects`: what a fit says as rate ratios, which mean the same whatever the model's form."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jplp._arrays import Bools, Floats
from jplp.analysis.parameters import LEVEL, AnyFit, at_level, plausible, summarised
from jplp.inference.result import bound_model
from jplp.models.binding import BoundModel
from jplp.models.draws import Draws
from jplp.models.terms.curves import THIN, round_values

REST_HOURS = np.array([0.5, 1, 2, 4])


class Ratios(NamedTuple):
    """Some values of a term's variable, and the log rate ratio at each, shaped (draws, values)."""

    values: Sequence[float | str] | Floats
    log: Floats


def log_baseline(bound: BoundModel, draws: Draws, times: Floats) -> Floats:
    """The log rate at some times on the driving clock, rests aside and up to a constant."""
    total = np.outer(draws.beta - 1, np.log(times / bound.clock.time))
    for term in bound.terms:
        if term.name == "driving_time" and (curve := term.curve(times)):
            total += draws.slope[:, bound.slopes_of(term)] @ curve.contrast.T
    return total


def driving_times(bound: BoundModel) -> tuple[Floats, float, float]:
    """Round times within the data, the one that is their reference, and the clock's units in one.

    For shifts of ordinary length they are the whole hours, over hour 2.
    """
    clock = bound.clock
    unit = 1 / clock.hours if clock.hours and clock.data.layout == "trips" else 1.0
    reach = float(np.quantile(clock.sample.time, 1 - THIN)) / unit
    if 4 <= reach < 25:
        return np.arange(1.0, np.floor(reach) + 1), 2.0, unit
    times = round_values(0, reach)[1:]
    return times, float(times[min(1, len(times) - 1)]), unit


def log_recovery(bound: BoundModel, draws: Draws, design: Floats) -> Floats:
    """The log of the factor on the rate at a first recovery, for each row of a design.

    That is log κ, or in Kijima's models (β − 1) log q.
    """
    if not bound.recoveries.parameters:
        return np.zeros((len(draws), len(design)))
    effect = bound.recoveries.effect(draws.recovery, design)
    with np.errstate(divide="ignore", invalid="ignore"):
        younger = np.where(
            draws.beta[:, None] == 1, 0, (draws.beta[:, None] - 1) * np.log(effect.gain)
        )
    return np.asarray(np.log(effect.jump) + younger)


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


def _of_recoveries(
    bound: BoundModel, draws: Draws, values: Sequence[Any], design: Floats
) -> Ratios:
    kept = np.flatnonzero(~renews(bound, design))
    return Ratios([values[j] for j in kept.tolist()], log_recovery(bound, draws, design)[:, kept])


def ratios(bound: BoundModel, draws: Draws) -> dict[str, Ratios]:
    """The rows of `effects` by term, for some draws."""
    times, reference, unit = driving_times(bound)
    baseline = log_baseline(bound, draws, np.append(times, reference) * unit)
    by_term = {"driving_time": Ratios(times, baseline[:, :-1] - baseline[:, -1:])}
    others = {}
    for term in bound.terms:
        if term.name != "driving_time" and (curve := term.curve()):
            others[term.name] = Ratios(
                curve.values, draws.slope[:, bound.slopes_of(term)] @ curve.contrast.T
            )
    by_term |= {name: others.pop(name) for name in ("time_of_day",) if name in others}
    recoveries, width = bound.recoveries, len(bound.recoveries.parameters)
    if bound.at == "rests" and bound.data.layout == "trips":
        design = recoveries.typical(bound.clock, REST_HOURS)
        by_term["rest_length"] = _of_recoveries(bound, draws, list(REST_HOURS), design)
    if width and (len(recoveries.levels) > 1 or "rest_length" not in by_term):
        levels = [level or "each" for level in recoveries.levels]
        by_term["recovery"] = _of_recoveries(bound, draws, levels, np.eye(width)[: len(levels)])
    return {term: each for term, each in (by_term | others).items() if len(each.values)}


def effects(fit: AnyFit, *, level: float = LEVEL) -> pd.DataFrame:
    """The fit's effects as rate ratios, each with the others held still.

    Returns
    -------
    DataFrame
        `term` and `value`, the median `rate_ratio`, and its interval `lower` to `upper` at `level`.
        A maximum likelihood fit gives its estimate, and a confidence interval.

        - `driving_time`: at each whole hour over hour 2, rests aside. Where shifts are not some
          hours long, at round times over the second of them.
        - `time_of_day`: at each hour over the day's geometric mean, if the model has it.
        - `rest_length`: the factor of a rest of 0.5, 1, 2 and 4 hours. In Kijima's models, that of
          a shift's first rest. `recovery` is the same for each kind of repair. A recovery whose q
          is held at 0 has no row, since the rate at an age of 0 is 0 or infinite.
        - `covariates`: for a rise of 1. Any other curve is over its mean.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("jplp", jplp.Design(covariates={}), mu=1, seed=1)
    >>> table = effects(jplp.fit("jplp", data, seed=1)).set_index(["term", "value"])
    >>> float(table.loc[("driving_time", 2), "rate_ratio"])
    1.0
    """
    draws, bound, rows = plausible(fit), bound_model(fit), []
    for term, (points, log) in ratios(bound, draws).items():
        with np.errstate(over="ignore"):
            sizes = np.exp(summarised(fit, log, level))
        rows += [
            (term, x if isinstance(x, str) else float(x) + 0.0, *size)
            for x, size in zip(points, sizes.T, strict=True)
        ]
    columns = ["term", "value", "rate_ratio", "lower", "upper"]
    return at_level(pd.DataFrame(rows, columns=columns), level)
