"""Exposure as a power series, which makes a gradient's cost independent of the number of trips.

In the PLP and JPLP a driver's exposure is Σ w exp(s · φ), with φ = (β, log κ, slopes) and s a
point's (log age, k, covariates). About an origin near the posterior's mode that is

    E(origin + δ) = E(origin) exp(s̄ · δ) Σ_α m_α δ^α / α!

where s̄ and m_α are the driver's weighted mean and central moments of s. With N events the
posterior holds s · δ to about 1/√N, so on large data a few orders are exact to many digits. Every
fit that uses a series checks it against the full sum.
"""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.inference.exposure import ClockPoints, Exposure

# Even orders only: their partial sums of exp stay positive, however far a chain strays.
ORDERS = (4, 6, 8)
_POINTS_AT_ONCE = 2048
# A point costs a gradient about as much as this many coefficients.
_COEFFICIENTS_A_POINT = 40


def is_cheaper(points: ClockPoints, order: int) -> bool:
    """Whether a series of this order would take well under the time of the full sum."""
    monomials = math.comb(len(points.coordinates) + order, order)
    cost = monomials * (len(points.first) + 6 * order) / _COEFFICIENTS_A_POINT
    return monomials <= 20_000 and cost + 200 < 0.7 * len(points.weight)


def _monomials(coordinates: list[int], degree: int) -> Ints:
    """A column for each monomial up to a degree: its factors, 0 for none or 1 + a coordinate."""
    choices = [0, *(j + 1 for j in coordinates)]
    return np.array(list(combinations_with_replacement(choices, degree))).T


def _multiply_out(values: Floats, factor: Ints) -> Floats:
    """The monomials of `values`, which has a row for each coordinate."""
    padded = np.vstack([np.ones(values.shape[1]), values])
    product = padded[factor[0]]
    for row in factor[1:]:
        product *= padded[row]
    return product


class Series(Exposure):
    """The exposure of `points`, expanded to `order` about one set of parameters."""

    program = "series"

    def __init__(
        self, points: ClockPoints, beta: float, kappa: float, slope: Floats, order: int
    ) -> None:
        self.points = points
        self.origin = np.array([beta, math.log(kappa), *slope])
        self.factor = _monomials(points.coordinates, order)

        # A monomial is the product of two of half the order, so all moments are one Gram matrix.
        half = _monomials(points.coordinates, order // 2)
        index = {tuple(column): i for i, column in enumerate(half.T)}
        left = [index[tuple(column[: order // 2])] for column in self.factor.T]
        right = [index[tuple(column[order // 2 :])] for column in self.factor.T]

        drivers = len(points.first)
        self.log_origin = np.empty(drivers)
        self.gradient = np.empty((drivers, len(self.origin)))
        self.coefficient = np.empty((drivers, self.factor.shape[1]))
        for d, (start, end) in enumerate(zip(points.first, self._last, strict=True)):
            features, weight = self._plain_points(slice(start, end))
            total = weight.sum()
            self.log_origin[d], self.gradient[d] = np.log(total), features @ weight / total
            features -= self.gradient[d, :, None]
            gram = np.zeros((len(index), len(index)))
            for i in range(0, len(weight), _POINTS_AT_ONCE):
                powers = _multiply_out(features[:, i : i + _POINTS_AT_ONCE], half)
                gram += (powers * weight[i : i + _POINTS_AT_ONCE]) @ powers.T
            self.coefficient[d] = gram[left, right] / total
        self.coefficient /= [
            math.prod(map(math.factorial, np.bincount(column)[1:])) for column in self.factor.T
        ]

    @property
    def _last(self) -> Ints:
        return np.append(self.points.first[1:], len(self.points.weight))

    def _plain_points(self, part: slice) -> tuple[Floats, Floats]:
        """Features and terms at the origin, with each `weight_after` as a point of its own."""
        features, after = self.points.features[:, part], self.points.weight_after[part]
        jumped = features[:, after != 0]
        jumped[1] += 1
        features = np.hstack([features, jumped])
        weight = np.concatenate([self.points.weight[part], after[after != 0]])
        return features, weight * np.exp(self.origin @ features)

    def evaluate(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        step = np.column_stack([beta, np.log(recovery), slope]) - self.origin
        log_exposure = self.log_origin + step @ self.gradient.T
        for start in range(0, len(step), 256):
            monomials = _multiply_out(step[start : start + 256].T, self.factor)
            log_exposure[start : start + 256] += np.log(monomials.T @ self.coefficient.T)
        return log_exposure, self.points.event_term(beta, recovery)

    def stan_data(self) -> dict[str, Any]:
        return {
            "origin": self.origin,
            "log_origin": self.log_origin,
            "gradient": self.gradient,
            "order": len(self.factor),
            "M": self.factor.shape[1],
            "factor": self.factor + 1,
            "coefficient": self.coefficient,
            "event_log_age": self.points.event_log_age,
            "event_k": self.points.event_k,
        }
