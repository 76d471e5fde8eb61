"""The error of the shortcuts: measuring it, and giving up those that prove too rough.

There are five, each of which leaves the likelihood a little wrong: the surrogate's polynomial and
its grid, the series for shift factors, the quadrature, and single precision. None is judged alone.
The log density with all of them is compared with one from exact sums in double precision and a
finer quadrature, at the draws that are the most likely to tell. A constant error does no harm, and
one that stays within ε of a constant changes no posterior probability by more than a factor of
exp(2ε). The check samples that error, and is no bound on it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints, spaced
from jplp.errors import EngineError
from jplp.inference.likelihood.sums import Sums
from jplp.inference.posterior import Evaluation, Posterior
from jplp.models.random.quadrature import rule_for

#: How far the error in the log density may vary over the outermost draws, either way.
TOLERANCE = 0.02
# An error in the intercept goes straight into the draws of mu. It counts as this many times as much
# in the log density, which holds it to 0.02% of the rate.
_INTERCEPT_WEIGHT = 100
# The draws that are checked: the farthest from the centre,
_FARTHEST = 24
# the extremes of the first coordinates, which come before the many of covariates and curves,
_COORDINATES = 8
# and some at all distances.
_ORDINARY = 4
# A new rule for the drivers' rates reaches this far beyond the largest sd that was drawn.
_RULE_MARGIN = 1.3
# Stan's log density may differ from NumPy's by this much a driver, and by that share of itself.
_ENGINE_ERROR, _ENGINE_ROUNDING = 1e-4, 1e-9


def error_of(rough: Evaluation, exact: Evaluation) -> float:
    """Half the range of the difference between two log densities at the same draws.

    Each evaluation also works out the intercept from its sums, so the error in that counts too.
    """
    known = np.isfinite(exact.density)
    if not known.any() or np.any(np.isfinite(rough.density) != known):
        return np.inf
    densities = rough.density[known] - exact.density[known]
    intercepts = rough.standardised[known] - exact.standardised[known]
    return float(max(np.ptp(densities) / 2, _INTERCEPT_WEIGHT * np.abs(intercepts).max()))


def outermost(z: Floats) -> Ints:
    """The draws farthest from the rest, by Mahalanobis distance and in single coordinates.

    A few others come with them, since an error could be the same all round the edge.
    """
    _, distinct = np.unique(z, return_index=True, axis=0)  # Metropolis repeats its draws.
    z = z[distinct := np.sort(distinct)]
    centred, first = z - z.mean(axis=0), z[:, :_COORDINATES]
    distance = np.einsum("bi,bi->b", centred @ np.linalg.pinv(centred.T @ centred), centred)
    order = np.argsort(distance)
    ends = [*first.argmin(0), *first.argmax(0)]
    return distinct[np.unique([*order[-_FARTHEST:], *ends, *order[spaced(len(z), _ORDINARY)]])]


class ErrorCheck(NamedTuple):
    """The `error` that was measured, and if that is too large, a `better` posterior to sample."""

    better: Posterior | None
    error: float


def check(posterior: Posterior, z: Floats) -> ErrorCheck:
    """Whether a posterior is accurate where its draws `z` went."""
    quadrature, sd = posterior.marginal.quadrature, float(posterior.driver_sd(z).max())
    # A rule that is used beyond its range is replaced without being measured.
    if sd > quadrature.rate.max_sd and rule_for(sd) is not quadrature.rate:
        wider = quadrature._replace(rate=rule_for(_RULE_MARGIN * sd))
        return ErrorCheck(posterior.but(quadrature=wider), np.inf)
    return measure(posterior, z)


def measure(posterior: Posterior, z: Floats) -> ErrorCheck:
    """`check`, by the measured error alone."""
    if not (steps := list(_ever_more_exact(posterior))):
        return ErrorCheck(None, 0.0)
    outer = z[outermost(z)]
    exact = steps[-1].evaluate(outer)
    if (error := error_of(posterior.evaluate(outer), exact)) < TOLERANCE:
        return ErrorCheck(None, error)
    good = (each for each in steps if error_of(each.evaluate(outer), exact) < TOLERANCE / 2)
    return ErrorCheck(next(good, steps[-1]), error)


def _ever_more_exact(posterior: Posterior) -> Iterator[Posterior]:
    """The posterior with one shortcut after another given up."""
    sums: Sums = posterior.marginal.sums
    while sums.simpler() is not sums:
        sums = sums.simpler()
        yield (posterior := posterior.but(sums=sums))
    quadrature = posterior.marginal.quadrature
    finer = posterior.bound.random.finer(quadrature)
    for step in dict.fromkeys([quadrature._replace(slopes=finer.slopes), finer]):
        if step != quadrature:
            yield (posterior := posterior.but(quadrature=step))
    if posterior.marginal.dtype is not float:
        yield posterior.but(dtype=float)


def check_engine(posterior: Posterior, z: Floats, reported: Floats) -> None:
    """Compare the log density that Stan `reported` with NumPy's, at the outermost draws."""
    outer = outermost(z)
    error = np.abs(posterior.log_density(z[outer]) - reported[outer])
    allowed = _ENGINE_ERROR * len(posterior.exposure.drivers)
    if not np.all(error < allowed + _ENGINE_ROUNDING * np.abs(reported[outer])):
        raise EngineError(
            f"Stan's log density differs from NumPy's by {error.max():.2g} at some draws, so they "
            "cannot be trusted. This can happen when the data say almost nothing and the priors "
            "allow extreme values: use narrower priors, or another engine."
        )
