"""Integrating out a gamma factor for each shift, and the driver's effect around them.

With variance v, a shift that has n events where m were expected contributes the negative binomial's

    Π_(i<n) (1 + i v) / (1 + v m)^(n + 1/v)

in place of exp(−m). The driver's effect d multiplies every m by exp(d), and is one quadrature.

A driver's shifts are much alike, so Σ log(1 + x m) is a fast series about a typical m, in
x (m − m̄) / (1 + x m̄). It needs only the sums of a few powers of m, however many shifts there are.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from jplp._arrays import Floats, Ints, log_sum_exp
from jplp.inference.likelihood.exposure import adder, blocks
from jplp.models.random.driver_intercept import Rule, mode_of

#: Spreads and variances are at least this, which gives the pooled and the Poisson limits.
LEAST = 1e-12
_SPACING = 0.2


def log_rising(count: Floats, variance: Floats) -> Floats:
    """Σ_(i<n) log(1 + i v), shaped (counts, sets)."""
    steps = np.log1p(np.arange(count.max(initial=0))[:, None] * variance)
    return np.vstack([0 * variance, np.cumsum(steps, axis=0)])[count.astype(np.int64)]


class Nodes(NamedTuple):
    """The quadrature's points `centre + width * rule.node` for each driver and set, and the log of
    the integrand there, shaped (nodes, drivers, sets)."""

    rule: Rule
    centre: Floats
    width: Floats
    log_f: Floats

    def log_marginal(self) -> Floats:
        """The log of each driver's likelihood, averaged over d."""
        return log_sum_exp(self.log_f + np.log(self.rule.weight)[:, None, None], 0)

    def weighted(self) -> tuple[Floats, Floats]:
        """The values of d, and their posterior probabilities."""
        share = np.exp(self.log_f - self.log_marginal()) * self.rule.weight[:, None, None]
        return self.centre + self.width * self.rule.node[:, None, None], share

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draws of d, by inverting the integrand as interpolated between the nodes."""
        grid, cubic, straight = _interpolation(self.rule)
        # What is left after the normal density is nearly flat.
        rest = self.log_f.reshape(len(self.log_f), -1) + self.rule.node[:, None] ** 2 / 2
        rest = np.maximum(rest - rest[np.abs(self.rule.node).argmin()], -50).astype(np.float32)
        drawn = np.empty(rest.shape[1])
        for start in range(0, len(drawn), 2048):
            some = rest[:, start : start + 2048]
            mass = np.minimum(cubic @ some, straight @ some + 1) - grid[:, None] ** 2 / 2
            mass = np.tri(len(grid), dtype=np.float32) @ np.exp(mass - mass.max(axis=0))
            where, jitter = rng.random((2, mass.shape[1]))
            cell = (mass[:-1] < (where * mass[-1]).astype(np.float32)).sum(axis=0)
            drawn[start : start + 2048] = grid[cell] + _SPACING * (jitter - 0.5)
        return self.centre + self.width * drawn.reshape(self.centre.shape)


@cache
def _interpolation(rule: Rule) -> tuple[Floats, Floats, Floats]:
    """A fine grid, and the matrices that interpolate onto it from the nearest 4 nodes, and 2."""
    node = rule.node
    grid = np.arange(min(node[0], -5), max(node[-1], 4.6), _SPACING)
    found = []
    for size in (4, 2):
        first = np.clip(np.searchsorted(node, grid) - size // 2, 0, len(node) - size)
        near, matrix = first[:, None] + np.arange(size), np.zeros((len(grid), len(node)))
        powers = (node[near] - grid[:, None])[:, :, None] ** np.arange(size)
        np.put_along_axis(matrix, near, np.linalg.inv(powers)[:, 0], axis=1)
        found.append(matrix.astype(np.float32))
    return grid.astype(np.float32), found[0], found[1]


def plain_and_counted(owner: Ints, count: Floats, dtype: Any) -> Any:
    """The matrix that adds up each driver's shifts, above the one that weights them by `count`."""
    if owner[-1] >= 20:
        return vstack([adder(owner, owner[-1] + 1, weight, dtype) for weight in (1, count)])
    plain = owner == np.arange(owner[-1] + 1)[:, None]
    return np.vstack([plain, plain * count]).astype(dtype)


def _nodes(
    n: Floats,
    whole: Floats,
    squares: Floats,
    loss: Callable[[Floats], Floats],
    slopes: Callable[[Floats], tuple[Floats, Floats]],
    level: Floats,
    spread: Floats,
    v: Floats,
    rule: Rule,
) -> Nodes:
    """The quadrature of exp(n d − loss(d)). `slopes` gives the first two derivatives of the loss,
    and `whole` and `squares` are the sums of the shifts' exposures and of their squares."""
    # Shifts that differ say less of their driver, as if there were fewer events.
    worth = 1 / (1 + v * n * squares / whole**2)
    d = mode_of(n * worth, level + np.log(whole * worth), spread**2, steps=1)
    for _ in range(rule.newton_steps):
        first, second = slopes(d)
        slope, curvature = n - first - d / spread**2, second + 1 / spread**2
        d = d + slope / np.sqrt(curvature**2 + slope**2 / 4)
    width = curvature**-0.5
    log_f = [
        n * at - loss(at) - (at / spread) ** 2 / 2 for at in (d + width * t for t in rule.node)
    ]
    return Nodes(rule, d, width, log_f + np.log(width / spread))


class Shifts:
    """Shifts with their `count`s of events, and their drivers as a sorted `owner`."""

    def __init__(self, count: Floats, owner: Ints) -> None:
        self.count, self.owner, self.total = count, owner, np.bincount(owner, count) * 1.0
        self.counts, self.times = np.unique(count, return_counts=True)
        self._each = np.bincount(owner)[:, None]
        self._blocks: dict[Any, list[tuple[slice, Any]]] = {}

    def _blocked(self, dtype: Any) -> list[tuple[slice, Any]]:
        if dtype not in self._blocks:
            owner, count = self.owner, self.count
            self._blocks[dtype] = [
                (some, plain_and_counted(owner[some] - owner[some.start], count[some], dtype))
                for some in blocks(owner, 2)
            ]
        return self._blocks[dtype]

    def nodes(
        self, exposure: Floats, level: Floats, spread: Floats, sd: Floats, rule: Rule
    ) -> Nodes:
        """The quadrature, from exposures shaped (shifts, sets), in their precision; or by the
        series, from the sums of their powers. The level may have a row a driver."""
        spread, v = np.maximum(spread, LEAST), np.maximum(sd**2, LEAST)
        if exposure.ndim == 3:
            return self._by_series(exposure, level, spread, v, rule)
        level = np.broadcast_to(level, (len(self.total), len(v)))
        parts = [
            self._by_shift(some, both, exposure[some], level, spread, v, rule)[1:]
            for some, both in self._blocked(exposure.dtype)
        ]
        return Nodes(rule, *(np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)))

    def _by_shift(
        self,
        some: slice,
        both: Any,
        own: Floats,
        level: Floats,
        spread: Floats,
        v: Floats,
        rule: Rule,
    ) -> Nodes:
        drivers = slice(self.owner[some.start], self.owner[some.stop - 1] + 1)
        owner, n, level = (
            self.owner[some] - drivers.start,
            self.total[drivers, None],
            level[drivers],
        )

        def scaled(d: Floats) -> Floats:
            x = (v * np.exp(level + d)).astype(own.dtype).take(owner, axis=0)
            return np.multiply(x, own, out=x)

        def add(x: Floats) -> Floats:
            plain, counted = (both @ x).reshape(2, -1, len(v))
            return plain / v + counted

        def loss(d: Floats) -> Floats:
            return add(np.log1p(x := scaled(d), out=x))

        def slopes(d: Floats) -> tuple[Floats, Floats]:
            rest = 1 / (1 + (x := scaled(d)))
            x *= rest
            return add(x), add(np.multiply(x, rest, out=rest))

        whole = np.maximum((both @ own)[: len(n)], 1e-30).astype(float)
        squares = (both @ np.square(own))[: len(n)]
        return _nodes(n, whole, squares, loss, slopes, level, spread, v, rule)

    def _by_series(
        self, sums: Floats, level: Floats, spread: Floats, v: Floats, rule: Rule
    ) -> Nodes:
        """An odd number of powers never understates the loss, so it cannot invent a mode."""
        n, whole, powers = self.total[:, None], np.maximum(sums[0], 1e-100), len(sums) // 2
        typical = np.maximum(sums[2], 1e-200) / whole
        raw, unit = np.empty((powers + 1, *whole.shape)), typical
        raw[0] = self._each / v + n
        for k in range(powers):
            raw[k + 1], unit = (sums[2 * k] / v + sums[2 * k + 1]) / unit, unit * typical
        # From Σ (m / m̄)^j to the coefficients (−1)^(k+1) Σ (m / m̄ − 1)^k / k.
        change = [
            [(-1) ** (j + 1) * math.comb(k, j) / k for j in range(powers + 1)]
            for k in range(powers, 0, -1)
        ]
        series, scale = np.tensordot(change, raw, 1), v * typical * np.exp(level)

        def loss(d: Floats) -> Floats:
            y = scale * np.exp(d)
            total, r = raw[0] * np.log1p(y), y / (1 + y)
            rest = series[0] * r
            for each in series[1:]:
                rest += each
                rest *= r
            return total + rest

        def slopes(d: Floats) -> tuple[Floats, Floats]:
            """Near enough to place the nodes: those of equal shifts."""
            rest = 1 / (1 + (y := scale * np.exp(d)))
            return (first := raw[1] * y * rest), first * rest

        return _nodes(n, whole, sums[2], loss, slopes, level, spread, v, rule)

    def constant(self, sd: Floats) -> Floats:
        """The part of the log-likelihood that depends on the counts and the variance alone."""
        return np.asarray(self.times @ log_rising(self.counts, sd**2))
