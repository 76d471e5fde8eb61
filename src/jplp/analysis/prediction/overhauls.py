"""A new unit's expected failures over a horizon, against how often it is overhauled."""

import numpy as np
from scipy.special import ndtri

from jplp._arrays import Floats, Ints
from jplp.analysis.prediction.unit_draws import UnitDraws
from jplp.processes.recoveries import Effect
from jplp.processes.units import mean_failures

#: The numbers of equal cycles into which a horizon is cut. One cycle has no overhaul.
CYCLES = np.unique(np.rint(2 ** np.arange(0, 10.1, 0.5))).astype(np.int64)
# Failures and overhauls that are simulated for one number of cycles, roughly.
_STEPS = 1_000_000


def failures_in(
    horizon: float,
    cycles: int,
    draws: UnitDraws,
    overhaul: Effect | None,
    which: Ints,
    rng: np.random.Generator,
    about: float = 0,
) -> Floats:
    """The expected failures under each of the draws `which`, with an overhaul between the cycles.

    It is exact if a failure changes nothing, and otherwise simulated. `about` is a guess at the
    answer, which sets the number of runs.
    """
    runs = int(np.clip(_STEPS / len(which) / (cycles + about), 4, 64)) if draws.repairs else 1
    rows = np.repeat(which, runs)
    if draws.repairs:
        scores = ndtri((np.arange(len(rows)) % runs + rng.random(len(rows))) / runs)
    else:
        # The count is then lognormal over new units, and this score gives its mean.
        scores = -(draws.beta * draws.sigma)[rows] / 2
    units, total = draws.new(rows, scores), np.zeros((2, len(rows)))
    effect = overhaul and overhaul.pick(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(cycles):
            total += units.advance(horizon / cycles, draws.repairs, rng)
            units.recover(effect)
    count, integral = np.nan_to_num(total, nan=1e100).clip(0, 1e100).reshape(2, len(which), runs)
    return np.maximum(mean_failures(count, integral), 1e-100)
