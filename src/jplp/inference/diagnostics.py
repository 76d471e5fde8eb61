"""Convergence diagnostics, after Vehtari et al. (2021), Bayesian Analysis 16, 667-718.

They are ArviZ's numbers, and tested against it. They are computed here because every fit needs
them, also in workers, and importing ArviZ takes longer than most fits.
"""

import math
from functools import lru_cache

import numpy as np

from jplp._arrays import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
# Chains shorter than this would often fail those limits even if their draws were independent.
_SHORT = 400
# The Pareto k of a tail that cannot be fitted.
_HOPELESS = 9


def _split(draws: Floats) -> Floats:
    """Each chain's halves, as chains of their own."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


@lru_cache(maxsize=4)
def _normal_scores(size: int) -> Floats:
    """Blom's normal score of the ranks 1, 1.5, 2, ... among `size`."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25)))


def _normalised(draws: Floats) -> Floats:
    """The normal scores of the draws' ranks over all chains. Ties share their mean rank."""
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    return _normal_scores(draws.size)[2 * np.cumsum(ties) - ties - 1][which].reshape(draws.shape)


def _ess(chains: Floats) -> float:
    """The effective sample size by Geyer's initial monotone sequence."""
    n = chains.shape[1]
    if np.ptp(chains) == 0:
        return float("nan")
    means = chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(chains - means, 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    rho[0] = 1
    count = max((n - 1) // 2, 1)
    pairs = rho[0 : 2 * count : 2] + rho[1 : 2 * count : 2]
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else count - 1
    tau = -1 + 2 * np.minimum.accumulate(pairs[:stop]).sum() + max(rho[2 * stop], 0)
    return float(chains.size / max(tau, 1 / np.log10(chains.size)))


def _r_hat(chains: Floats) -> float:
    """The square root of the pooled variance over the variance within chains."""
    n = chains.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        between = chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between + (n - 1) / n))


def ess_bulk(draws: Floats) -> float:
    """The effective size of draws shaped (chains, draws), for the centre of their distribution."""
    return _ess(_normalised(_split(draws)))


def ess_tail(draws: Floats) -> float:
    """The smaller effective size of the 5% and 95% quantiles."""
    return float(np.min([_ess(_split(draws <= q) * 1.0) for q in np.quantile(draws, [0.05, 0.95])]))


def r_hat(draws: Floats) -> float:
    """Rank-normalised split R-hat: the worse of those for location and for scale."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return float(np.max([_r_hat(_normalised(halves)), _r_hat(_normalised(folded))]))


def agree(z: Floats) -> bool:
    """Whether chains shaped (chains, draws, coordinates) pass R-hat and ESS with room to spare.

    Short chains always pass.
    """
    limit, least = 1 + 0.8 * (MAX_R_HAT - 1), min(1.2 * MIN_ESS, z[..., 0].size / 4)
    return z.shape[1] < _SHORT or all(
        r_hat(each) < limit and ess_tail(each) > least for each in np.moveaxis(z, 2, 0)
    )


def pareto_k(weight: Floats) -> float:
    """The shape of the tail of importance weights (Vehtari et al. 2024, JMLR 25, 1-58)."""
    tail = np.sort(weight)[-min(int(3 * math.sqrt(len(weight))), len(weight) // 5) - 1 :]
    with np.errstate(all="ignore"):
        return float(
            np.nan_to_num(
                fit_pareto(tail[None, 1:] - tail[0])[0][0], nan=_HOPELESS, posinf=_HOPELESS
            )
        )


def fit_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """The shape and scale of a generalised Pareto distribution, for each sorted row.

    This is the estimator of Zhang and Stephens (2009, Technometrics 51, 316-325).
    """
    n = excess.shape[1]
    points = 30 + int(math.sqrt(n))
    spread = (1 - np.sqrt(points / (np.arange(points) + 0.5))).astype(excess.dtype)
    grid = 1 / excess[:, -1:] + spread / (3 * excess[:, [int(n / 4 + 0.5) - 1]])
    terms = -grid[:, :, None] * excess[:, None, :]
    shape = np.log1p(terms, out=terms) @ np.full(n, 1 / n, dtype=excess.dtype)
    profile = np.nan_to_num(n * (np.log(-grid / shape) - shape), nan=-np.inf)
    support = np.exp(profile - profile.max(axis=1, keepdims=True))
    best = (grid * support).sum(axis=1) / support.sum(axis=1)
    k = np.log1p(-best[:, None] * excess).mean(axis=1)
    # As in ArviZ, ten imagined draws pull the shape towards 0.5.
    return (n * k + 5) / (n + 10), -k / best
