"""A distribution close to the posterior, that can be drawn from and whose density is known.

It is Laplace's normal approximation, bent where that fails. Coordinates that are far from normal,
such as κ on its bound or a variance near 0, come first, from their own profiles, and the others
follow the ridge. Each curve's slopes are then normal given their wiggle. All this is one map from a
standard vector, which has heavy tails now and then.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from jplp._arrays import Floats
from jplp.inference.laplace.modes import Laplace, Profile
from jplp.inference.posterior import Posterior, bounded

_HEAVY_SHARE, _DEGREES = 0.06, 4
_MOST_BENT, _NARROW = 8, 0.06
# Normal scores, and the quantiles of a logistic distribution with about the same peak.
_SCORES = np.linspace(-8, 8, 65)
_LOGISTIC = 0.68 * (log_ndtr(_SCORES) - log_ndtr(-_SCORES))


def _along(x: Floats, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A rising broken line that goes on straight beyond its ends, and the log of its slope."""
    j = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    slope = (np.diff(values) / np.diff(knots))[j]
    return values[j] + slope * (x - knots[j]), np.log(slope)


def _quantiles(nodes: Floats, log_mass: Floats) -> tuple[Floats, Floats]:
    """Normal scores, and the values that a density known at some nodes has at them."""
    inside = np.flatnonzero(log_mass > log_mass.max() - 25)
    low, high = nodes[max(inside[0] - 1, 0)], nodes[min(inside[-1] + 1, len(nodes) - 1)]
    edges = np.linspace(low, high, 600)
    mass = np.exp(np.interp((edges[1:] + edges[:-1]) / 2, nodes, log_mass - log_mass.max()))
    scores = ndtri(np.clip(np.cumsum(mass)[:-1] / mass.sum(), 1e-12, 1 - 1e-12))
    wanted = np.linspace(-3.8, 3.8, 153)
    wanted = wanted[(wanted >= scores[0]) & (wanted <= scores[-1])]
    return wanted, np.interp(wanted, scores, edges[1:-1]) + 1e-9 * wanted


def _bent(laplace: Laplace) -> list[int]:
    """The coordinates that are far from normal."""
    posterior, covariance = laplace.posterior, laplace.covariance[0]
    rows = posterior.table.free
    plain = [j for j, row in enumerate(rows) if j not in posterior.families and not row.parent]
    plain = [j for j in plain if j == posterior.level or j not in laplace.pliant]
    # What the data hold so closely is normal.
    plain = [j for j in plain if covariance[j, j] > _NARROW**2 or j in laplace.known]
    awkward = [j for j in plain if rows[j].bounded and rows[j].slot != "beta"]

    def misfit(some: list[int], covariance: Floats) -> Floats:
        if not some:
            return np.zeros(0)
        lines = covariance[some] / np.sqrt(np.diag(covariance)[some, None])
        return np.asarray(np.abs(np.log(np.clip(laplace.drops(lines, 2.5), 1e-3, 1e3))).max(axis=0))

    far = misfit(awkward, covariance) > 0.15
    chosen = [
        j
        for j, own in zip(awkward, far, strict=True)
        if own or (j in laplace.known and len(laplace.centre) > 1)
    ]
    # The others are judged given those. The level's width follows the spread's profile.
    others = [j for j in plain if j not in awkward and (j != posterior.level or not chosen)]
    across = covariance[chosen]
    given = covariance - across.T @ np.linalg.solve(across[:, chosen], across)
    off = misfit(others, given)
    chosen += [others[k] for k in np.argsort(-off) if off[k] > 0.5]
    return chosen[:_MOST_BENT]


@dataclass(frozen=True, eq=False)
class Proposal:
    """`order` lists the coordinates as they are drawn: wiggles, bent ones, slopes, and the rest."""

    posterior: Posterior
    mode: Floats
    order: list[int]
    #: The Cholesky factor of Laplace's covariance in that order.
    root: Floats
    profiles: list[Profile]
    quantiles: list[tuple[Floats, Floats]]
    #: The mean and the Cholesky factor of the standard vector, which a pilot can improve.
    shift: Floats
    stretch: Floats

    @classmethod
    def of(cls, laplace: Laplace) -> "Proposal":
        """The proposal about the highest mode."""
        posterior, size = laplace.posterior, laplace.centre.shape[1]
        first = [*posterior.families, *_bent(laplace)]
        order = [*first, *(j for own in posterior.families.values() for j in own)]
        order += [j for j in range(size) if j not in order]
        profiles = [laplace.profile(j) for j in first]
        quantiles = [
            _quantiles(p.points[:, j], p.log_mass) for j, p in zip(first, profiles, strict=True)
        ]
        root = np.linalg.cholesky(laplace.covariance[0][np.ix_(order, order)])
        return cls(
            posterior,
            laplace.centre[0],
            order,
            root,
            profiles,
            quantiles,
            np.zeros(size),
            np.eye(size),
        )

    def _ridge(self, z: Floats) -> tuple[Floats, Floats]:
        """The mean and the log width of all coordinates, given the first ones; both in `order`."""
        n, mode = len(self.profiles), self.mode[self.order]
        follow = self.root[:, :n] @ np.linalg.inv(self.root[:n, :n])
        mean, log_width = np.tile(mode, (len(z), 1)), np.zeros(z.shape)
        for k, profile in list(enumerate(self.profiles))[len(self.posterior.families) :]:
            points, widths = profile.points[:, self.order], profile.log_width[:, self.order]
            nodes, away = points[:, k], points - mode
            # The regression on this coordinate, and what the ridge adds to the one on all of them.
            moves = np.outer(away[:, k], follow[:, k]) + away - away[:, :n] @ follow.T
            hats = np.array([np.interp(z[:, k], nodes, hat) for hat in np.eye(len(nodes))]).T
            mean += hats @ moves
            log_width += hats @ (widths - widths[np.abs(away[:, k]).argmin()])
        return mean, np.clip(log_width, -3, 3)

    def _map(self, given: Floats, back: bool) -> tuple[Floats, Floats]:
        """z from standard vectors, or `back`, both in `order`; and the log of z's volume."""
        # A correlation is seldom known to be far from its bounds, so its logit has long tails.
        loose = [self.order.index(j) for j in self.posterior.coordinates("beta_rho", "jump_rho")]
        if back:
            x, volume = self._bend(given, back)
            x[:, loose], log_slope = _along(x[:, loose], _LOGISTIC, _SCORES)
            return x, volume - log_slope.sum(axis=1)
        x = given.copy()
        x[:, loose], log_slope = _along(x[:, loose], _SCORES, _LOGISTIC)
        z, volume = self._bend(x, back)
        return z, volume + log_slope.sum(axis=1)

    def _bend(self, given: Floats, back: bool) -> tuple[Floats, Floats]:
        """The same for all but those tails."""
        x, z = (np.zeros_like(given), given) if back else (given, np.zeros_like(given))
        n, root, volume = len(self.profiles), self.root, np.zeros(len(given))
        copula = root[:n, :n] / np.linalg.norm(root[:n, :n], axis=1, keepdims=True)
        scores = x[:, :n] @ copula.T
        for k, (knots, values) in enumerate(self.quantiles):
            if back:
                scores[:, k] = _along(z[:, k], values, knots)[0]
            z[:, k], log_slope = _along(scores[:, k], knots, values)
            volume += log_slope
        if back:
            x[:, :n] = scores @ np.linalg.inv(copula).T

        (mean, log_width), start = self._ridge(z), n
        for k, (parent, children) in enumerate(self.posterior.families.items()):
            own, row = slice(start, start + len(children)), self.posterior.table.free[parent]
            sizes, axes = np.linalg.eigh(root[own, own] @ root[own, own].T)
            # The prior's precision at this wiggle takes the place of that at the mode's.
            precision = (
                bounded(row, np.append(np.clip(z[:, k], -30, 30), self.mode[parent]))[0] ** -2
            )
            shrink = 1 / np.maximum(1 + np.outer(precision[:-1] - precision[-1], sizes), 1e-4)
            centre, sd = mean[:, own] @ axes * shrink, np.sqrt(sizes * shrink)
            if back:
                x[:, own] = (z[:, own] @ axes - centre) / sd
            z[:, own] = (centre + sd * x[:, own]) @ axes.T
            mean += (z[:, own] - mean[:, own]) @ (root[:, own] @ np.linalg.inv(root[own, own])).T
            volume, start = volume + np.log(sd).sum(axis=1), own.stop
        own = slice(start, None)
        if back:
            x[:, own] = (
                (z - mean)[:, own] * np.exp(-log_width[:, own]) @ np.linalg.inv(root[own, own]).T
            )
        z[:, own] = mean[:, own] + x[:, own] @ root[own, own].T * np.exp(log_width[:, own])
        return x if back else z, volume + log_width[:, own].sum(axis=1)

    @staticmethod
    def _log_standard(x: Floats) -> Floats:
        size, squares = x.shape[1], (x**2).sum(axis=1)
        ratio = (
            math.lgamma((_DEGREES + size) / 2)
            - math.lgamma(_DEGREES / 2)
            + size / 2 * math.log(2 / _DEGREES)
        )
        heavy = (
            math.log(_HEAVY_SHARE) + ratio - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES)
        )
        return np.asarray(np.logaddexp(math.log1p(-_HEAVY_SHARE) - squares / 2, heavy))

    def draw(
        self, size: int, rng: np.random.Generator, heavy: bool = True
    ) -> tuple[Floats, Floats]:
        """Draws of z, and their log density up to a constant. That needs the `heavy` tails."""
        x = rng.standard_normal((size, len(self.order)))
        wide = np.flatnonzero(rng.random(size) < _HEAVY_SHARE * heavy)
        x[wide] *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (len(wide), 1)))
        z, volume = self._map(self.shift + x @ self.stretch.T, back=False)
        return z[:, np.argsort(self.order)], self._log_standard(x) - volume

    def log_density(self, z: Floats) -> Floats:
        """The log density of any z, up to the same constant."""
        x, volume = self._map(z[:, self.order], back=True)
        return self._log_standard((x - self.shift) @ np.linalg.inv(self.stretch).T) - volume

    def adapted(self, z: Floats, weight: Floats) -> "Proposal":
        """The proposal moved towards weighted draws, as far as their effective number allows."""
        weight = weight / weight.sum()
        kept, effective, size = weight > 1e-9, 1 / (weight**2).sum(), z.shape[1]
        x, weight = self._map(z[kept][:, self.order], back=True)[0], weight[kept]
        mean = weight @ x
        covariance, old = ((x - mean).T * weight) @ (x - mean), self.stretch @ self.stretch.T
        near, whole = effective / (effective + 20), effective / (effective + 3 * size**2)
        # Each width is easier to learn than the correlations are.
        widen = (np.diag(covariance) / np.diag(old)) ** (near / 2)
        covariance = whole * covariance + (1 - whole) * old * np.outer(widen, widen)
        shift = self.shift + near * (mean - self.shift)
        return replace(self, shift=shift, stretch=np.linalg.cholesky(covariance))
