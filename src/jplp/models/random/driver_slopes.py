"""Integrating out each driver's own β and κ, around the quadrature over their rate.

A driver has a standard normal *score* for each, and given those their rate is normal again. Every
node of a Gauss–Hermite rule over the scores needs each driver's sums at their own β and κ: a pass
over the data, or a look at `Knots`. The rule is centred on each driver's own mode and scaled by its
curvature, which a few more passes find by finite differences.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, log_sum_exp
from jplp.models.parameters import Draws

# Scores are shaped (kinds, drivers, sets), and a log-likelihood (drivers, sets).
Likelihood = Callable[[Floats], Floats]
_CANDIDATES = 16
_NODES, _MOST_STEPS = (4, 5, 7, 11, 17, 27), 24
# A log-likelihood that cannot be computed. It is finite, so that the search for a mode goes on.
_FAILED = -1e30


class Effort(NamedTuple):
    """Nodes for each score, and Newton's steps towards the mode."""

    nodes: int
    steps: int

    def finer(self) -> "Effort":
        """One against which this can be checked, or itself if there is none."""
        nodes = next((each for each in _NODES if each > self.nodes), self.nodes)
        more = Effort(nodes, int(np.clip(self.steps * 4 // 3 + 1, 3, _MOST_STEPS)))
        return self if more == self else more

    def passes(self, kinds: int) -> int:
        """The passes over the data for so many scores a driver."""
        return self.nodes**kinds + self.steps * (kinds**2 + kinds + 1) + 1


#: The cheapest there is, and one that suits most fleets.
LEAST_EFFORT, USUAL_EFFORT = Effort(4, 1), Effort(5, 3)


def given_scores(draws: Draws, scores: Floats) -> tuple[dict[str, Floats], Floats, Floats]:
    """Drivers' own log β and log κ by field, and their deviations' mean and sd given those."""
    own, mean, spread = {}, 0 * scores[0], draws.spread
    for (name, sd, rho), score in zip(draws.variations(), scores, strict=True):
        own[name], mean, spread = (
            sd * score,
            mean + spread * rho * score,
            spread * np.sqrt(1 - rho**2),
        )
    return own, mean, spread


def expected_scores(draws: Draws, deviation: Floats) -> Floats:
    """The scores' means given drivers' deviations alone."""
    score, found = deviation / draws.spread, []
    for _, _, rho in draws.variations():
        found.append(rho * score)
        score = score * np.sqrt(1 - rho**2)
    return np.nan_to_num(found)


def _adapted(f: Likelihood, centre: Floats, sd: Floats, steps: int) -> tuple[Floats, Floats]:
    """Each mode, and an upper triangular root of its covariance, shaped (kinds, kinds, ...)."""
    # The likelihood is far from a parabola over a factor of 2 in β or κ, which limits a step.
    kinds, reach = len(sd), np.minimum(0.8 / sd, 6)
    width = np.minimum(reach / 4, 0.5)
    axes = np.eye(kinds)[:, :, None, None]
    for _ in range(steps):
        here = f(centre)
        up, down = (
            np.array([f(centre + sign * axis * width) for axis in axes]) - here for sign in (1, -1)
        )
        slope, bend = (up - down) / (2 * width), np.maximum(-(up + down) / width**2, 0.7)
        root = axes * bend**-0.5
        if kinds == 2:
            both = f(centre + width) + f(centre - width) - 2 * here
            across = (both - (up + down).sum(axis=0)) / (2 * width.prod(axis=0))
            rho = np.clip(across / np.sqrt(bend.prod(axis=0)), -0.97, 0.97)
            root[:, 1] = np.array([rho, np.ones_like(rho)]) / np.sqrt(bend * (1 - rho**2))
        step = np.einsum("ikds,jkds,jds->ids", root, root, slope)
        centre, width = (
            centre + step / np.sqrt(1 + (step / reach) ** 2),
            np.minimum(bend**-0.5, reach / 2),
        )
    return centre, root


def _with_prior(likelihood: Likelihood) -> Likelihood:
    def f(scores: Floats) -> Floats:
        found = likelihood(scores)
        return np.where(np.isfinite(found), found, _FAILED) - (scores**2).sum(axis=0) / 2

    return f


def integrate(
    likelihood: Likelihood,
    rough: Likelihood,
    start: Floats,
    sd: Floats,
    effort: Effort,
    rng: np.random.Generator | None,
) -> tuple[Floats, Floats | None]:
    """Each driver's log-likelihood averaged over their scores; and with `rng`, a draw of those.

    The `rough` likelihood only places the nodes, in a search from the scores `start`. `sd` has
    their shape, and says what one of them is worth in logs.
    """
    f, shape = _with_prior(likelihood), sd.shape
    centre, root = _adapted(_with_prior(rough), start, sd, effort.steps)
    node, weight = np.polynomial.hermite_e.hermegauss(effort.nodes)
    grid = np.array(list(product(range(effort.nodes), repeat=shape[0])))

    def at(t: Floats) -> Floats:
        return np.asarray(centre + (root * t).sum(axis=1))

    # The integrand over the normal density, which is nearly constant.
    log_ratio = np.array([f(at(t[:, None, None])) + t @ t / 2 for t in node[grid]])
    log_weight = np.log(weight / weight.sum())[grid].sum(axis=1)
    total = log_sum_exp(log_ratio + log_weight[:, None, None], 0)
    log_marginal = total + np.log(np.einsum("iids->ids", root)).sum(axis=0)
    log_marginal[total < _FAILED / 2] = -np.inf
    if rng is None:
        return log_marginal, None

    # One of some normal candidates is taken, by the polynomial through the ratios at the nodes.
    inverse = np.linalg.inv(np.polynomial.hermite_e.hermevander(node, effort.nodes - 1))
    series = np.exp(log_ratio - total).reshape(*[effort.nodes] * shape[0], *shape[1:])
    for axis in range(shape[0]):
        series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
    chosen, mass = np.zeros(shape), np.zeros(shape[1:])
    for _ in range(_CANDIDATES):
        t, ratio = rng.standard_normal(shape), series
        for each in t:
            ratio = np.polynomial.hermite_e.hermeval(each, ratio, tensor=False)
        mass += (ratio := np.maximum(ratio, 1e-12))
        chosen = np.where(rng.random(mass.shape) * mass < ratio, t, chosen)
    return log_marginal, at(chosen)
