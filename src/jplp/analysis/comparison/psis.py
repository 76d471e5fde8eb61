"""Pareto-smoothed importance sampling for leave-one-out, for many shifts at once.

The method is that of Vehtari et al. (2017), Statistics and Computing 27(5). The numbers are
ArviZ's, and tested against it; it takes one shift at a time, which is too slow for a fleet.
"""

import math

import numpy as np

from jplp._arrays import Floats
from jplp.inference.diagnostics import fit_pareto

# Weights count as nearly equal while the largest is under this multiple of their mean.
_EVEN = 1.5


def reliable_k(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return min(1 - 1 / math.log10(draws), 0.7)


def log_mean_exp(values: Floats) -> Floats:
    """The log of each row's mean exponential."""
    top = values.max(axis=1)
    return np.asarray(top + np.log(np.exp(values - top[:, None]).mean(axis=1).astype(float)))


def leave_one_out(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Each row's leave-one-out log predictive density and Pareto k. Columns are draws.

    Nearly equal weights, as those of most shifts without events are, have no tail worth fitting.
    They are used as they are, and their k is NaN.
    """
    least = log_likelihood.min(axis=1)
    weight = least[:, None] - log_likelihood
    mean = np.exp(weight, out=weight).mean(axis=1).astype(float)
    log_ratio, k = -np.log(mean), np.full(len(mean), np.nan)
    if (uneven := mean < 1 / _EVEN).any():
        log_ratio[uneven], k[uneven] = _smoothed(weight[uneven])
    return least + log_ratio, k


def _smoothed(weight: Floats) -> tuple[Floats, Floats]:
    """The log of the weighted mean of 1 / weight, with the tail of the weights smoothed; and k."""
    draws = weight.shape[1]
    size = min(int(3 * math.sqrt(draws)), draws // 5)  # of the tail
    weight.partition(draws - size - 1, axis=1)
    body, tail = weight[:, : draws - size], np.sort(weight[:, draws - size :], axis=1)
    cutoff = body[:, -1:]
    with np.errstate(all="ignore"):
        k, scale = fit_pareto(tail - cutoff)
        log_survival = np.log1p(-(np.arange(size) + 0.5) / size).astype(weight.dtype)
        smooth = cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * log_survival)
        failed = ~np.isfinite(smooth.sum(axis=1))
        smooth = np.where(failed[:, None], tail, np.minimum(smooth, 1))
        # Outside the tail, weight times likelihood is the same for every draw.
        above = draws - size + np.where(tail > 0, smooth / tail, 1).sum(axis=1, dtype=float)
    below = body.sum(axis=1) + smooth.sum(axis=1, dtype=float)
    # No tail can be fitted if the largest weights are all alike (harmless), or nearly all zero.
    k = np.where(failed, np.where(cutoff[:, 0] > 0.5, 0, np.inf), k)
    return np.log(above / below), k
