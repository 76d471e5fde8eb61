"""The simultaneous ECDF test of Säilynoja, Bürkner and Vehtari (2022), for ranks 0 to `CELLS` − 1.

Among n uniform ranks, the count below each value is binomial. The statistic is the smallest
two-sided tail probability of these counts, so that the test rejects just when the ECDF leaves a
band. The chance of leaving a band is computed exactly, not by simulation.
"""

from functools import lru_cache

import numpy as np
from scipy.special import bdtr, bdtrc, gammaln

from jplp._arrays import Floats, Ints

CELLS = 100
#: Where the ECDF is looked at. At 1 it has no freedom.
GRID = np.arange(1, CELLS) / CELLS
# Tail probabilities that are equal by symmetry can differ in their last digits.
_ROUNDING = 1 + 1e-9


def counts_below(ranks: Ints) -> Ints:
    """How many ranks are in the first cell, the first two, and so on: a count for each of GRID."""
    return np.cumsum(np.bincount(ranks, minlength=CELLS))[:-1]


def _tails(counts: Ints, n: int) -> tuple[Floats, Floats]:
    return 2 * bdtr(counts, n, GRID), 2 * bdtrc(counts - 1, n, GRID)


def _limits(n: int, level: float) -> tuple[Ints, Ints]:
    """The least and greatest counts whose tail probabilities are above `level`."""
    low, high = np.zeros(len(GRID), dtype=np.int64), np.full(len(GRID), n)
    while np.any(low < high):
        middle = (low + high) // 2
        inside = _tails(middle, n)[0] > level * _ROUNDING
        low, high = (
            np.where(inside, low, np.minimum(middle + 1, high)),
            np.where(inside, middle, high),
        )
    return low, n - low[::-1]


def _chance_outside(n: int, lower: Ints, upper: Ints) -> float:
    """The chance that a count leaves its limits.

    The cells' counts are independent Poisson counts given their total, so the chance of staying
    inside is a chain of convolutions, each cut to the limits.
    """
    if np.any(lower > upper):
        return 1.0

    def poisson(k: Ints, mean: float) -> Floats:
        return np.asarray(np.exp(k * np.log(mean) - mean - gammaln(k + 1)))

    lower, upper = np.append(lower, n), np.append(upper, n)
    step = poisson(np.arange(np.max(upper - np.append(0, lower[:-1])) + 1), n / CELLS)
    mass, first = np.ones(1), 0
    for low, high in zip(lower, upper, strict=True):
        mass, first = np.convolve(mass, step)[low - first : high - first + 1], int(low)
    return float(1 - mass[0] / poisson(np.array(n), n))


def p_value(ranks: Ints) -> float:
    """The chance that uniform ranks stray as far from uniform as these do."""
    n = len(ranks)
    level = float(np.min(_tails(counts_below(ranks), n)))
    # The subtraction loses small chances, and there the sum over the grid is a close upper bound.
    if level < 1e-10:
        return level * len(GRID)
    return min(max(_chance_outside(n, *_limits(n, level)), level / 2), 1.0)


@lru_cache(maxsize=8)
def band(n: int, alpha: float) -> tuple[Ints, Ints]:
    """The narrowest limits on `counts_below` that uniform ranks leave with a chance ≤ `alpha`."""
    low, high = np.log(alpha / CELLS), np.log(min(2 * alpha, 1))
    for _ in range(30):
        middle = (low + high) / 2
        if _chance_outside(n, *_limits(n, np.exp(middle))) <= alpha:
            low = middle
        else:
            high = middle
    return _limits(n, np.exp(low))


def shape(ranks: Ints) -> str:
    """How ranks depart from uniform: "low", "high", "ends", "middle" or "uneven".

    It goes by the first two Legendre components, which are standard normal for uniform ranks.
    """
    x = (2 * ranks + 1) / CELLS - 1
    slope, bend = np.sqrt([3 * len(x), 5 * len(x)]) * [np.mean(x), np.mean(1.5 * x**2 - 0.5)]
    if max(abs(slope), abs(bend)) < 2:
        return "uneven"
    # A pile at one end bends the histogram too, by up to 1.3 times as much as it slopes it.
    if 1.5 * abs(slope) > abs(bend):
        return "high" if slope > 0 else "low"
    return "ends" if bend > 0 else "middle"
