"""The proposal of independence Metropolis: near the posterior, with a density that is known.

It is the Laplace approximation, corrected where that fails, and written as a block-triangular
transport map (Parno and Marzouk 2018, SIAM/ASA J. Uncertainty Quantification 6, 645-682).

Here z is the unconstrained vector of `Posterior`, and a `Laplace` holds the modes and the
covariance at each. A curve's coefficients are also called its *slopes*.

A reference vector x is standard normal, or now and then Student's t, to guard against large
importance weights. It is moved and scaled by an affine map, which a pilot run tunes, and the
coordinates of correlations are given logistic tails. It is then taken to the posterior's z in three
blocks, each given those before it:

1. *Skewed* coordinates, whose marginals are far from normal: κ near its bound, a standard deviation
   near 0, and each curve's smoothing sd (its *wiggle*). Each takes the quantiles of its marginal by
   Laplace's method (its *profile*), and they are joined by a Gaussian copula with the Laplace
   approximation's correlations.
2. Each curve's coefficients. They are normal, and are shrunk as their prior at the wiggle just
   drawn would shrink them.
3. The rest. They are normal with the Laplace approximation's conditional covariance. Their means
   and widths follow the path of conditional modes (the *ridge*) along each skewed coordinate other
   than a wiggle, and their means regress on the curves' coefficients.

Every step can be inverted, so log q(z) = log p(x) − log |∂z/∂x| is known at any z, up to a
constant. A poor proposal slows Metropolis's mixing, and leaves its stationary distribution as it
is.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from jplp._arrays import Floats
from jplp.inference.laplace.modes import Laplace
from jplp.inference.laplace.profiles import Profile
from jplp.inference.posterior import Posterior, constrain

# The share of the reference vectors that are from a multivariate t, and its degrees of freedom.
_HEAVY_SHARE, _DEGREES = 0.06, 4
# A coordinate with a posterior sd under this is taken as normal without a test.
_NARROW = 0.06
# The most skewed coordinates, besides wiggles. Each costs a profile.
_MOST_SKEWED = 8
# Non-normality is the absolute log ratio of the fall in log density to a normal's, this many
# standard deviations out.
_REACH = 2.5
# Its limits for a parameter whose prior has bounds, and for any other.
_BOUNDED_LIMIT, _UNBOUNDED_LIMIT = 0.15, 0.5
# A profile is followed until its log density has fallen by this much,
_PROFILE_DROP = 25
# and integrated on a grid of this many points.
_PROFILE_POINTS = 600
# The normal scores at which a profile's quantiles are kept.
_QUANTILE_SCORES = np.linspace(-3.8, 3.8, 153)
# The most that the ridge changes the log of a width.
_MOST_LOG_WIDTH = 3
# The most that a large wiggle multiplies the variance of a curve's coefficient by.
_MOST_WIDENING = 1e4
# When the proposal adapts, its old means and widths count for this many effective draws,
_MEAN_INERTIA = 20
# and its old correlations for this many times the square of the dimension.
_CORRELATION_INERTIA = 3
# The draws count as having at least this share of each old variance. One draw alone has none.
_LEAST_VARIANCE = 0.01


class Polyline(NamedTuple):
    """An increasing piecewise linear function through the points (x, y), which goes on straight
    beyond its ends."""

    x: Floats
    y: Floats

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """Its values, and the logs of its slopes."""
        j = np.clip(np.searchsorted(self.x, at) - 1, 0, len(self.x) - 2)
        slope = (np.diff(self.y) / np.diff(self.x))[j]
        return self.y[j] + slope * (at - self.x[j]), np.log(slope)

    def inverse(self) -> "Polyline":
        """The function from y back to x."""
        return Polyline(self.y, self.x)


# From normal scores to the quantiles of a logistic distribution a little wider than the normal at
# its peak. A correlation is seldom known to be far from its bounds, so its logit has such long
# tails.
_SCORES = np.linspace(-8, 8, 65)
_LOGISTIC_SCALE = 0.68
_TO_LOGISTIC = Polyline(_SCORES, _LOGISTIC_SCALE * (log_ndtr(_SCORES) - log_ndtr(-_SCORES)))


class Mapped(NamedTuple):
    """Reference vectors, the z that they are mapped to, and log |∂z/∂x| up to a constant.

    Rows are draws, and columns are in the proposal's `order`.
    """

    x: Floats
    z: Floats
    log_jacobian: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    """The transport map about the highest mode."""

    posterior: Posterior
    mode: Floats
    #: The coordinates as they are drawn: wiggles, other skewed ones, curves' coefficients, the
    #: rest.
    order: list[int]
    #: The Cholesky factor of the Laplace approximation's covariance, in that order.
    root: Floats
    #: For each skewed coordinate, its profile, and the map from a normal score to its quantile.
    profiles: list[Profile]
    quantiles: list[Polyline]
    #: The mean and the Cholesky factor of the reference vector, which a pilot run can improve.
    location: Floats
    scale: Floats

    @classmethod
    def of(cls, laplace: Laplace) -> "Proposal":
        """The proposal from a Laplace approximation and its profiles."""
        posterior, size = laplace.posterior, laplace.modes.shape[1]
        skewed = [*posterior.penalised, *_skewed(laplace)]
        order = [*skewed, *(j for slopes in posterior.penalised.values() for j in slopes)]
        order += [j for j in range(size) if j not in order]
        profiles = [laplace.profile(j) for j in skewed]
        each = zip(skewed, profiles, strict=True)
        quantiles = [_quantiles(profile.points[:, j], profile.log_mass) for j, profile in each]
        root = np.linalg.cholesky(laplace.covariance[0][np.ix_(order, order)])
        standard = np.zeros(size), np.eye(size)
        return cls(posterior, laplace.modes[0], order, root, profiles, quantiles, *standard)

    def draw(
        self, size: int, rng: np.random.Generator, heavy: bool = True
    ) -> tuple[Floats, Floats]:
        """Draws of z, and their log density up to a constant.

        Without the `heavy` tails they stand for the posterior better, and that is not their
        density.
        """
        x = rng.standard_normal((size, len(self.order)))
        wide = np.flatnonzero(rng.random(size) < (_HEAVY_SHARE if heavy else 0))
        x[wide] *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (len(wide), 1)))
        _, z, log_jacobian = self._forward(self.location + x @ self.scale.T)
        return z[:, np.argsort(self.order)], _log_reference(x) - log_jacobian

    def log_density(self, z: Floats) -> Floats:
        """The log density of any z, up to the same constant."""
        x, _, log_jacobian = self._inverse(z[:, self.order])
        return _log_reference((x - self.location) @ np.linalg.inv(self.scale).T) - log_jacobian

    def adapted(self, z: Floats, weight: Floats) -> "Proposal":
        """The proposal with its reference moved towards the mean and covariance of some draws with
        importance weights, as far as their effective sample size allows."""
        weight = weight / weight.sum()
        kept, ess, size = weight > 1e-9, 1 / (weight**2).sum(), z.shape[1]
        x, weight = self._inverse(z[kept][:, self.order]).x, weight[kept]
        mean = weight @ x
        new, old = ((x - mean).T * weight) @ (x - mean), self.scale @ self.scale.T
        of_means = ess / (ess + _MEAN_INERTIA)
        of_correlations = ess / (ess + _CORRELATION_INERTIA * size**2)
        widen = np.maximum(np.diag(new) / np.diag(old), _LEAST_VARIANCE) ** (of_means / 2)
        covariance = of_correlations * new + (1 - of_correlations) * old * np.outer(widen, widen)
        location = self.location + of_means * (mean - self.location)
        return replace(self, location=location, scale=np.linalg.cholesky(covariance))

    @property
    def _correlations(self) -> list[int]:
        """The places in `order` of the random effects' correlations."""
        return [self.order.index(j) for j in self.posterior.coordinates("correlation")]

    def _forward(self, x: Floats) -> Mapped:
        """The map from x to z: longer tails for the correlations, and then the three blocks."""
        tailed = x.copy()
        tailed[:, self._correlations], log_slope = _TO_LOGISTIC(x[:, self._correlations])
        mapped = self._blocks(Mapped(tailed, np.zeros_like(x), np.zeros(len(x))), inverse=False)
        return Mapped(x, mapped.z, mapped.log_jacobian + log_slope.sum(axis=1))

    def _inverse(self, z: Floats) -> Mapped:
        """The map from z back to x."""
        x, _, log_jacobian = self._blocks(Mapped(0 * z, z.copy(), np.zeros(len(z))), inverse=True)
        x[:, self._correlations], log_slope = _TO_LOGISTIC.inverse()(x[:, self._correlations])
        return Mapped(x, z, log_jacobian - log_slope.sum(axis=1))

    def _blocks(self, mapped: Mapped, inverse: bool) -> Mapped:
        """Fill in z from x, or for the `inverse` x from z, one block after another."""
        self._skewed_block(mapped, inverse)
        mean, log_width = self._ridge(mapped.z)
        start = len(self.profiles)
        for curve, slopes in enumerate(self.posterior.penalised.values()):
            block, start = slice(start, start + len(slopes)), start + len(slopes)
            self._curve_block(mapped, curve, block, mean[:, block], inverse)
            # Later coordinates follow these by their regression on them.
            regression = self.root[:, block] @ np.linalg.inv(self.root[block, block])
            mean += (mapped.z[:, block] - mean[:, block]) @ regression.T
        self._normal_block(mapped, slice(start, None), mean, log_width, inverse)
        return mapped

    def _skewed_block(self, mapped: Mapped, inverse: bool) -> None:
        """z_k = F_k⁻¹(Φ(score_k)), where the scores are x with the copula's correlations."""
        x, z, log_jacobian = mapped
        n = len(self.profiles)
        copula = self.root[:n, :n] / np.linalg.norm(self.root[:n, :n], axis=1, keepdims=True)
        scores = x[:, :n] @ copula.T
        for k, quantile in enumerate(self.quantiles):
            if inverse:
                scores[:, k] = quantile.inverse()(z[:, k])[0]
            z[:, k], log_slope = quantile(scores[:, k])
            log_jacobian += log_slope
        if inverse:
            x[:, :n] = scores @ np.linalg.inv(copula).T

    def _curve_block(
        self, mapped: Mapped, curve: int, block: slice, mean: Floats, inverse: bool
    ) -> None:
        """A curve's coefficients, given its wiggle s, which is the coordinate `curve` of the first
        block.

        Along a principal axis with the variance v at the mode's wiggle s₀, the prior's precision
        changes by 1/s² − 1/s₀². That multiplies mean and variance by 1 / (1 + v (1/s² − 1/s₀²)).
        """
        x, z, log_jacobian = mapped
        place, root = self.order[curve], self.root[block, block]
        variances, axes = np.linalg.eigh(root @ root.T)
        log_wiggles = np.append(np.clip(z[:, curve], -30, 30), self.mode[place])
        precision = constrain(self.posterior.table.free[place], log_wiggles)[0] ** -2
        change = np.outer(precision[:-1] - precision[-1], variances)
        shrink = 1 / np.maximum(1 + change, 1 / _MOST_WIDENING)
        centre, sd = mean @ axes * shrink, np.sqrt(variances * shrink)
        if inverse:
            x[:, block] = (z[:, block] @ axes - centre) / sd
        else:
            z[:, block] = (centre + sd * x[:, block]) @ axes.T
        log_jacobian += np.log(sd).sum(axis=1)

    def _normal_block(
        self, mapped: Mapped, block: slice, mean: Floats, log_width: Floats, inverse: bool
    ) -> None:
        """z = mean + width × (L x), with L the Cholesky factor of the conditional covariance."""
        x, z, log_jacobian = mapped
        root, width = self.root[block, block], np.exp(log_width[:, block])
        if inverse:
            x[:, block] = (z - mean)[:, block] / width @ np.linalg.inv(root).T
        else:
            z[:, block] = mean[:, block] + x[:, block] @ root.T * width
        log_jacobian += log_width[:, block].sum(axis=1)

    def _ridge(self, z: Floats) -> tuple[Floats, Floats]:
        """The mean and the log width of every coordinate, given the skewed ones.

        Each skewed coordinate's profile says where the others were best, and how wide they were, at
        each of its points. Those are interpolated, and the coordinates' effects are added up.
        """
        n, mode = len(self.profiles), self.mode[self.order]
        regression = self.root[:, :n] @ np.linalg.inv(self.root[:n, :n])
        mean, log_width = np.tile(mode, (len(z), 1)), np.zeros(z.shape)
        for k in range(len(self.posterior.penalised), n):
            profile = self.profiles[k]
            points, widths = profile.points[:, self.order], profile.log_width[:, self.order]
            nodes, away = points[:, k], points - mode
            # The other skewed coordinates moved along this profile too. What they account for is
            # taken out, which leaves this one's own regression and the ridge's bend. With B the
            # regression on the skewed ones, move = B_k away_k + (away − B away_skewed).
            moves = np.outer(away[:, k], regression[:, k]) + away - away[:, :n] @ regression.T
            hats = np.array([np.interp(z[:, k], nodes, hat) for hat in np.eye(len(nodes))]).T
            mean += hats @ moves
            log_width += hats @ (widths - widths[np.abs(away[:, k]).argmin()])
        return mean, np.clip(log_width, -_MOST_LOG_WIDTH, _MOST_LOG_WIDTH)


def _log_reference(x: Floats) -> Floats:
    """The log density of the mixture of a standard normal and a multivariate t, plus a constant."""
    size, squares = x.shape[1], (x**2).sum(axis=1)
    constants = math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
    constants += size / 2 * math.log(2 / _DEGREES)
    heavy = constants - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES)
    normal = math.log1p(-_HEAVY_SHARE) - squares / 2
    return np.asarray(np.logaddexp(normal, math.log(_HEAVY_SHARE) + heavy))


def _quantiles(nodes: Floats, log_mass: Floats) -> Polyline:
    """The map from normal scores to the quantiles of a log density that is known at some nodes."""
    inside = np.flatnonzero(log_mass > log_mass.max() - _PROFILE_DROP)
    low, high = nodes[max(inside[0] - 1, 0)], nodes[min(inside[-1] + 1, len(nodes) - 1)]
    edges = np.linspace(low, high, _PROFILE_POINTS)
    mass = np.exp(np.interp((edges[1:] + edges[:-1]) / 2, nodes, log_mass - log_mass.max()))
    scores = ndtri(np.clip(np.cumsum(mass)[:-1] / mass.sum(), 1e-12, 1 - 1e-12))
    kept = _QUANTILE_SCORES[(scores[0] <= _QUANTILE_SCORES) & (scores[-1] >= _QUANTILE_SCORES)]
    return Polyline(kept, np.interp(kept, scores, edges[1:-1]) + 1e-9 * kept)  # Strictly rising.


def _skewed(laplace: Laplace) -> list[int]:
    """The coordinates, other than curves' and correlations, whose marginals are far from normal."""
    posterior, covariance = laplace.posterior, laplace.covariance[0]
    rows = posterior.table.free
    candidates = [
        j
        for j, row in enumerate(rows)
        if row.slot not in ("wiggle", "correlation")
        and row.parent is None
        and (covariance[j, j] > _NARROW**2 or j in laplace.searched)
    ]

    def non_normality(some: list[int], covariance: Floats) -> Floats:
        if not some:
            return np.zeros(0)
        lines = covariance[some] / np.sqrt(np.diag(covariance)[some, None])
        drops = np.clip(laplace.drops(lines, _REACH), 1e-3, 1e3)
        return np.asarray(np.abs(np.log(drops)).max(axis=0))

    bounded = [j for j in candidates if rows[j].bounded and rows[j].slot != "beta"]
    # The search for modes has profiled each q. With several modes, those are skewed in any case.
    multimodal = laplace.searched if len(laplace.modes) > 1 else {}
    each = zip(bounded, non_normality(bounded, covariance), strict=True)
    chosen = [j for j, size in each if size > _BOUNDED_LIMIT or j in multimodal]
    # The others are measured given those, whose profiles also carry the intercept's width.
    others = [
        j for j in candidates if j not in bounded and not (chosen and j == posterior.intercept)
    ]
    across = covariance[chosen]
    sizes = non_normality(
        others, covariance - across.T @ np.linalg.solve(across[:, chosen], across)
    )
    chosen += [others[k] for k in np.argsort(-sizes) if sizes[k] > _UNBOUNDED_LIMIT]
    return chosen[:_MOST_SKEWED]
