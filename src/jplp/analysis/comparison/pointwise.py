"""The log-likelihood by shift, for leave-one-out; and in total, for power scaling."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats, Ints, run_starts
from jplp.analysis.comparison.psis import leave_one_out, log_mean_exp
from jplp.analysis.intensity import Intensity, Piece
from jplp.analysis.parameters import Parameters
from jplp.data.dataset import contents
from jplp.inference.driver_effects import log_marginal, rule_for
from jplp.models.model import Setting

# A shift this influential (in Pareto k, or in effective parameters) is done again exactly.
_HIGH_K, _HIGH_INFLUENCE = 0.5, 0.25


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """For each observed shift: its number, log predictive density, influence and Pareto k."""

    shift: Ints
    elpd: Floats
    influence: Floats
    pareto_k: Floats


def _add_by_driver(total: Floats, driver: Ints, piece: Piece) -> None:
    own = driver[piece.shifts]
    first = np.flatnonzero(run_starts(own))
    for index, rows in zip(own[first], np.split(piece.exposure, first[1:]), strict=True):
        total[index] += rows.sum(axis=0)


def _marginal(count: Floats, exposure: Floats, sets: Parameters) -> Floats:
    """A driver's terms in exposure, averaged over the driver effect. Columns are sets."""
    spread = sets.beta * sets.sigma
    rule = rule_for(float(np.quantile(spread, 0.99)))
    with np.errstate(over="ignore"):
        return log_marginal(count, np.log(np.maximum(exposure, 1e-200)), spread, rule)


def total_log_likelihood(setting: Setting, sets: Parameters) -> Floats:
    """The log-likelihood of each set, with driver effects integrated out."""
    intensity, drivers = Intensity(setting), len(setting.data.drivers)
    driver, total, exposure = intensity.shift_driver, np.zeros(len(sets)), np.zeros(sets.u.T.shape)
    for piece in intensity.pieces(sets.typical()):
        total += piece.events.sum(axis=0, dtype=float)
        _add_by_driver(exposure, driver, piece)
    if setting.model.pooled:
        return np.asarray(total - exposure.sum(axis=0))
    counts = np.bincount(driver, intensity.shift_events, drivers).astype(float)[:, None]
    for start in range(0, drivers, 32):
        some = slice(start, start + 32)
        total += _marginal(counts[some], exposure[some], sets).sum(axis=0)
    return total


def by_shift(setting: Setting, sets: Parameters) -> LeaveOneOut:
    """How well each shift is predicted from all the others, the same driver's included.

    Importance sampling fails where a shift says much about its driver, as a unit's only history
    does. For those shifts the driver effect is integrated out: the likelihood of the shift given
    the driver's others is a ratio of two quadratures, and only population parameters are weighted.
    """
    intensity, typical = Intensity(setting), sets.typical()
    driver, counts = intensity.shift_driver, intensity.shift_events
    elpd, within, k = np.empty((3, len(driver)))
    exposure = np.zeros(sets.u.T.shape)
    deviation = np.ascontiguousarray(sets.beta * (sets.mu - sets.u.T))
    ratio = np.exp(deviation)
    for piece in intensity.pieces(typical):
        own, kind = driver[piece.shifts], piece.events.dtype
        _add_by_driver(exposure, driver, piece)
        value = piece.events - piece.exposure * ratio[own].astype(kind, copy=False)
        busy = np.flatnonzero(counts[piece.shifts])
        value[busy] += counts[piece.shifts][busy, None] * deviation[own[busy]]
        within[piece.shifts] = log_mean_exp(value)
        elpd[piece.shifts], k[piece.shifts] = leave_one_out(value)

    if not setting.model.pooled:
        totals, shifts = np.bincount(driver, counts), np.bincount(driver)
        again = (k > _HIGH_K) | (within - elpd > _HIGH_INFLUENCE) | (shifts[driver] == 1)
        for index in np.flatnonzero(again):
            _, events, left_out = intensity.piece(typical, slice(index, index + 1))
            count, whole = totals[driver[index]], exposure[driver[index]]
            others = np.maximum(whole - left_out, 0) * (shifts[driver[index]] > 1)
            both = np.array([[count], [count - counts[index]]])
            full, rest = _marginal(both, np.vstack([others + left_out, others]), sets)
            (elpd[index],), (k[index],) = leave_one_out(events + full - rest)
    shift = contents(setting.data).timeline.shift[intensity.stretches.row[intensity.bounds[:-1]]]
    return LeaveOneOut(shift, elpd, within - elpd, k)
