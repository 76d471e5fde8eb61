"""Integrating out a gamma factor for each shift, and the driver's effect around them.

With variance v, a shift that has n events where m were expected contributes the negative binomial's

    Π_(i<n) (1 + i v) / (1 + v m)^(n + 1/v)

in place of exp(−m). The driver's effect d multiplies every m by exp(d), and is one quadrature.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from jplp._arrays import Floats, Ints, log_sum_exp
from jplp.inference.driver_effects import Rule, mode_of
from jplp.inference.exposure import adder, blocks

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


class Shifts:
    """Shifts with their `count`s of events, and their drivers as a sorted `owner`."""

    def __init__(self, count: Floats, owner: Ints) -> None:
        self.count, self.owner, self.total = count, owner, np.bincount(owner, count) * 1.0
        self.counts, self.times = np.unique(count, return_counts=True)
        self._blocks: dict[Any, list[tuple[Any, ...]]] = {}

    def _blocked(self, kind: Any) -> list[tuple[Any, ...]]:
        if kind not in self._blocks:
            found = []
            for some in blocks(self.owner, 2):
                first, owner = self.owner[some.start], self.owner[some] - self.owner[some.start]
                both = vstack([adder(owner, owner[-1] + 1, w, kind) for w in (1, self.count[some])])
                found.append(
                    (
                        some,
                        slice(first, first + owner[-1] + 1),
                        owner,
                        both.toarray() if owner[-1] < 20 else both,
                    )
                )
            self._blocks[kind] = found
        return self._blocks[kind]

    def nodes(
        self, exposure: Floats, level: Floats, spread: Floats, sd: Floats, rule: Rule
    ) -> Nodes:
        """The quadrature for exposures shaped (shifts, sets), in their precision."""
        spread, v, kind = np.maximum(spread, LEAST), np.maximum(sd**2, LEAST), exposure.dtype
        centre, width = np.empty((2, len(self.total), len(level)))
        log_f = np.empty((len(rule.node), *centre.shape))
        for some, drivers, owner, both in self._blocked(kind):
            own, n = exposure[some], self.total[drivers, None]

            def scaled(d: Floats) -> Floats:
                x = (v * np.exp(level + d)).astype(kind).take(owner, axis=0)  # noqa: B023
                return np.multiply(x, own, out=x)  # noqa: B023

            def add(x: Floats) -> Floats:
                plain, counted = (both @ x).reshape(2, -1, len(v))  # noqa: B023
                return plain / v + counted

            # Shifts that differ say less of their driver, as if there were fewer events.
            whole = np.maximum((both @ own)[: len(n)], 1e-30).astype(float)
            worth = 1 / (1 + v * n * (both @ np.square(own))[: len(n)] / whole**2)
            d = mode_of(n * worth, level + np.log(whole * worth), spread**2, steps=1)
            for _ in range(rule.newton_steps):
                x = scaled(d)
                rest = 1 / (1 + x)
                x *= rest
                slope, x = n - add(x) - d / spread**2, np.multiply(x, rest, out=rest)
                curvature = add(x) + 1 / spread**2
                d = d + slope / np.sqrt(curvature**2 + slope**2 / 4)
            centre[drivers], width[drivers] = d, curvature**-0.5
            for j, t in enumerate(rule.node):
                at = d + width[drivers] * t
                x = scaled(at)
                log_f[j, drivers] = n * at - add(np.log1p(x, out=x)) - (at / spread) ** 2 / 2
        return Nodes(rule, centre, width, log_f + np.log(width / spread))

    def constant(self, sd: Floats) -> Floats:
        """The part of the log-likelihood that depends on the counts and the variance alone."""
        return np.asarray(self.times @ log_rising(self.counts, sd**2))
