"""Where the posterior's mass is: its modes, and its profile along single coordinates."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.inference.laplace.expansion import expansion
from jplp.inference.laplace.newton import Maxima, maximise
from jplp.inference.posterior import Posterior, bounded

# The logits of q at which the other parameters are maximised, unless the data reach further.
_GRID, _COARSE_GRID = np.arange(-9.0, 7.0), np.array([-6.0, -3, -1, 1, 4])
# Other profiles are taken this many standard deviations from the mode.
_NODES = np.array([-9, -6, -4, -2.8, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 2.8, 4, 6, 9])
_WIGGLES = np.linspace(-11, 3.5, 117)
# A mode this far below the highest, in log density, holds no mass that a sample could show.
_NEGLIGIBLE = 12.0
# Finite differences are used while they take under this much work.
_SMALL = 600_000


class Profile(NamedTuple):
    """Points along one coordinate with the others at their best, the log of the mass about each,
    and the log of how wide the other coordinates are there."""

    points: Floats
    log_mass: Floats
    log_width: Floats

    def take(self, which: Ints) -> "Profile":
        """Some of the points."""
        return Profile(*(each[which] for each in self))

    def joined(self, other: "Profile", place: int) -> "Profile":
        """The points of both, in order."""
        both = Profile(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.points[:, place]))


def local_maxima(values: Floats) -> Ints:
    """The positions in a sequence that are higher than their neighbours."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))


def _inverse(curvature: Floats) -> Floats:
    """Laplace's covariances. A flat or upturned direction gets a moderate width."""
    sizes, axes = np.linalg.eigh(curvature)
    covariance = (axes / np.maximum(np.abs(sizes), 0.02)[:, None]) @ axes.transpose(0, 2, 1)
    return np.asarray(covariance + covariance.transpose(0, 2, 1)) / 2


def _is_small(posterior: Posterior) -> bool:
    return len(posterior.places) ** 2 * posterior.cost < _SMALL


def _climb(posterior: Posterior, starts: Floats, held: list[int], tolerance: float) -> Maxima:
    """Maxima with some coordinates held. Those have a curvature of 1, and none with the others."""
    size, posterior = starts.shape[1], posterior.but(dtype=float)
    free = [j for j in range(size) if j not in held and j not in posterior.families]
    # Where drivers have their own β or κ, the expansion pays only for many slopes.
    plain = _is_small(posterior) or (posterior.bound.model.varying and size <= 10)
    local = None if plain else partial(expansion, posterior)
    found = maximise(posterior.log_density, starts, free, tolerance, local)
    curvature = np.tile(np.eye(size), (len(starts), 1, 1))
    curvature[np.ix_(range(len(starts)), free, free)] = found.curvature
    return replace(found, curvature=curvature)


def _exact_profile(posterior: Posterior, starts: Floats, place: int) -> tuple[Profile, Floats]:
    found = _climb(posterior, starts, [place], 0.05 if _is_small(posterior) else 0.5)
    covariance = _inverse(found.curvature)
    log_mass = found.value + np.linalg.slogdet(covariance)[1] / 2
    return Profile(found.at, log_mass, np.log(np.einsum("bii->bi", covariance)) / 2), found.value


@dataclass(frozen=True, eq=False)
class Laplace:
    """The modes, highest first, with their covariances. Wiggles are held at their medians.

    `regular` says that there is one mode, with a proper curvature.
    """

    posterior: Posterior
    centre: Floats
    covariance: Floats
    regular: bool
    #: The profiles that the search for modes has made already.
    known: dict[int, Profile] = field(default_factory=dict)

    @cached_property
    def lines(self) -> Floats:
        """For each coordinate, one standard deviation along it, with the others following."""
        return np.asarray(self.covariance[0] / np.sqrt(np.diag(self.covariance[0]))[:, None])

    @property
    def pliant(self) -> list[int]:
        """The coordinates whose width follows a spread: the level, and any correlations."""
        return self.posterior.coordinates("level", "beta_rho", "jump_rho")

    def drops(self, lines: Floats, reach: float) -> Floats:
        """How far the density falls each way along some lines, over what a normal's would."""
        steps = reach * np.vstack([0 * self.centre[0], lines, -lines])
        density = self.posterior.log_density(self.centre[0] + steps)
        return np.asarray(density[0] - density[1:]).reshape(2, -1) / (reach**2 / 2)

    def profile(self, place: int) -> Profile:
        """The posterior along one coordinate."""
        posterior, mode, line = self.posterior, self.centre[0], self.lines[place]
        if place in posterior.families:
            return _wiggle_profile(posterior, mode, self.covariance[0], place)
        nodes, row = mode[place] + min(line[place], 2.0) * _NODES, posterior.table.free[place]
        moved = nodes - mode[place]
        if row.bounded and row.slot != "beta":
            # The others follow what the likelihood is nearly linear in: log κ, q or a variance.
            x = bounded(row, np.append(nodes, mode[place] + np.array([0, 1e-5])))[0]
            x = np.log(x) if row.log else x**2 if row.slot.endswith(("spread", "_sd")) else x
            moved = np.clip(
                (x[:-2] - x[-2]) / (x[-1] - x[-2]) * 1e-5, *(12 * line[place] * np.array([-1, 1]))
            )
        points = mode + np.outer(moved / line[place], line)
        points[:, place] = nodes
        exact = _is_small(posterior) or (place in self.known and posterior.cost < 20_000)

        def weighed(points: Floats) -> Profile:
            return _exact_profile(posterior, points, place)[0] if exact else self._levelled(points)

        found = weighed(points)
        if place in self.known and (exact or len(self.centre) > 1):
            apart = np.abs(self.known[place].points[:, place, None] - nodes).min(axis=1) > 0.3
            found = found.joined(self.known[place].take(np.flatnonzero(apart)), place)
        # Go on outwards for as long as the mass has not fallen off.
        for _ in range(4):
            ends = [end for end in (0, -1) if found.log_mass[end] > found.log_mass.max() - 7]
            if not ends:
                break
            steps = np.outer(
                [2 * end + 1 for end in ends], -np.array([1, 2.5, 5]) * min(line[place], 2.0)
            )
            more = np.repeat(found.points[ends], 3, axis=0)
            more[:, place] += steps.ravel()
            found = found.joined(weighed(more), place)
        return found.take(np.flatnonzero(found.log_mass > found.log_mass.max() - 200))

    def _levelled(self, points: Floats) -> Profile:
        """Points at which only the `pliant` coordinates are maximised again, which is cheap."""
        pliant, log_width = self.pliant, np.zeros(points.shape)
        axes = np.eye(points.shape[1])[pliant]
        usual = np.diag(np.linalg.inv(self.covariance[0]))[pliant] ** -0.5
        step = np.tile(usual[:, None], len(points))
        for _ in range(1 if len(pliant) == 1 else 2):
            moves = step[:, :, None] * axes[:, None]
            trials = np.vstack([points, *(points + moves), *(points - moves)])
            density = self.posterior.log_density(trials).reshape(-1, len(points))
            with np.errstate(invalid="ignore"):
                up, down = np.split(density[1:] - density[0], 2)
                bend = np.clip(np.nan_to_num(-up - down, nan=1), 0.02, 400)
                # Where the density is no parabola, the step counts for nothing.
                move = np.where(np.abs(up - down) < 6 * bend, (up - down) / 2 / bend, 0)
                move *= -up - down < 400
            points, step = points + (move * step).T @ axes, step / np.sqrt(bend)
        log_width[:, pliant] = np.log(step.T / usual)
        return Profile(
            points, self.posterior.log_density(points) + log_width.sum(axis=1), log_width
        )


def _wiggle_profile(posterior: Posterior, mode: Floats, covariance: Floats, place: int) -> Profile:
    """A wiggle's marginal, in closed form where the likelihood of its slopes is normal."""
    own, row = posterior.families[place], posterior.table.free[place]
    sizes, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
    precision = np.maximum(1 / sizes - bounded(row, mode[place : place + 1])[0] ** -2, 0)
    pull, (sd, log_mass) = mode[own] @ axes / sizes, bounded(row, _WIGGLES)
    grown = 1 + np.outer(sd**2, precision)
    assert row.prior is not None
    log_mass = (
        log_mass
        + row.prior.kernel(sd)
        + (np.outer(sd, pull) ** 2 / grown - np.log(grown)).sum(axis=1) / 2
    )
    points = np.tile(mode, (len(sd), 1))
    points[:, place] = _WIGGLES
    return Profile(points, log_mass, 0 * points)


def _grid(posterior: Posterior) -> Floats:
    """Logits of q, out to where it stops mattering.

    An event just after a recovery tells a q of a billionth from one of a millionth. And q is raised
    to the power of the number of recoveries, so a long history tells 0.999 from 0.9999.
    """
    parts, grid = (
        posterior.exposure.frame.stretches,
        _GRID if _is_small(posterior) else _COARSE_GRID,
    )
    share = 1 - parts.since[parts.epoch[parts.event_stretch]] / parts.event_time
    low, high = np.log(max(share.min(initial=1), 1e-16)), np.log1p(parts.k.max(initial=0))
    below, above = np.arange(grid[0] - 3, low - 1, -3), np.arange(grid[-1] + 3, high + 2, 3)
    return np.concatenate([below[::-1], grid, above])


def find_modes(posterior: Posterior, start: Floats | None = None, rough: bool = False) -> Laplace:
    """Find the mode. Kijima posteriors can have several, so there search the whole range of q."""
    at = (posterior.start() if start is None else start)[None]
    tolerance = 1e-3 if _is_small(posterior) else 0.1 if rough else 0.03
    for turn in range(8):
        top = _climb(posterior, at, [], 5.0 if posterior.families and not turn else tolerance)
        if not np.isfinite(top.value[0]):
            raise InputError(
                "The posterior density is zero, or too small to compute, where the priors put "
                "their mass. Check the priors and any fixed values against the scale of the data."
            )
        at, covariance = top.at.copy(), _inverse(top.curvature)[0]
        for place in posterior.families:
            log_mass = _wiggle_profile(posterior, top.at[0], covariance, place).log_mass
            mass = np.cumsum(np.exp(log_mass - log_mass.max()))
            at[0, place] = _WIGGLES[np.searchsorted(mass, mass[-1] / 2)]
        if not posterior.families or (turn and np.abs(at - top.at).max() < 0.4):
            break

    known: dict[int, Profile] = {}
    free = posterior.table.free
    qs = [j for j in posterior.coordinates("recovery") if free[j].bounded]
    for place in qs if posterior.exposure.virtual else ():
        grid = _grid(posterior)
        # With a q for each kind of recovery, a mode may show only when they all move together.
        starts = np.tile(top.at[0], (min(len(qs), 2), len(grid), 1))
        starts[0, :, place] = grid
        starts[-1][:, qs] = grid[:, None]
        both, heights = _exact_profile(posterior, np.vstack([*starts]), place)
        best = heights.reshape(-1, len(grid)).argmax(axis=0) * len(grid) + np.arange(len(grid))
        known[place], heights = both.take(best), heights[best]
        # The mode that is known takes its place in the sequence, so that it is not found again.
        order = np.argsort(np.append(grid, top.at[0, place]))
        peaks = order[local_maxima(np.append(heights, top.value[0])[order])]
        if len(peaks := peaks[peaks < len(grid)]):
            top = _distinct(
                _climb(posterior, np.vstack([top.at, known[place].points[peaks]]), [], tolerance)
            )
    return Laplace(
        posterior,
        top.at,
        _inverse(top.curvature),
        len(top.at) == 1 and bool(top.converged[0]),
        known,
    )


def _distinct(found: Maxima) -> Maxima:
    """The maxima that matter, highest first, each once."""
    kept: list[int] = []
    for i in np.argsort(-found.value):
        apart = found.at[kept] - found.at[i]
        distances = np.einsum("bi,bij,bj->b", apart, found.curvature[kept], apart)
        if found.value[i] > found.value.max() - _NEGLIGIBLE and np.all(np.abs(distances) > 0.5):
            kept.append(int(i))
    return Maxima(found.at[kept], found.value[kept], found.curvature[kept], found.converged[kept])
