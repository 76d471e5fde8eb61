"""The logs of a driver's sums as polynomials in their log β and log κ, by Chebyshev interpolation.

Interpolation at Chebyshev points converges geometrically for an analytic function (Trefethen 2013,
Approximation Theory and Approximation Practice, ch. 8). With two slopes the grid is their product.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from jplp._arrays import Floats
from jplp.models.draws import DRIVER_BETA, Draws
from jplp.models.random.poisson import TINY

# A range holds drivers up to this many standard deviations out, and a little more, under all but
# that share of the draws at each end.
_REACH, _MARGIN, _LEFT_OUT = 4, 0.01, 0.002


@dataclass(frozen=True, eq=False)
class ChebyshevGrid:
    """`size` points in each of some `ranges`, which all drivers and draws share.

    The range for "beta" is one of log β itself. That for "kappa" is one of log κ less the
    population's.
    """

    ranges: Mapping[str, tuple[float, float]]
    size: int

    @classmethod
    def over(cls, draws: Draws, names: Sequence[str], size: int) -> "ChebyshevGrid":
        """A grid over nearly all drivers' values of some slopes, under nearly all of the draws."""
        ranges = {}
        for name in names:
            middle, reach = _origin(name, draws.beta), _REACH * draws.sd[name] + _MARGIN
            low = np.quantile(middle - reach, _LEFT_OUT)
            ranges[name] = low, np.quantile(middle + reach, 1 - _LEFT_OUT)
        return cls(ranges, size)

    def __len__(self) -> int:
        return int(self.size ** len(self.ranges))

    @cached_property
    def points(self) -> dict[str, Floats]:
        """Each point's place in each range."""
        share = (chebyshev.chebpts1(self.size) + 1) / 2
        axes = [low + (high - low) * share for low, high in self.ranges.values()]
        every = np.meshgrid(*axes, indexing="ij")
        return {name: each.ravel() for name, each in zip(self.ranges, every, strict=True)}

    @cached_property
    def _solver(self) -> Floats:
        """The matrix from values at the points to the coefficients of the polynomial."""
        one = np.linalg.inv(polynomial.polyvander(chebyshev.chebpts1(self.size), self.size - 1))
        return np.asarray(one if len(self.ranges) == 1 else np.kron(one, one))

    def through(self, sums: Floats) -> Floats:
        """The coefficients of the logs of some sums, whose first axis runs over the points."""
        coefficients = np.tensordot(self._solver, np.log(np.maximum(sums, TINY)), 1)
        return coefficients.reshape(*[self.size] * len(self.ranges), *sums.shape[1:])

    def at(self, coefficients: Floats, beta: Floats, slopes: Mapping[str, Floats]) -> Floats:
        """The sums at drivers' random slopes, which are by name and shaped (drivers, draws).

        `beta` is the population's, and a slope that is left out is 0.
        """
        for name, (low, high) in self.ranges.items():
            place = slopes.get(name, np.zeros(coefficients.shape[-2:])) + _origin(name, beta)
            half = (high - low) / 2
            coefficients = _continued(coefficients, (place - low) / half - 1, half)
        return np.asarray(np.exp(coefficients))


def _origin(name: str, beta: Floats) -> Floats | float:
    """Where in its range a random slope of 0 lies."""
    return np.log(beta) if name == DRIVER_BETA else 0.0


def _continued(coefficients: Floats, x: Floats, half: float) -> Floats:
    """A polynomial on [−1, 1], which stands for a range of 2 × `half` in log β or log κ.

    Beyond that a polynomial soon runs wild, so it goes on along its tangent in β or κ itself. The
    log of an exposure is nearly straight in β. For κ that is only a guess, in the far tails.
    """
    inside = np.clip(x, -1, 1)
    total = coefficients[-1] * inside
    for coefficient in coefficients[-2:0:-1]:  # Horner's rule
        total += coefficient
        total *= inside
    total += coefficients[0]
    i, j = np.nonzero(x != inside)
    if len(i):
        slope = polynomial.polyder(coefficients[..., i, j])
        slope = polynomial.polyval(inside[i, j], slope, tensor=False)
        total[..., i, j] += slope * np.expm1((x - inside)[i, j] * half) / half
    return np.asarray(total)
