"""A driver's sums as polynomials in their own log β and log κ, through a few exact values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from jplp._arrays import Floats
from jplp.models.parameters import Draws


@dataclass(frozen=True, eq=False)
class Knots:
    """`size` Chebyshev points in each of some `ranges`, which all drivers and sets share.

    That of "own_beta" is one of log β, and that of "own_jump" one of log κ less the population's.
    """

    ranges: Mapping[str, tuple[float, float]]
    size: int

    @classmethod
    def over(cls, draws: Draws, size: int) -> "Knots":
        """Knots over nearly all drivers' own β and κ, under nearly all of some sets."""
        ranges = {}
        for name, sd, _ in draws.variations():
            middle, reach = np.log(draws.beta) * (name == "own_beta"), 4 * sd + 0.01
            ranges[name] = np.quantile(middle - reach, 0.002), np.quantile(middle + reach, 0.998)
        return cls(ranges, size)

    def __len__(self) -> int:
        return int(self.size ** len(self.ranges))

    @cached_property
    def grid(self) -> dict[str, Floats]:
        """Each knot's place in each range."""
        share = (chebyshev.chebpts1(self.size) + 1) / 2
        axes = [low + (high - low) * share for low, high in self.ranges.values()]
        every = np.meshgrid(*axes, indexing="ij")
        return {name: each.ravel() for name, each in zip(self.ranges, every, strict=True)}

    @cached_property
    def _solver(self) -> Floats:
        one = np.linalg.inv(polynomial.polyvander(chebyshev.chebpts1(self.size), self.size - 1))
        return np.asarray(one if len(self.ranges) == 1 else np.kron(one, one))

    def through(self, sums: Floats) -> Floats:
        """The coefficients of the logs of some sums, whose first axis runs over the knots."""
        found = np.tensordot(self._solver, np.log(np.maximum(sums, 1e-300)), 1)
        return found.reshape(*[self.size] * len(self.ranges), *sums.shape[1:])

    def at(self, coefficients: Floats, beta: Floats, own: Mapping[str, Floats]) -> Floats:
        """The sums for drivers' `own` log β and log κ by field, shaped (drivers, sets), which are
        less the population's. A field that is left out is 0."""
        for name, (low, high) in self.ranges.items():
            place = own.get(name, np.zeros(coefficients.shape[-2:]))
            place, half = place + np.log(beta) * (name == "own_beta"), (high - low) / 2
            coefficients = _continued(coefficients, (place - low) / half - 1, half)
        return np.asarray(np.exp(coefficients))


def _continued(coefficients: Floats, x: Floats, half: float) -> Floats:
    """A polynomial on [−1, 1]. Beyond, it goes on straight in β or κ, as a log exposure does."""
    inside = np.clip(x, -1, 1)
    total = coefficients[-1] * inside
    for each in coefficients[-2:0:-1]:
        total += each
        total *= inside
    total += coefficients[0]
    i, j = np.nonzero(x != inside)
    if len(i):
        slope = polynomial.polyder(coefficients[..., i, j])
        slope = polynomial.polyval(inside[i, j], slope, tensor=False)
        total[..., i, j] += slope * np.expm1((x - inside)[i, j] * half) / half
    return np.asarray(total)
