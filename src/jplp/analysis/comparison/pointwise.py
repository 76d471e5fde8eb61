"""The log-likelihood by shift, for leave-one-out."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats, Ints, run_ends, run_starts
from jplp.analysis.comparison.psis import leave_one_out, log_mean_exp
from jplp.inference.likelihood.pointwise import ByShift
from jplp.models.binding import BoundModel
from jplp.models.parameters import Draws
from jplp.models.random.driver_intercept import Rule, log_marginal, rule_for
from jplp.models.random.shift_factors import Shifts

# A shift this influential (in Pareto k, or in effective parameters) is done again exactly.
_HIGH_K, _HIGH_INFLUENCE = 0.5, 0.25


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """For each observed shift: its number, log predictive density, influence and Pareto k."""

    shift: Ints
    elpd: Floats
    influence: Floats
    pareto_k: Floats


def _marginal(count: Floats, mean: Floats, draws: Draws, rule: Rule) -> Floats:
    """The terms of one driver's shifts that their effect enters, averaged over that effect."""
    with np.errstate(over="ignore"):
        if not draws.shift_sd.any():
            log_mean = np.log(np.maximum(mean.sum(axis=0, dtype=float), 1e-200))
            return log_marginal(count.sum(), log_mean, draws.spread, rule)
        shifts = Shifts(count, np.zeros(len(count), dtype=np.int64))
        nodes = shifts.nodes(
            mean.astype(float), 0 * draws.level, draws.spread, draws.shift_sd, rule
        )
        return np.asarray(nodes.log_marginal()[0] + shifts.constant(draws.shift_sd))


def by_shift(bound: BoundModel, draws: Draws) -> LeaveOneOut:
    """How well each shift is predicted from all the others, the same driver's included.

    Importance sampling fails where a shift says much about its driver, as a unit's only history
    does. For those shifts the driver effect is integrated out: the likelihood of the shift given
    the driver's others is a ratio of two quadratures, and only population parameters are weighted.
    """
    shifts, rule = ByShift(bound), rule_for(float(np.quantile(draws.spread, 0.99)))
    elpd, within, k = np.empty((3, len(shifts.shift)))
    for block in shifts.blocks(draws):
        some, value = block.shifts, shifts.log_likelihood(block, draws)
        within[some] = log_mean_exp(value)
        elpd[some], k[some] = leave_one_out(value)
        if bound.model.pooled or bound.model.varying:
            continue
        driver, count = shifts.driver[some], shifts.count[some]
        alone = run_starts(driver) & run_ends(driver)
        for j in np.flatnonzero(
            (k[some] > _HIGH_K) | (within[some] - elpd[some] > _HIGH_INFLUENCE) | alone
        ):
            own = np.flatnonzero(driver == driver[j])
            value = block.events[j] + _marginal(count[own], block.mean[own], draws, rule)
            if len(own := own[own != j]):
                value -= _marginal(count[own], block.mean[own], draws, rule)
            (elpd[some.start + j],), (k[some.start + j],) = leave_one_out(value[None])
    return LeaveOneOut(shifts.shift, elpd, within - elpd, k)
