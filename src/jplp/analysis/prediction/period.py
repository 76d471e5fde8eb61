"""`expected_failures`: how many failures a fleet of units will have in the coming period."""

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Ints, Seed
from jplp.analysis.parameters import LEVEL, AnyFit, at_level, generator, interval, plausible
from jplp.analysis.prediction.next_failures import check_outlook, state_at_end
from jplp.analysis.prediction.unit_draws import recoveries_of
from jplp.errors import InputError
from jplp.inference.result import MleFit, bound_model
from jplp.processes.arguments import positive, tails
from jplp.processes.units import mean_failures

FLEET = "(all)"
# The draws that are used, and the simulated paths in all. Each unit and draw has from 4 to 64.
_DRAWS, _PATHS, _RUNS = 512, 1_000_000, (4, 64)


def with_centre(fit: AnyFit, size: int) -> tuple[Ints, slice]:
    """Which `plausible` draws to simulate, and over which of those a value is the mean.

    An estimate is repeated, after the others, so that its simulation error is as small as theirs.
    """
    if isinstance(fit, MleFit):
        return np.append(np.arange(size), np.zeros(size // 4, dtype=np.int64)), slice(size, None)
    return np.arange(size), slice(size)


def expected_failures(
    fit: AnyFit, period: float, *, seed: Seed = None, level: float = LEVEL
) -> pd.DataFrame:
    """The failures in the next `period`, with every unit running on from the end of its record.

    Each keeps its last covariates. Kinds of repair keep their shares, and nothing planned is done.

    Parameters
    ----------
    fit : Fit or MleFit
        A fit of unit histories.
    period : float
        Each unit's further running time, in the unit of the data.
    seed : int, optional
        By default the fit's own.
    level : float
        The level of the intervals.

    Returns
    -------
    DataFrame
        A row for the fleet, whose `unit` is "(all)", and then one for each unit. `expected` is the
        mean number, with its interval in `expected_lower` and `expected_upper`. `failures` is
        the median of the number that will happen, and `failures_lower` to `failures_upper` holds
        that with a chance of `level` or more: it is the range to stock spares for.
    """
    period = positive(period, "period")
    check_outlook(fit)
    return expected_failures_table(fit, period, seed, level)


def expected_failures_table(fit: AnyFit, period: float, seed: Seed, level: float) -> pd.DataFrame:
    """The table of `expected_failures`, for a fit that has passed `check_outlook`."""
    period = positive(period, "period")
    draws, bound, rng = plausible(fit, _DRAWS), bound_model(fit), generator(fit, seed)
    state, repairs = state_at_end(bound, draws), recoveries_of(bound, draws)[0]
    if repairs and repairs.effect.jump.max() > 1:
        raise InputError(
            "This fit allows a kappa above 1, so failures can run away and their expected count is "
            "infinite. Predict without --period for the ages of the next ones, or on SCHEDULES for "
            "a new unit's count and its chance of running away."
        )
    (rows, centre), units = with_centre(fit, len(draws)), len(state.end)
    runs = int(np.clip(_PATHS / len(rows) / units, *_RUNS))

    def summary(mean: Floats, count: Floats) -> Floats:
        drawn = count[: len(draws)].swapaxes(1, 2).reshape(-1, count.shape[1])
        ends = np.quantile(drawn, [0.5, *tails(level)], axis=0, method="inverted_cdf")
        return np.array(
            [mean[centre].mean(axis=0), *interval(mean[: len(draws)], level)[1:], *ends]
        ).T

    means, counts, by_unit = np.zeros((len(rows), 1)), np.zeros((len(rows), 1, runs)), []
    step = max(1, _PATHS // len(rows) // runs)
    for some in np.split(np.arange(units), range(step, units, step)):
        which = np.meshgrid(rows, some, np.arange(runs), indexing="ij")
        going = state.units(which[0].ravel(), which[1].ravel())
        count, integral = going.advance(period, repairs, rng).reshape(2, *which[0].shape)
        by_unit.append(summary(mean := mean_failures(count, integral), count))
        means += mean.sum(axis=1, keepdims=True)
        counts += count.sum(axis=1, keepdims=True)
    names = [name + end for name in ("expected", "failures") for end in ("", "_lower", "_upper")]
    table = pd.DataFrame(np.vstack([summary(means, counts), *by_unit]), columns=names)
    table.insert(0, "unit", [FLEET, *fit.data.drivers])
    return at_level(table.astype(dict.fromkeys(names[3:], np.int64)), level)
