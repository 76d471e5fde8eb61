"""Integrating driver effects out of the likelihood, and drawing them afterwards.

A driver whose log rate is d ~ Normal(0, spread) above the average has the likelihood
exp(count · d − exp(log_mean + d)), where `log_mean` is the log of the events expected at d = 0.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from jplp._arrays import Floats

# Gauss–Hermite orders, each with the largest spread at which its error in a driver's log density
# stays under 5e-5, whatever the driver's count and exposure.
_MAX_SPREAD = {
    5: 0.55, 7: 0.81, 9: 1.16, 11: 1.3, 15: 1.69, 21: 2.09, 31: 2.53, 45: 3.03, 70: 3.75,
    110: 4.65, 200: 6.17, 400: 8.68, 1000: 13.8, 3000: 25.0,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes and weights for ∫ f(t) dt / √(2π), good up to a spread of `max_spread`."""

    node: Floats
    weight: Floats
    max_spread: float

    @property
    def newton_steps(self) -> int:
        """How far the integrand's mode is sought where shifts have factors."""
        return 1 if len(self.node) < 10 else 4


#: For a model without driver effects.
ONE_POINT = Rule(np.zeros(1), np.ones(1), np.inf)


def rule_for(spread: float) -> Rule:
    """The smallest rule that is accurate up to `spread`, or the largest there is."""
    enough = [order for order, limit in _MAX_SPREAD.items() if limit >= spread]
    return _rule(min(enough, default=max(_MAX_SPREAD)))


def finer(rule: Rule) -> Rule:
    """A rule against which this one can be checked."""
    return rule_for(1.7 * rule.max_spread + 0.3)


@cache
def _rule(order: int) -> Rule:
    if order < 150:
        node, weight = np.polynomial.hermite_e.hermegauss(order)
    else:  # NumPy's overflows. SciPy's is slow to import.
        from scipy.special import roots_hermitenorm

        node, weight = roots_hermitenorm(order)
    # The integrand falls at least as fast as a normal density on the right, and slowly on the left.
    kept = (node > -30) & (node < 5.5)
    node, weight = node[kept], weight[kept]
    return Rule(node, weight * np.exp(node**2 / 2) / np.sqrt(2 * np.pi), _MAX_SPREAD[order])


def mode_of(count: Floats, log_mean: Floats, variance: Floats, steps: int) -> Floats:
    """Winitzki's approximation to Lambert's W, which gives the mode, then Newton's steps."""
    log_scaled = log_mean + np.log(variance)
    x = np.maximum(log_scaled + variance * count, -700)
    soft = np.maximum(np.log1p(np.exp(np.minimum(x, 40))), x)  # Many times as fast as logaddexp.
    mode = np.log(soft * (1 - np.log1p(soft) / (2 + soft))) - log_scaled
    for _ in range(steps):
        w = np.exp(log_scaled + mode)
        mode = mode + (variance * count - w - mode) / (1 + w)
    return mode


def log_marginal(count: Floats, log_mean: Floats, spread: Floats, rule: Rule) -> Floats:
    """The log of each driver's likelihood, averaged over d. The arguments broadcast."""
    variance = spread**2
    centre = mode_of(count, log_mean, variance, steps=1)
    expected = np.exp(log_mean + centre)
    shrink = 1 / (1 + variance * expected)
    width, pull = spread * np.sqrt(shrink), centre / variance
    total = np.zeros(centre.shape)
    for t, weight in zip(rule.node, rule.weight, strict=True):
        y = width * t
        total += weight * np.exp((count - pull) * y - shrink * (t * t / 2) - expected * np.expm1(y))
    return centre * (count - pull / 2) - expected + np.log(np.sqrt(shrink) * total)


def draw_deviations(
    count: Floats, log_mean: Floats, spread: Floats, rng: np.random.Generator
) -> Floats:
    """Exact draws of d from its conditional posterior, in the shape of `log_mean`.

    Its log density is concave, so it lies under its peak and under any two tangents. Draws from
    that envelope are accepted about 85% of the time.
    """
    mode = mode_of(count, log_mean, spread**2, steps=3)
    log_expected = (log_mean + mode).ravel()
    expected = np.exp(log_expected)
    precision = np.broadcast_to(spread**-2.0, mode.shape).ravel()

    def log_density(y: Floats, i: slice | np.ndarray) -> Floats:
        return -precision[i] * y * y / 2 - expected[i] * (np.expm1(y) - y)

    def tangent(y: Floats) -> tuple[Floats, Floats]:
        """Where the tangent at y reaches the peak's height, and its decay length."""
        slope = -precision * y - expected * np.expm1(y)
        return y - log_density(y, slice(None)) / slope, 1 / np.abs(slope)

    reach = np.sqrt(2 / (precision + expected))
    left, left_tail = tangent(-reach)
    right, right_tail = tangent(np.minimum(reach, 2 + np.clip(-log_expected, 0, 600)))

    offset = np.empty(len(expected))
    todo = np.arange(len(expected))
    while len(todo):
        a, b, before, after = left[todo], right[todo], left_tail[todo], right_tail[todo]
        y = a - before + rng.random(len(todo)) * (before + b - a + after)
        depth = rng.standard_exponential(len(todo)) * ((y < a) | (y > b))
        y = np.where(y < a, a - depth * before, np.where(y > b, b + depth * after, y))
        offset[todo] = y
        with np.errstate(over="ignore"):
            todo = todo[log_density(y, todo) + depth < -rng.standard_exponential(len(todo))]
    return mode + offset.reshape(mode.shape)
