"""Gauss–Hermite rules for integrating random effects out, and how fine they need to be.

Every integral is adaptive (Liu and Pierce 1994, Biometrika 81, 624-629): a rule's nodes are centred
on the integrand's mode and scaled by its curvature there.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats

# Orders, each with the largest sd of the drivers' log rates at which its error in a driver's
# Poisson log-likelihood stays under 5e-5, whatever the driver's count and exposure. The tests hold
# each limit against adaptive numerical integration.
_MAX_SD = {
    5: 0.55, 7: 0.81, 9: 1.16, 11: 1.3, 15: 1.69, 21: 2.09, 31: 2.53, 45: 3.03, 70: 3.75,
    110: 4.65, 200: 6.17, 400: 8.68, 1000: 13.8, 3000: 25.0,
}  # fmt: skip
# With Poisson counts the integrand over a driver's log rate falls at least as fast as a normal
# density on the right, and slowly on the left, so nodes beyond these add nothing. Shift factors
# lengthen the right tail, which loses a little mass if a driver has only a shift or two.
_LOWEST_NODE, _HIGHEST_NODE = -30, 5.5
# From this order NumPy's nodes overflow. SciPy's do not, but it is slow to import.
_SCIPY_FROM = 150
_GRID_SIZES, _MOST_STEPS = (4, 5, 7, 11, 17, 27), 24


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes t and weights w with Σ w f(t) ≈ ∫ f(t) dt / √(2π), for a driver's log rate.

    It is accurate while the standard deviation of the log rates is at most `max_sd`.
    """

    node: Floats
    weight: Floats
    max_sd: float

    @property
    def newton_steps(self) -> int:
        """Steps towards the integrand's mode, where that has no closed form."""
        return 1 if len(self.node) < 10 else 4

    def finer(self) -> "Rule":
        """A rule for a much larger sd, against which this one can be checked."""
        return rule_for(1.7 * self.max_sd + 0.3)


#: Laplace's approximation. It is exact where there is nothing to integrate.
ONE_POINT = Rule(np.zeros(1), np.ones(1), np.inf)


def rule_for(sd: float) -> Rule:
    """The smallest rule that is accurate up to a standard deviation, or the largest there is."""
    enough = [order for order, limit in _MAX_SD.items() if limit >= sd]
    return _rule(min(enough, default=max(_MAX_SD)))


@cache
def _rule(order: int) -> Rule:
    if order < _SCIPY_FROM:
        node, weight = np.polynomial.hermite_e.hermegauss(order)
    else:
        from scipy.special import roots_hermitenorm

        node, weight = roots_hermitenorm(order)
    kept = (node > _LOWEST_NODE) & (node < _HIGHEST_NODE)
    node, weight = node[kept], weight[kept]
    return Rule(node, weight * np.exp(node**2 / 2) / np.sqrt(2 * np.pi), _MAX_SD[order])


class ProductRule(NamedTuple):
    """A product rule over a driver's random slopes: `nodes` in each dimension, placed by so many
    Newton `steps` towards the mode."""

    nodes: int
    steps: int

    def finer(self) -> "ProductRule":
        """A rule against which this one can be checked, or this one if there is none."""
        nodes = next((each for each in _GRID_SIZES if each > self.nodes), self.nodes)
        finer = ProductRule(nodes, int(np.clip(self.steps * 4 // 3 + 1, 3, _MOST_STEPS)))
        return self if finer == self else finer


#: The cheapest product rule, and one that suits most fleets.
COARSEST, USUAL = ProductRule(4, 1), ProductRule(5, 3)


class Quadrature(NamedTuple):
    """The rules for a driver's log `rate`, and for their `slopes`."""

    rate: Rule = ONE_POINT
    slopes: ProductRule = USUAL
