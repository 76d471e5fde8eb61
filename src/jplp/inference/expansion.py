"""A cheap stand-in for the log posterior, with the same first two derivatives at one point.

Finite differences would need a pass over the data for every pair of parameters. But most enter the
log intensity linearly, and their derivatives are moments of the columns. With the effects of
drivers and shifts integrated out, the Hessian is the expected one given those effects plus the
variance of the score (Louis 1982, JRSS B 44, 226-233). The few others take finite differences.
"""

from collections.abc import Callable

import numpy as np

from jplp._arrays import Floats
from jplp.inference.exposure import adder
from jplp.inference.newton import STEP, derivatives
from jplp.inference.posterior import Posterior


def _linear_part(posterior: Posterior, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Over the level and the linear coefficients: gradients at each row of z, which may differ
    only in other coordinates; the Hessian and the mean columns at the first; the log exposures."""
    exposure, count, owner = posterior.exposure, posterior.exposure.count, posterior.exposure.owner
    rates = posterior.table.sorted(posterior.twins(z))
    rows, by_group = exposure.rows(rates), adder(exposure.group, len(owner))
    groups = np.maximum(by_group @ rows, 1e-300)
    total = groups.sum(axis=0)
    level, v = rates.level - np.log(total), rates.shift_sd**2
    d, chance = posterior.shifts.nodes(
        groups, level, rates.spread, rates.shift_sd, posterior.rule
    ).weighted()
    # A group's log-likelihood falls by `pull` as its log exposure rises by 1.
    mean = groups * np.exp(level + d)[:, owner]
    pull, chance_of_group = mean * (1 + v * count[:, None]) / (1 + v * mean), chance[:, owner]
    weight = rows * ((chance_of_group * pull).sum(axis=0) / groups)[exposure.group]

    x = np.empty((len(rows), 1 + len(exposure.event_x)), order="C")
    x[:, 0], x[:, 1 + exposure.row_slopes] = 1, exposure.features[:, 1:]
    if exposure.cells is not None:
        features, own = exposure.cell_features, 1 + exposure.cell_slopes
        rate = np.exp(features @ exposure.coefficients(rates)[exposure.cell_slopes, 0])
        summed = np.maximum(exposure.cells @ rate, 1e-300)
        x[:, own] = exposure.cells @ (rate[:, None] * features) / summed[:, None]
    centre = x.T @ rows / total
    gradient = np.append(count.sum(), exposure.event_x)[:, None] - x.T @ weight
    gradient[1:] -= gradient[0] * centre[1:]

    means = adder(exposure.group, len(owner), rows[:, 0]) @ x / groups[:, :1]
    x *= np.sqrt(weight[:, :1])
    hessian = -(x.T @ x)
    if exposure.cells is not None:
        in_cells = rate * (exposure.cells.T @ (weight[:, 0] / summed))
        hessian[np.ix_(own, own)] = -(features.T * in_cells) @ features
    eased = (chance_of_group * pull * (v * mean / (1 + v * mean)))[..., 0].sum(axis=0)
    hessian += (means.T * eased) @ means
    score = np.array([adder(owner, owner[-1] + 1, each) @ means for each in pull[..., 0]])
    score = (score - (chance[..., :1] * score).sum(axis=0)) * np.sqrt(chance[..., :1])
    hessian += np.tensordot(score, score, ((0, 1), (0, 1)))
    # From the level to the log of the expected events.
    change = np.eye(len(hessian))
    change[0, 1:] = -centre[1:, 0]
    return gradient, change.T @ hessian @ change, centre[:, 0], np.log(total)


def expansion(posterior: Posterior, at: Floats) -> Callable[[Floats], Floats]:
    """The prior, plus the log-likelihood as a quadratic about `at`."""
    table, size = posterior.table, len(at)
    order = [*table.places("level"), *table.places("slope"), *table.places("recovery")]
    order = order[: 1 + len(posterior.exposure.event_x)]
    free = [k for k, row in enumerate(order) if row in posterior.places]
    linear = [posterior.places.index(order[k]) for k in free]
    other = [j for j in range(size) if j not in linear and j not in posterior.families]

    with np.errstate(all="ignore"):
        found = derivatives(
            lambda z: posterior.likelihood(posterior.twins(z)).density, at[None], other
        )
        near = at + STEP * np.vstack([np.zeros(size), np.eye(size)[other]])
        slopes, curvature, centre, log_total = _linear_part(posterior, near)
        gradient, hessian, rise = np.zeros(size), np.zeros((size, size)), np.zeros(size)
        gradient[other], hessian[np.ix_(other, other)] = found[1][0], found[2][0]
        gradient[linear], hessian[np.ix_(linear, linear)] = (
            slopes[free, 0],
            curvature[np.ix_(free, free)],
        )
        hessian[np.ix_(linear, other)] = across = (slopes[free, 1:] - slopes[free, :1]) / STEP
        hessian[np.ix_(other, linear)] = across.T
        rise[linear[1:]], rise[other] = centre[free[1:]], (log_total[1:] - log_total[0]) / STEP
    rows = [posterior.places[j] for j in linear]
    origin = posterior.twins(at[None])[:, rows]

    def log_density(z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            twins, step = posterior.twins(z), z - at
            step[:, linear] = twins[:, rows] - origin
            twins[:, rows[0]] -= log_total[0] + step @ rise
            quadratic = ((step @ hessian / 2 + gradient) * step).sum(axis=1)
            return np.asarray(found[0][0] + quadratic + posterior.log_prior(z, twins))

    return log_density
