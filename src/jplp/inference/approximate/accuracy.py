"""Choosing the cheapest shortcuts that are accurate, and checking them afterwards."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from jplp._arrays import Floats, Ints, spaced
from jplp.errors import EngineError
from jplp.inference.approximate.chebyshev import Knots
from jplp.inference.approximate.leja import interpolations
from jplp.inference.laplace.modes import Laplace, find_modes
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.posterior import Evaluation, Posterior
from jplp.models.parameters import OWN
from jplp.models.random.driver_intercept import finer, rule_for
from jplp.models.random.driver_slopes import LEAST_EFFORT, Effort

#: How far the error in the log density may vary over the outermost draws. A constant does no harm.
TOLERANCE = 0.02
_ENGINE_ERROR = 1e-4
# Single precision is tried from this cost.
_LARGE = 3000
# A sample of ordinary size stays within this drop of the log density along any one line.
_DROP = 11.0
_DRAWS_CHECKED = 24
_POWERS, _KNOTS = (3, 5, 7, 9), (5, 7, 9, 13, 19, 27)
_MOST_KNOTS = 200
# Before anything is known of the posterior: β from 0.3 to 4.5, and κ within a factor of 2.
_ANYWHERE = {"own_beta": (-1.2, 1.5), "own_jump": (-0.7, 0.7)}
# The powers, knots and steps of a survey. This error, two standard deviations out, moves the mode
# by a tenth of one, which is less than the search for it leaves open.
_SURVEYS, _SURVEY_ERROR = ((3, 6, 2), (5, 9, 6)), 0.2


def _pays(posterior: Posterior, powers: int) -> bool:
    """Whether so many powers a driver are much less work than their shifts."""
    return len(posterior.exposure.owner) > max(4 * powers * len(posterior.exposure.drivers), 1000)


def find_modes_quickly(
    posterior: Posterior, start: Floats | None = None, rough: bool = False
) -> Laplace:
    """`find_modes`. With drivers' own β or κ, it takes shortcuts if they hold about the mode."""
    names = [OWN[stem] for stem in posterior.table.by_driver[1:]]
    for powers, size, steps in _SURVEYS if names and posterior.exposure.cost > _LARGE else ():
        if (powers := powers * posterior.has_shifts) and not _pays(posterior, powers):
            break
        knots = Knots({name: _ANYWHERE[name] for name in names}, size)
        quick = posterior.but(powers=powers, knots=knots, effort=Effort(4, steps))
        found, posterior = (
            find_modes(quick, start, rough),
            posterior.but(effort=quick.effort.finer()),
        )
        lines = 2 * found.lines[posterior.coordinates("beta", "beta_sd", "jump_sd", "shift_sd")]
        z = (start := found.centre[0]) + np.vstack([lines, -lines])
        if _error(quick.evaluate(z), posterior.evaluate(z)) < _SURVEY_ERROR:
            return found
    return find_modes(posterior, start, rough)


def economise(laplace: Laplace, single: bool) -> Posterior:
    """The posterior, as cheap to evaluate as the region about its modes allows."""
    posterior = laplace.posterior
    posterior = posterior.but(dtype=np.float32 if single and posterior.cost > _LARGE else float)
    for place in posterior.coordinates("spread"):
        if laplace.lines[place, place] < 0.08:
            far = laplace.centre + 5 * laplace.lines[place]
            return posterior.but(rule=rule_for(1.05 * posterior.spread(far).max()))
        # Walk up the spread from each mode, with the other parameters following it.
        line = laplace.covariance[:, place] / np.sqrt(laplace.covariance[:, place, place, None])
        steps = np.linspace(0, 7, 16)[:, None, None]
        walk = (laplace.centre + steps * line).reshape(-1, line.shape[1])
        density = posterior.log_density(walk)
        spread = posterior.spread(walk)[density >= density.max() - _DROP].max()
        posterior = posterior.but(rule=rule_for(1.1 * spread))
    return posterior


def outermost(z: Floats) -> Ints:
    """The draws farthest from the rest, overall and in each of the first coordinates.

    A few others come with them, since an error could be the same all round the edge.
    """
    centred, first = z - z.mean(axis=0), z[:, :8]
    distance = np.einsum("bi,bi->b", centred @ np.linalg.pinv(centred.T @ centred), centred)
    order = np.argsort(distance)
    ends = [*first.argmin(0), *first.argmax(0)]
    return np.unique([*order[-_DRAWS_CHECKED:], *ends, *order[spaced(len(z), 4)]])


def correction(posterior: Posterior, z: Floats) -> tuple[Posterior | None, float]:
    """A more exact posterior to sample again if the draws went where this one is not accurate.

    Also gives the error that was measured. That of the Poisson quadrature is bounded beforehand.
    """
    spread, rule = float(posterior.spread(z).max()), posterior.rule
    if spread > rule.max_spread and rule_for(spread) is not rule:
        return posterior.but(rule=rule_for(1.3 * spread)), 0.0
    exact = posterior.but(dtype=float, interpolation=None, knots=None, powers=0)
    if posterior.has_shifts and not posterior.bound.model.pooled:
        exact = exact.but(rule=finer(rule))
    if posterior.bound.model.varying:
        exact = exact.but(effort=posterior.effort.finer())
    # Each of the first three rests on the next.
    shortcuts = ("interpolation", "knots", "powers", "effort", "rule", "dtype")
    if not (
        differ := [
            name for name in shortcuts if getattr(exact, name) is not getattr(posterior, name)
        ]
    ):
        return None, 0.0
    outer = z[outermost(z)]
    true = exact.evaluate(outer)
    if (error := _error(posterior.evaluate(outer), true)) < TOLERANCE:
        return None, error
    # Give up one shortcut after another.
    for name in differ:
        posterior = posterior.but(**{name: getattr(exact, name)})
        if _error(posterior.evaluate(outer), true) < TOLERANCE / 2:
            break
    return posterior, error


def _error(rough: Evaluation, true: Evaluation) -> float:
    """How far two log densities differ but for a constant, or the levels that they found."""
    known = np.isfinite(true.density)
    if not known.any() or np.any(np.isfinite(rough.density) != known):
        return np.inf
    densities = rough.density[known] - true.density[known]
    standardised = rough.standardised[known] - true.standardised[known]
    return float(max(np.ptp(densities) / 2, 100 * np.abs(standardised).max()))


def _first(candidates: Iterable[Posterior], exact: Posterior, z: Floats) -> Posterior:
    """The first candidate within a quarter of the tolerance, the best within half, or `exact`."""
    true, best, least = None, exact, TOLERANCE / 2
    for each in candidates:
        true = true or exact.but(dtype=float).evaluate(z)
        if (error := _error(each.evaluate(z), true)) < least:
            best, least = each, error
        if least < TOLERANCE / 4:
            break
    return best


def _least_effort(posterior: Posterior, z: Floats) -> Effort:
    """Drivers with few events need more nodes, and those far from the rest need more steps."""
    weighed, least = (
        cache(lambda effort: posterior.but(effort=effort).evaluate(z)),
        posterior.effort,
    )
    while (more := least.finer()) is not least:
        if _error(weighed(least), true := weighed(more)) < TOLERANCE / 2:
            break
        steps = min(2 * least.steps, more.steps)
        ways = sorted({Effort(least.nodes, steps), Effort(more.nodes, least.steps)} - {least})
        errors = [max(_error(weighed(each), true), TOLERANCE / 4) for each in ways]
        least = ways[int(np.argmin(errors))]
    return least


def quickest(posterior: Posterior, proposal: Proposal, rng: np.random.Generator) -> Posterior:
    """The posterior with each shortcut that saves time, as cheap as holds on a trial."""
    posterior, large = posterior.but(powers=0, knots=None), posterior.exposure.cost >= _LARGE
    if not (large or posterior.bound.model.varying):
        return posterior
    z = proposal.draw(40_000 if large else 1000, rng, heavy=False)[0]
    outer, near = z[outermost(z[:4000])], posterior.table.sorted(posterior.standardised(z))
    posterior = posterior.but(effort=LEAST_EFFORT)
    if posterior.has_shifts:
        each = (posterior.but(powers=n) for n in _POWERS if _pays(posterior, n))
        posterior = _first(each, posterior, outer)
    by_driver = bool(posterior.powers or not posterior.has_shifts)
    if posterior.bound.model.varying:
        # A quadrature that is too coarse can make good knots look bad, so they get a second try.
        for _ in range(2):
            if large and by_driver:
                every = [Knots.over(near, n) for n in _KNOTS]
                each = (posterior.but(knots=some) for some in every if len(some) <= _MOST_KNOTS)
                posterior = _first(each, posterior, outer)
            tried = posterior.effort
            posterior = posterior.but(effort=_least_effort(posterior, outer))
            if posterior.knots or posterior.effort is tried or not (large and by_driver):
                break
    if large and by_driver and (posterior.knots or not posterior.bound.model.varying):
        found = interpolations(posterior.sums, near[4000:], posterior.cores)
        posterior = _first((posterior.but(interpolation=x) for x in found), posterior, outer)
    return posterior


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
