"""Choosing the cheapest quadrature and exposure that are accurate, and checking them afterwards."""

from dataclasses import replace

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import EngineError
from jplp.inference import series
from jplp.inference.driver_effects import rule_for
from jplp.inference.engines.base import Chains
from jplp.inference.exposure import ClockPoints
from jplp.inference.modes import Bumps
from jplp.inference.posterior import Posterior

# The error allowed a series in one driver's log density (the quadrature has as much again), and in
# all drivers' together.
_DRIVER_ERROR = 5e-5
_TOTAL_ERROR = 2e-3
_ENGINE_ERROR = 1e-4
# A sample of ordinary size stays within this drop of the log density along any one line.
_DROP = 11.0
_DRAWS_CHECKED = 48


def economise(posterior: Posterior, modes: Bumps) -> Posterior:
    """The same posterior, as cheap to evaluate as the region about its modes allows."""
    if (place := posterior.positives[2].place) is not None:
        # Walk up the spread from each mode, with the other parameters following it.
        line = modes.covariance[:, place] / np.sqrt(modes.covariance[:, place, place, None])
        steps = np.linspace(0, 7, 22)[:, None, None]
        walk = (modes.centre + steps * line).reshape(-1, line.shape[1])
        density = posterior.log_density(walk)
        spread = posterior.spread(walk)[density > density.max() - _DROP].max()
        posterior = replace(posterior, rule=rule_for(1.1 * spread))

    points, mode = posterior.points, modes.centre[:1]
    if not isinstance(points, ClockPoints):
        return posterior
    size = mode.shape[1]
    directions = np.random.default_rng(0).standard_normal((_DRAWS_CHECKED, size))
    directions *= (np.sqrt(size) + 3) / np.linalg.norm(directions, axis=1, keepdims=True)
    probes = mode + directions @ np.linalg.cholesky(modes.covariance[0]).T
    for order in series.ORDERS:
        if not series.is_cheaper(points, order):
            break
        if _series_holds(expanded := posterior.expanded(mode[0], order), probes):
            return expanded
    return posterior


def _series_holds(posterior: Posterior, z: Floats) -> bool:
    with np.errstate(all="ignore"):
        near, full = posterior.rates(z), replace(posterior, exposure=posterior.points).rates(z)
        full = replace(full, level=near.level)
        error = posterior.driver_terms(near) - posterior.driver_terms(full)
        return bool(
            np.abs(error).max() < _DRIVER_ERROR
            and np.abs(error.sum(axis=1)).max() < _TOTAL_ERROR
            and np.abs(near.log_exposure - full.log_exposure).max() < _DRIVER_ERROR
        )


def _outermost(z: Floats) -> Ints:
    """The draws farthest from the rest, overall and in each coordinate."""
    centred = z - z.mean(axis=0)
    distance = np.einsum("bi,bi->b", centred @ np.linalg.pinv(centred.T @ centred), centred)
    return np.unique([*np.argsort(distance)[-_DRAWS_CHECKED:], *z.argmin(0), *z.argmax(0)])


def correction(posterior: Posterior, chains: Chains) -> Posterior | None:
    """A more exact posterior to sample again if the draws went where this one is not accurate.

    Also holds the engine's log density against NumPy's, at the draws most likely to tell.
    """
    z = chains.z.reshape(-1, chains.z.shape[2])
    outer = _outermost(z)
    spread = float(posterior.spread(z).max())
    better = posterior
    if spread > posterior.rule.max_spread and rule_for(spread) is not posterior.rule:
        better = replace(better, rule=rule_for(1.3 * spread))
    if posterior.exposure is not posterior.points and not _series_holds(posterior, z[outer]):
        better = replace(better, exposure=posterior.points)
    if better is not posterior:
        return better

    reported = chains.statistics["lp"].ravel()[outer]
    error = np.abs(posterior.log_density(z[outer]) - reported)
    if not np.all(error < _ENGINE_ERROR * len(posterior.points.count) + 1e-9 * np.abs(reported)):
        raise EngineError(
            f"Stan's log density differs from NumPy's by {error.max():.2g} at some draws, so they "
            "cannot be trusted. This can happen when the data say almost nothing and the priors "
            "allow extreme values: use narrower priors, or another engine."
        )
    return None
