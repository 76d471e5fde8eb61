"""Choosing the cheapest shortcuts that are accurate, and checking them afterwards."""

from itertools import pairwise

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import EngineError
from jplp.inference.driver_effects import finer, rule_for
from jplp.inference.interpolation import Interpolation
from jplp.inference.modes import Landscape
from jplp.inference.posterior import Posterior, Weighed
from jplp.inference.proposal import Proposal
from jplp.inference.varying import EFFORTS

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
        if landscape.lines[place, place] < 0.08:
            far = landscape.centre + 5 * landscape.lines[place]
            return posterior.but(rule=rule_for(1.05 * posterior.spread(far).max()))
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
    exact = posterior.but(kind=float, interpolation=None)
    if posterior.has_shifts and not posterior.setting.model.pooled:
        exact = exact.but(rule=finer(rule))
    if posterior.setting.model.varying:
        exact = exact.but(
            effort=EFFORTS[min(EFFORTS.index(posterior.effort) + 1, len(EFFORTS) - 1)]
        )
    shortcuts = ("interpolation", "effort", "rule", "kind")
    if not (
        differ := [
            name for name in shortcuts if getattr(exact, name) is not getattr(posterior, name)
        ]
    ):
        return None, 0.0
    outer = z[outermost(z)]
    true = exact.weigh(outer)
    if (error := _error(posterior.weigh(outer), true)) < TOLERANCE:
        return None, error
    # Give up one shortcut after another.
    for name in differ:
        posterior = posterior.but(**{name: getattr(exact, name)})
        if _error(posterior.weigh(outer), true) < TOLERANCE / 2:
            break
    return posterior, error


def _error(rough: Weighed, true: Weighed) -> float:
    """How far two log densities differ but for a constant, or the levels that they found."""
    return float(
        max(np.ptp(rough.density - true.density) / 2, 100 * np.abs(rough.twins - true.twins).max())
    )


def with_least_effort(
    posterior: Posterior, proposal: Proposal, rng: np.random.Generator
) -> Posterior:
    """The posterior with the cheapest rule for drivers' own β and κ that holds on a trial."""
    z = proposal.draw(1000, rng, heavy=False)[0]
    outer = z[outermost(z)]
    rough = posterior.but(effort=EFFORTS[0]).weigh(outer)
    for effort, better in pairwise(EFFORTS[:-1]):
        if _error(rough, rough := posterior.but(effort=better).weigh(outer)) < TOLERANCE / 2:
            return posterior.but(effort=effort)
    return posterior.but(effort=EFFORTS[-2])


def interpolated(posterior: Posterior, proposal: Proposal, rng: np.random.Generator) -> Posterior:
    """The posterior with exposures interpolated, if that saves time and holds on a trial."""
    if posterior.has_shifts or posterior.exposure.cost < _LARGE:
        return posterior
    z = proposal.draw(40_000, rng, heavy=False)[0]
    found = Interpolation.of(
        posterior.exposure, posterior.table.sorted(posterior.twins(z[4000:])), posterior.cores
    )
    if found is None:
        return posterior
    quick, outer = posterior.but(interpolation=found), z[outermost(z[:4000])]
    return (
        quick
        if _error(quick.weigh(outer), posterior.but(kind=float).weigh(outer)) < TOLERANCE / 2
        else posterior
    )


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
