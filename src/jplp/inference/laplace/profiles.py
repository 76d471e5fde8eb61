"""The posterior along one coordinate, with the others integrated out by Laplace's method.

At each value of the coordinate the others are put at their best. The log of the marginal density
is then the log density there, plus half the log determinant of their covariance (Tierney and Kadane
1986, JASA 81, 82-86).
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.inference.laplace.expansion import expansion
from jplp.inference.laplace.newton import Maxima, maximise
from jplp.inference.posterior import Posterior, constrain

#: The logs of a curve's wiggle at which its marginal is worked out.
LOG_WIGGLES = np.linspace(-11, 3.5, 117)
# Finite differences are used while they take under this much work. With random slopes they are
# also the cheaper up to that many parameters.
_SMALL, _FEW_PARAMETERS = 600_000, 10
# A flat or upturned direction is given this curvature, and so a standard deviation of 7.
_LEAST_CURVATURE = 0.02
# Past this drop over two steps, or this many times the curvature in slope, a density is no
# parabola.
_MOST_BEND, _MOST_SLOPE = 400, 6


class Profile(NamedTuple):
    """Points along one coordinate with the others at their best, the log of the marginal density
    at each, and the log of each other coordinate's standard deviation there, up to a constant."""

    points: Floats
    log_mass: Floats
    log_width: Floats

    def take(self, which: Ints) -> "Profile":
        """Some of the points."""
        return Profile(*(each[which] for each in self))

    def joined(self, other: "Profile", place: int) -> "Profile":
        """The points of both, in the order of the coordinate `place`."""
        both = Profile(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.points[:, place]))


def is_small(posterior: Posterior) -> bool:
    """Whether a Hessian by finite differences is cheap."""
    return len(posterior.places) ** 2 * posterior.cost < _SMALL


def covariances(curvature: Floats) -> Floats:
    """The inverse of each curvature matrix, made positive definite."""
    sizes, axes = np.linalg.eigh(curvature)
    sizes = np.maximum(np.abs(sizes), _LEAST_CURVATURE)
    covariance = (axes / sizes[:, None]) @ axes.transpose(0, 2, 1)
    return np.asarray(covariance + covariance.transpose(0, 2, 1)) / 2


def climb(posterior: Posterior, starts: Floats, held: list[int], tolerance: float) -> Maxima:
    """Maxima of the posterior with some coordinates `held`, and with all curves' wiggles held.

    Those coordinates get a curvature of 1, and none with the others.
    """
    size, posterior = starts.shape[1], posterior.but(dtype=float)
    free = [j for j in range(size) if j not in held and j not in posterior.penalised]
    few = posterior.bound.random.driver_specific and size <= _FEW_PARAMETERS
    local = None if is_small(posterior) or few else partial(expansion, posterior)
    maxima = maximise(posterior.log_density, starts, free, tolerance, local)
    curvature = np.tile(np.eye(size), (len(starts), 1, 1))
    curvature[np.ix_(range(len(starts)), free, free)] = maxima.curvature
    return replace(maxima, curvature=curvature)


def full_profile(posterior: Posterior, starts: Floats, place: int) -> tuple[Profile, Floats]:
    """A profile with every other coordinate maximised again; and the log density at its points."""
    maxima = climb(posterior, starts, [place], tolerance=0.05 if is_small(posterior) else 0.5)
    covariance = covariances(maxima.curvature)
    log_mass = maxima.value + np.linalg.slogdet(covariance)[1] / 2
    log_width = np.log(np.einsum("bii->bi", covariance)) / 2
    return Profile(maxima.at, log_mass, log_width), maxima.value


def quick_profile(
    posterior: Posterior, points: Floats, moving: list[int], covariance: Floats
) -> Profile:
    """A profile with only the coordinates `moving` maximised again, each by a parabola through
    three points. `covariance` is that at the mode, and gives the first steps."""
    axes, log_width = np.eye(points.shape[1])[moving], np.zeros(points.shape)
    usual = np.diag(np.linalg.inv(covariance))[moving] ** -0.5
    step = np.tile(usual[:, None], len(points))
    for _ in range(1 if len(moving) == 1 else 2):
        moves = step[:, :, None] * axes[:, None]
        trials = np.vstack([points, *(points + moves), *(points - moves)])
        density = posterior.log_density(trials).reshape(-1, len(points))
        with np.errstate(invalid="ignore"):
            up, down = np.split(density[1:] - density[0], 2)
            bend = np.clip(np.nan_to_num(-up - down, nan=1), _LEAST_CURVATURE, _MOST_BEND)
            parabolic = (np.abs(up - down) < _MOST_SLOPE * bend) & (-up - down < _MOST_BEND)
            move = np.where(parabolic, (up - down) / 2 / bend, 0)
        points, step = points + (move * step).T @ axes, step / np.sqrt(bend)
    log_width[:, moving] = np.log(step.T / usual)
    return Profile(points, posterior.log_density(points) + log_width.sum(axis=1), log_width)


def wiggle_profile(posterior: Posterior, mode: Floats, covariance: Floats, place: int) -> Profile:
    """The marginal of a curve's wiggle s, taking the likelihood of its slopes as normal.

    Along each principal axis of the slopes, that likelihood has a precision p and a gradient g at
    0. Integrating out the slope's Normal(0, s) prior leaves exp(s² g² / 2(1 + s² p)) / √(1 + s² p).
    """
    slopes, row = posterior.penalised[place], posterior.table.free[place]
    assert row.prior is not None
    variances, axes = np.linalg.eigh(covariance[np.ix_(slopes, slopes)])
    prior_precision = constrain(row, mode[place : place + 1])[0] ** -2
    precision, gradient = (
        np.maximum(1 / variances - prior_precision, 0),
        mode[slopes] @ axes / variances,
    )
    sd, log_jacobian = constrain(row, LOG_WIGGLES)
    ratio = 1 + np.outer(sd**2, precision)
    log_likelihood = (np.outer(sd, gradient) ** 2 / ratio - np.log(ratio)).sum(axis=1) / 2
    points = np.tile(mode, (len(sd), 1))
    points[:, place] = LOG_WIGGLES
    return Profile(points, log_jacobian + row.prior.kernel(sd) + log_likelihood, 0 * points)
