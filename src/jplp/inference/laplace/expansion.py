"""A cheap stand-in for the log posterior, with the same first two derivatives at one point.

Finite differences would need a pass over the data for every pair of parameters. But most enter the
log intensity linearly, and their derivatives are moments of the columns. With the effects of
drivers and shifts integrated out, the Hessian is the expected one given those effects plus the
variance of the score (Louis 1982, JRSS B 44, 226-233). The few others take finite differences.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from jplp._arrays import Floats
from jplp.inference.laplace.newton import STEP, derivatives
from jplp.inference.likelihood.exposure import Exposure, adder
from jplp.inference.posterior import Posterior


class _Moments:
    """Weighted sums of the columns over the rows, a column of ones first. Inside a row, each cell
    counts by its share of the exposure."""

    def __init__(self, exposure: Exposure, slopes: Floats) -> None:
        self.exposure, self.cells = exposure, exposure.cells
        self.x = exposure.features.copy()
        self.x[:, 0] = 1
        self.order = np.argsort([-1, *exposure.row_slopes, *exposure.cell_slopes])
        if self.cells is not None:
            rate = np.exp(exposure.cell_features @ slopes[exposure.cell_slopes])
            self.weighted = rate[:, None] * exposure.cell_features
            self.share = 1 / np.maximum(self.cells @ rate, 1e-300)

    def _in_cells(self, weights: Floats) -> Floats:
        if self.cells is None:
            return np.zeros((0, weights.shape[1]))
        return np.asarray(self.weighted.T @ (self.cells.T @ (weights * self.share[:, None])))

    def first(self, weights: Floats) -> Floats:
        """Σ w x, for each column of weights."""
        return np.vstack([self.x.T @ weights, self._in_cells(weights)])[self.order]

    def by_group(self, weight: Floats) -> Floats:
        """The same within each group, for one weight a row."""
        summing, cells = adder(self.exposure.group, len(self.exposure.owner), weight), self.cells
        found = [summing @ self.x]
        if cells is not None:
            entries = cells.data * np.repeat(weight * self.share, np.diff(cells.indptr))
            joined = csr_array(
                (entries, cells.indices, cells.indptr[summing.indptr]),
                (summing.shape[0], cells.shape[1]),
            )
            found.append(joined @ self.weighted)
        return np.hstack(found).take(self.order, axis=1)

    def second(self, weight: Floats) -> Floats:
        """Σ w x xᵀ."""
        scaled = self.x * weight[:, None]
        across, inner = self._in_cells(scaled), np.zeros((0, 0))
        if self.cells is not None:
            inner = (
                self.weighted.T * (self.cells.T @ (weight * self.share))
            ) @ self.exposure.cell_features
        return np.block([[self.x.T @ scaled, across.T], [across, inner]])[
            np.ix_(self.order, self.order)
        ]


def _linear_part(posterior: Posterior, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Over the level and the linear coefficients: gradients at each row of z, which may differ
    only in other coordinates; the Hessian and the mean columns at the first; the log exposures."""
    exposure, count, owner = posterior.exposure, posterior.exposure.count, posterior.exposure.owner
    draws = posterior.table.sorted(posterior.standardised(z))
    rows, moments = exposure.rows(draws), _Moments(exposure, exposure.coefficients(draws)[:, 0])
    groups = np.maximum(adder(exposure.group, len(owner)) @ rows, 1e-300)
    total = groups.sum(axis=0)
    level, v = draws.level - np.log(total), draws.shift_sd**2
    d, chance = posterior.shifts.nodes(
        groups, level, draws.spread, draws.shift_sd, posterior.rule
    ).weighted()
    # A group's log-likelihood falls by `pull` as its log exposure rises by 1.
    mean = groups * np.exp(level + d).take(owner, axis=1)
    damping = 1 / (1 + v * mean)
    pull = mean * damping * (1 + v * count[:, None])
    averaged = chance.take(owner, axis=1) * pull
    weight = rows * (averaged.sum(axis=0) / groups).take(exposure.group, axis=0)

    centre = moments.first(rows) / total
    gradient = np.append(count.sum(), exposure.event_x)[:, None] - moments.first(weight)
    gradient[1:] -= gradient[0] * centre[1:]

    means, eased = (
        moments.by_group(rows[:, 0]) / groups[:, :1],
        averaged[..., 0] * (1 - damping[..., 0]),
    )
    hessian = (means.T * eased.sum(axis=0)) @ means - moments.second(weight[:, 0])
    score = np.array([adder(owner, owner[-1] + 1, each) @ means for each in pull[..., 0]])
    score = (score - (chance[..., :1] * score).sum(axis=0)) * np.sqrt(chance[..., :1])
    hessian += np.tensordot(score, score, ((0, 1), (0, 1)))
    # From the level to the log of the expected events.
    change = np.eye(len(hessian))
    change[0, 1:] = -centre[1:, 0]
    return gradient, change.T @ hessian @ change, centre[:, 0], np.log(total)


def _with_own(
    posterior: Posterior,
    at: Floats,
    linear: list[int],
    other: list[int],
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Mend the derivatives in `linear`, which are a typical driver's, for drivers' own β and κ.

    Those take away information about the population's, and about whatever goes with them. What is
    known of the linear part given how far it goes with them stays, which fixes its curvature.
    """
    moves, size = STEP * np.eye(len(at)), len(linear)
    own = [j for j in other if posterior.table.free[j].stem in posterior.bound.model.varying]
    first, second = (np.vstack([0 * at, moves[some]]) for some in (linear, own))
    stencil = at + np.vstack([-first, *(second[:, None] + first)])
    values = posterior.likelihood(posterior.standardised(stencil)).density.reshape(-1, size + 1)
    down, up, both = values[0], values[1], values[2:]
    moved = posterior.standardised(at + moves[linear]) - posterior.standardised(at - moves[linear])
    scale = np.diag(moved[:, np.take(posterior.places, linear)])
    gradient[linear] = (up - down)[1:] / scale
    across = ((both - up) - (both - up)[:, :1]).T[1:] * 2 / (scale[:, None] * STEP)

    lost = (hessian[np.ix_(linear, own)] - across) @ np.linalg.pinv(hessian[np.ix_(own, own)])
    hessian[np.ix_(linear, linear)] -= (lost @ across.T + across @ lost.T) / 2
    hessian[np.ix_(linear, own)], hessian[np.ix_(own, linear)] = across, across.T


def expansion(posterior: Posterior, at: Floats) -> Callable[[Floats], Floats]:
    """The prior, plus the log-likelihood as a quadratic about `at`."""
    table, size = posterior.table, len(at)
    order = [*table.places("level"), *table.places("slope"), *table.places("recovery")]
    order = order[: 1 + len(posterior.exposure.event_x)]
    free = [k for k, row in enumerate(order) if row in posterior.places]
    varying = posterior.bound.model.varying
    # Where drivers have their own κ, the population's is no longer a plain coefficient.
    free = [k for k in free if not ("kappa" in varying and table.rows[order[k]].log)]
    linear = [posterior.places.index(order[k]) for k in free]
    other = [j for j in range(size) if j not in linear and j not in posterior.families]

    with np.errstate(all="ignore"):
        found = derivatives(
            lambda z: posterior.likelihood(posterior.standardised(z)).density, at[None], other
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
        if varying:
            _with_own(posterior, at, linear, other, gradient, hessian)
        rise[linear[1:]], rise[other] = centre[free[1:]], (log_total[1:] - log_total[0]) / STEP
    rows = [posterior.places[j] for j in linear]
    origin = posterior.standardised(at[None])[:, rows]

    def log_density(z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            standardised, step = posterior.standardised(z), z - at
            step[:, linear] = standardised[:, rows] - origin
            standardised[:, rows[0]] -= log_total[0] + step @ rise
            quadratic = ((step @ hessian / 2 + gradient) * step).sum(axis=1)
            return np.asarray(found[0][0] + quadratic + posterior.log_prior(z, standardised))

    return log_density
