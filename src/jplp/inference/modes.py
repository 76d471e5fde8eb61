"""Where the posterior's mass is: its mode or modes, and moves between them."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.inference.exposure import ClockPoints
from jplp.inference.newton import Maxima, maximise
from jplp.inference.posterior import Posterior, log_sum_exp

# The logits of q at which the other parameters are maximised: q from 0.0001 to 0.998.
_GRID = np.arange(-9.0, 7.0)
# A mode this far below the highest, in log density, holds no mass that a sample could show.
_NEGLIGIBLE = 12.0
_DEGREES_OF_FREEDOM = 6
_HOPS = 30


@dataclass(frozen=True, eq=False)
class Bumps:
    """Normal approximations to parts of a density, with the log of each one's mass."""

    centre: Floats
    covariance: Floats
    log_mass: Floats

    @classmethod
    def of(cls, centre: Floats, value: Floats, curvature: Floats) -> "Bumps":
        """Laplace's approximations. A flat or upturned direction gets a moderate width."""
        sizes, axes = np.linalg.eigh(curvature)
        variance = 1 / np.maximum(np.abs(sizes), 0.02)
        covariance = np.einsum("bik,bk,bjk->bij", axes, variance, axes)
        covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        return cls(centre, covariance, value + np.log(variance).sum(axis=1) / 2)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The `modes`, highest first. `regular` says that there is one, with a proper curvature.

    Where there are several, `ridge` follows the posterior along q.
    """

    modes: Bumps
    regular: bool
    ridge: Bumps | None = None


def local_maxima(values: Floats) -> Ints:
    """The positions in a sequence that are higher than their neighbours."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))


def survey(posterior: Posterior) -> Landscape:
    """Find the mode. Kijima posteriors can have several, so there search the whole range of q."""
    large = isinstance(posterior.points, ClockPoints) and posterior.points.per_driver > 100
    local = (lambda z: posterior.expanded(z[0], 2).log_density) if large else None
    top = maximise(posterior.log_density, posterior.start()[None], local=local)
    if not np.isfinite(top.value[0]):
        raise InputError(
            "The posterior density is zero, or too small to compute, where the priors put their "
            "mass. Check the priors and any fixed values against the scale of the data."
        )
    place = posterior.positives[1].place
    if place is None or not posterior.setting.recovery.changes_age:
        return Landscape(Bumps.of(top.at, top.value, top.curvature), bool(top.converged[0]))

    size = top.at.shape[1]
    others = [j for j in range(size) if j != place]
    starts = np.repeat(top.at, len(_GRID), axis=0)
    starts[:, place] = _GRID
    profile = maximise(posterior.log_density, starts, others, tolerance=0.05)
    peaks = local_maxima(profile.value)
    peaks = peaks[np.abs(_GRID[peaks] - top.at[0, place]) > _GRID[1] - _GRID[0]]
    if len(peaks):
        top = _distinct(maximise(posterior.log_density, np.vstack([top.at, profile.at[peaks]])))
    modes = Bumps.of(top.at, top.value, top.curvature)
    if len(top.at) == 1:
        return Landscape(modes, bool(top.converged[0]))
    curvature = np.tile(np.eye(size) / (0.6 * (_GRID[1] - _GRID[0])) ** 2, (len(_GRID), 1, 1))
    curvature[np.ix_(range(len(_GRID)), others, others)] = profile.curvature
    return Landscape(modes, False, Bumps.of(profile.at, profile.value, curvature))


def is_nearly_normal(posterior: Posterior, modes: Bumps) -> bool:
    """Whether, three standard deviations out, the density has fallen about as a normal's does."""
    covariance = modes.covariance[0]
    lines = 3 * covariance / np.sqrt(np.diag(covariance))[:, None]
    density = posterior.log_density(modes.centre[0] + np.vstack([0 * lines[0], lines, -lines]))
    drop = (density[0] - density[1:]) / 4.5
    return bool(np.all((drop > 0.5) & (drop < 2)))


def _distinct(found: Maxima) -> Maxima:
    """The maxima that matter, highest first, each once."""
    kept: list[int] = []
    for i in np.argsort(-found.value):
        apart = found.at[kept] - found.at[i]
        distances = np.einsum("bi,bij,bj->b", apart, found.curvature[kept], apart)
        if found.value[i] > found.value.max() - _NEGLIGIBLE and np.all(np.abs(distances) > 0.1):
            kept.append(int(i))
    return Maxima(found.at[kept], found.value[kept], found.curvature[kept], found.converged[kept])


def hop(
    posterior: Posterior, landscape: Landscape, z: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Let each draw move between modes, by Metropolis steps that leave the posterior as it is.

    NUTS explores a mode well but seldom crosses a deep valley, so it would weight the modes by
    where the chains began. The proposal here is a mixture of t distributions over all the modes and
    the ridge between them. Returns the draws, their log densities, and the share that never moved.
    """
    parts = [part for part in (landscape.modes, landscape.ridge) if part is not None]
    centre = np.vstack([part.centre for part in parts])
    root = np.linalg.cholesky(np.vstack([part.covariance for part in parts]))
    weight = np.concatenate([np.exp(part.log_mass - log_sum_exp(part.log_mass)) for part in parts])
    weight = (weight + 1e-3) / (weight + 1e-3).sum()
    whiten = np.linalg.inv(root)
    log_height = np.log(weight) - np.log(np.einsum("bii->bi", root)).sum(axis=1)
    size, df = z.shape[1], _DEGREES_OF_FREEDOM

    def log_proposal(points: Floats) -> Floats:
        squares = [(((points - c) @ w.T) ** 2).sum(1) for c, w in zip(centre, whiten, strict=True)]
        return log_sum_exp(log_height - (df + size) / 2 * np.log1p(np.transpose(squares) / df))

    z, density = z.copy(), posterior.log_density(z)
    excess, moved = density - log_proposal(z), np.zeros(len(z), dtype=bool)
    for _ in range(_HOPS):
        which = rng.choice(len(weight), len(z), p=weight)
        noise = rng.standard_normal(z.shape) * np.sqrt(df / rng.chisquare(df, (len(z), 1)))
        new = centre[which] + np.einsum("bij,bj->bi", root[which], noise)
        new_density = posterior.log_density(new)
        new_excess = new_density - log_proposal(new)
        take = new_excess - excess > -rng.standard_exponential(len(z))
        z[take], density[take], excess[take] = new[take], new_density[take], new_excess[take]
        moved |= take
    return z, density, float(1 - moved.mean())
