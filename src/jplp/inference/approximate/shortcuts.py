"""Choosing the cheapest shortcuts that are accurate, before sampling.

There are four, which are added in this order:

- the *series*. With shift factors a driver's likelihood has a term log(1 + v m) for each shift that
  expects m events. A Taylor series in m about the driver's typical shift needs only the sums of a
  few `powers` of m (`models.random.shift_factors`).
- the *grid*: a polynomial for the sums in a driver's own β and κ (`chebyshev`).
- the *product rule*: adaptive Gauss–Hermite quadrature over those two, with so many nodes in each
  and so many Newton steps to centre them (`models.random.driver_slopes`).
- the *polynomial* for the sums in the population's parameters (`leja`).

Each is tried from its cheapest form up on the outermost of many draws from the proposal, and the
first that is well within `accuracy.TOLERANCE` of the posterior so far is taken. Single precision
goes by the size of the data, and the rule over drivers' rates by their largest plausible sd.
`accuracy.check` then measures the error of all together, at the draws that the sampler made.

In this package a driver's own log β and log κ are called their random *slopes*.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from jplp._arrays import Floats
from jplp.inference.approximate.accuracy import TOLERANCE, error_of, outermost
from jplp.inference.approximate.chebyshev import ChebyshevGrid
from jplp.inference.approximate.leja import may_save_time
from jplp.inference.approximate.surrogate import Surrogate
from jplp.inference.laplace.modes import Laplace, find_modes
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.likelihood.sums import Sums
from jplp.inference.posterior import Evaluation, Posterior
from jplp.models.draws import DRIVER_BETA, DRIVER_KAPPA, DRIVER_RATE, Draws
from jplp.models.random.quadrature import COARSEST, ProductRule, rule_for

# Single precision and the surrogate are tried once a draw costs as much as this many rows.
_LARGE = 3000
# The numbers of powers that are tried for the series.
_POWERS = (3, 5, 7, 9)
# The series pays only with this many shifts in all,
_LEAST_SHIFTS = 1000
# and with this many for each driver and power.
_SHIFTS_A_POWER = 4
# The grid's points in each slope that are tried, and the most in all.
_GRID_SIZES, _MOST_POINTS = (5, 7, 9, 13, 19, 27), 200
# The draws from the proposal that test a choice, on small data and on large.
_FEW_DRAWS, _TEST_DRAWS = 1000, 4000
# A polynomial is built on this many others.
_MANY_DRAWS = 36_000
# The log of the drivers' sd is taken as normal if its posterior sd is under this,
_NARROW = 0.08
# and is then followed for this many of those.
_NORMAL_REACH = 5
# Otherwise the density is evaluated at these multiples of that sd,
_WALK = np.linspace(0, 7, 16)
# and a sample of ordinary size stays within this drop of the log density.
_DROP = 11.0
# The rule is for this multiple of the largest sd that is reached, each way.
_NORMAL_MARGIN, _WALK_MARGIN = 1.05, 1.1
# The coarsest rule that is tried in its place is the one for this sd.
_USUAL_SD = 0.8
# Before anything is known of the posterior: β from 0.3 to 4.5, and κ within a factor of 2.
_ANYWHERE = {DRIVER_BETA: (-1.2, 1.5), DRIVER_KAPPA: (-0.7, 0.7)}
# For the mode search, the powers, grid size and Newton steps of each attempt.
_SEARCHES = ((3, 6, 2), (5, 9, 6))
# This error, two standard deviations out, moves the mode by a tenth of one, which is less than the
# search for it leaves open.
_SEARCH_ERROR = 0.2


def _series_pays(posterior: Posterior, powers: int) -> bool:
    """Whether so many powers a driver are much less work than their shifts."""
    shifts, drivers = len(posterior.exposure.owner), len(posterior.exposure.drivers)
    return shifts > max(_SHIFTS_A_POWER * powers * drivers, _LEAST_SHIFTS)


def _with_slopes(posterior: Posterior, rule: ProductRule) -> Posterior:
    return posterior.but(quadrature=posterior.marginal.quadrature._replace(slopes=rule))


def find_modes_quickly(
    posterior: Posterior, start: Floats | None = None, rough: bool = False
) -> Laplace:
    """`find_modes`. Random slopes on large data take shortcuts, if those are accurate two
    standard deviations from the mode, in β and in the random effects' sds."""
    random = posterior.bound.random
    if not random.driver_specific or posterior.exposure.cost <= _LARGE:
        return find_modes(posterior, start, rough)
    scales = [j for j, row in enumerate(posterior.table.free) if row.effect != DRIVER_RATE]
    scales = [j for j in scales if j in posterior.coordinates("beta", "sd")]
    for powers, size, steps in _SEARCHES:
        if random.per("shift") and not _series_pays(posterior, powers):
            break
        grid = ChebyshevGrid({name: _ANYWHERE[name] for name in random.driver_specific}, size)
        sums = Surrogate(posterior.exposure, powers if random.per("shift") else 0, grid=grid)
        rule = ProductRule(COARSEST.nodes, steps)
        quick = _with_slopes(posterior.but(sums=sums), rule)
        laplace, posterior = find_modes(quick, start, rough), _with_slopes(posterior, rule.finer())
        start, lines = laplace.modes[0], 2 * laplace.lines[scales]
        z = start + np.vstack([lines, -lines])
        if error_of(quick.evaluate(z), posterior.evaluate(z)) < _SEARCH_ERROR:
            return laplace
    return find_modes(posterior, start, rough)


def near_modes(laplace: Laplace, single: bool) -> Posterior:
    """The posterior with the smallest rule over drivers' rates that the region about its modes
    allows, and on large data in `single` precision if that is asked for."""
    posterior = laplace.posterior
    posterior = posterior.but(dtype=np.float32 if single and posterior.cost > _LARGE else float)
    sds = [j for j, row in enumerate(posterior.table.free) if row.effect == DRIVER_RATE]
    if not sds:
        return posterior
    (place,), covariance = sds, laplace.covariance
    if laplace.lines[place, place] < _NARROW:
        far = laplace.modes + _NORMAL_REACH * laplace.lines[place]
        rule = rule_for(_NORMAL_MARGIN * posterior.driver_sd(far).max())
    else:  # Walk up the sd from each mode, with the other parameters following it.
        line = covariance[:, place] / np.sqrt(covariance[:, place, place, None])
        walk = (laplace.modes + _WALK[:, None, None] * line).reshape(-1, line.shape[1])
        density = posterior.log_density(walk)
        rule = rule_for(
            _WALK_MARGIN * posterior.driver_sd(walk)[density >= density.max() - _DROP].max()
        )
    return posterior.but(quadrature=posterior.marginal.quadrature._replace(rate=rule))


def with_fewest_nodes(
    posterior: Posterior, proposal: Proposal, rng: np.random.Generator
) -> Posterior:
    """The posterior with the smallest rule over drivers' rates that agrees with its own.

    A rule's range holds for any counts. With few drivers the sd can be large, and takes hundreds of
    nodes by that, though drivers with many events need only a few.
    """
    quadrature, rule = posterior.marginal.quadrature, rule_for(_USUAL_SD)
    if len(quadrature.rate.node) <= len(rule.finer().node):
        return posterior
    z = proposal.draw(_FEW_DRAWS, rng, heavy=False)[0]
    exact = posterior.evaluate(z := z[outermost(z)])
    while len(rule.node) < len(quadrature.rate.node):
        coarse = posterior.but(quadrature=quadrature._replace(rate=rule))
        if error_of(coarse.evaluate(z), exact) < TOLERANCE / 4:
            return coarse
        rule = rule.finer()
    return posterior


def quickest(posterior: Posterior, proposal: Proposal, rng: np.random.Generator) -> Posterior:
    """The posterior with each shortcut that saves time, in the cheapest form that is accurate."""
    rows, random = posterior.exposure, posterior.bound.random
    posterior, large = posterior.but(sums=Sums(rows)), rows.cost >= _LARGE
    if not (large or random.driver_specific):
        return posterior
    z = proposal.draw(_TEST_DRAWS if large else _FEW_DRAWS, rng, heavy=False)[0]
    outer, draws = z[outermost(z)], posterior.draws(z)
    posterior = _with_slopes(posterior, COARSEST)
    if random.per("shift"):
        series = (Sums(rows, powers) for powers in _POWERS if _series_pays(posterior, powers))
        posterior = _first_accurate(posterior, series, outer)
    # A surrogate is of a few sums a driver, which shift factors have only through the series.
    can_replace = large and bool(posterior.marginal.sums.powers or not random.per("shift"))
    if random.driver_specific:
        posterior = _for_slopes(posterior, draws if can_replace else None, outer)
        can_replace = can_replace and bool(posterior.marginal.sums.points)
    if can_replace and may_save_time(posterior.marginal.sums, draws):
        draws = posterior.draws(proposal.draw(_MANY_DRAWS, rng, heavy=False)[0])
        surrogates = Surrogate.over(posterior.marginal.sums, draws, posterior.cores)
        posterior = _first_accurate(posterior, surrogates, outer)
    return posterior


def _for_slopes(posterior: Posterior, draws: Draws | None, z: Floats) -> Posterior:
    """The coarsest product rule that will do at z, and given `draws`, the smallest grid for
    them."""
    if draws is None:
        return _with_slopes(posterior, coarsest_rule(posterior, z))
    sums, names = posterior.marginal.sums, posterior.bound.random.driver_specific
    grids = [ChebyshevGrid.over(draws, names, size) for size in _GRID_SIZES]
    surrogates = [Surrogate.of(sums, grid) for grid in grids if len(grid) <= _MOST_POINTS]
    # A rule that is too coarse can make a good grid look bad, so the grids get a second try.
    for _ in range(2):
        posterior, tried = _first_accurate(posterior, surrogates, z), posterior.marginal.quadrature
        posterior = _with_slopes(posterior, coarsest_rule(posterior, z))
        if posterior.marginal.sums is not sums or posterior.marginal.quadrature == tried:
            break
    return posterior


def _first_accurate(posterior: Posterior, candidates: Iterable[Sums], z: Floats) -> Posterior:
    """The posterior with the first sums that are within a quarter of the tolerance at z; failing
    that with the best that are within half of it; and failing that, as it is."""
    exact: Evaluation | None = None
    best, least = posterior, TOLERANCE / 2
    for sums in candidates:
        exact, candidate = exact or posterior.but(dtype=float).evaluate(z), posterior.but(sums=sums)
        if (error := error_of(candidate.evaluate(z), exact)) < least:
            best, least = candidate, error
        if least < TOLERANCE / 4:
            break
    return best


def coarsest_rule(posterior: Posterior, z: Floats) -> ProductRule:
    """The cheapest product rule, from the posterior's own up, that agrees at z with a finer one.

    Drivers with few events need more nodes, and those far from the rest need more Newton steps.
    """
    evaluated = cache(lambda rule: _with_slopes(posterior, rule).evaluate(z))
    rule = posterior.marginal.quadrature.slopes
    while (finer := rule.finer()) is not rule:
        if error_of(evaluated(rule), evaluated(finer)) < TOLERANCE / 2:
            break
        more_steps = ProductRule(rule.nodes, min(2 * rule.steps, finer.steps))
        ways = sorted({more_steps, ProductRule(finer.nodes, rule.steps)} - {rule})
        errors = [max(error_of(evaluated(way), evaluated(finer)), TOLERANCE / 4) for way in ways]
        rule = ways[int(np.argmin(errors))]
    return rule
