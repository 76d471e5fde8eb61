"""Choosing the cheapest accurate quadrature and precision, and checking them afterwards."""

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import EngineError
from jplp.inference.driver_effects import finer, rule_for
from jplp.inference.modes import Landscape
from jplp.inference.posterior import Posterior

#: How far the error in the log density may vary over the outermost draws. A constant does no harm.
TOLERANCE = 0.02
_ENGINE_ERROR = 1e-4
# Single precision is tried from this cost.
_LARGE = 3000
# A sample of ordinary size stays within this drop of the log density along any one line.
_DROP = 11.0
_DRAWS_CHECKED = 24


def economise(landscape: Landscape, single: bool) -> Posterior:
    """The posterior, as cheap to evaluate as the region about its modes allows."""
    posterior = landscape.posterior
    posterior = posterior.but(kind=np.float32 if single and posterior.cost > _LARGE else float)
    for place in posterior.coordinates("spread"):
        # Walk up the spread from each mode, with the other parameters following it.
        line = landscape.covariance[:, place] / np.sqrt(landscape.covariance[:, place, place, None])
        steps = np.linspace(0, 7, 16)[:, None, None]
        walk = (landscape.centre + steps * line).reshape(-1, line.shape[1])
        density = posterior.log_density(walk)
        spread = posterior.spread(walk)[density >= density.max() - _DROP].max()
        posterior = posterior.but(rule=rule_for(1.1 * spread))
    return posterior


def outermost(z: Floats) -> Ints:
    """The draws farthest from the rest, overall and in each of the first coordinates."""
    centred, first = z - z.mean(axis=0), z[:, :8]
    distance = np.einsum("bi,bi->b", centred @ np.linalg.pinv(centred.T @ centred), centred)
    return np.unique([*np.argsort(distance)[-_DRAWS_CHECKED:], *first.argmin(0), *first.argmax(0)])


def correction(posterior: Posterior, z: Floats) -> tuple[Posterior | None, float]:
    """A more exact posterior to sample again if the draws went where this one is not accurate.

    Also gives the error that was measured. That of the Poisson quadrature is bounded beforehand.
    """
    spread, rule = float(posterior.spread(z).max()), posterior.rule
    if spread > rule.max_spread and rule_for(spread) is not rule:
        return posterior.but(rule=rule_for(1.3 * spread)), 0.0
    unbounded = posterior.has_shifts and not posterior.setting.model.pooled
    if posterior.kind is float and not unbounded:
        return None, 0.0
    outer, exact = (
        z[outermost(z)],
        posterior.but(kind=float, rule=finer(rule) if unbounded else rule),
    )
    rough, true = posterior.weigh(outer), exact.weigh(outer)
    error = float(np.ptp(rough.density - true.density) / 2)
    # The level is found from the sum of the exposures, and so has its rounding.
    if error < TOLERANCE and np.abs(rough.twins - true.twins).max() < 1e-4:
        return None, error
    if (
        posterior.kind is not float
        and np.ptp(exact.but(kind=posterior.kind).log_density(outer) - true.density) < TOLERANCE
    ):
        exact = exact.but(kind=posterior.kind) if exact.rule is not rule else exact
    return (None if (exact.rule, exact.kind) == (rule, posterior.kind) else exact), error


def check_engine(posterior: Posterior, z: Floats, reported: Floats) -> None:
    """Hold Stan's log density against NumPy's, at the draws most likely to tell."""
    outer = outermost(z)
    error = np.abs(posterior.log_density(z[outer]) - reported[outer])
    if not np.all(
        error < _ENGINE_ERROR * len(posterior.shifts.total) + 1e-9 * np.abs(reported[outer])
    ):
        raise EngineError(
            f"Stan's log density differs from NumPy's by {error.max():.2g} at some draws, so they "
            "cannot be trusted. This can happen when the data say almost nothing and the priors "
            "allow extreme values: use narrower priors, or another engine."
        )
