"""The likelihood of a pooled model, and its profile along each parameter that has bounds.

The *bounded* parameters are every kappa or q, and the shifts' standard deviation. Given them, the
rest is a smooth problem with one maximum. So each is searched on a fine grid with all else at its
best, and then each peak is refined.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from jplp._arrays import Floats
from jplp.errors import InputError
from jplp.inference.laplace.modes import local_maxima
from jplp.inference.laplace.newton import maximise
from jplp.inference.outcomes import reported
from jplp.inference.posterior import Evaluation, Posterior
from jplp.models.binding import BoundModel
from jplp.models.parameters import Parameter

MAX_BOUNDED = 8
# The logits of q, as shares of its range, that are searched.
_LOGITS = np.concatenate([np.arange(-16, -6, 0.5), np.arange(-6, 4, 0.15), np.arange(4, 8, 0.5)])
# Kappa is searched no farther than this factor from 1, and a standard deviation up to that value.
_KAPPA_RANGE, _WIDEST = 1e4, 10.0
# The points on their grids.
_KAPPA_POINTS, _SD_POINTS = 41, 15
# Differences in log-likelihood: under the first it is flat, under the second a dip is rounding,
# and under the third two peaks are the same.
_FLAT, _DIP, _SAME = 1e-7, 1e-5, 1e-4
# A parameter that is raised to no higher power than this takes steps of the usual length.
_USUAL_POWER = 50
NO_MAXIMUM = (
    "The likelihood has no maximum at finite values. There may be too few events for this model, "
    "or a covariate's level without any. Use fewer parameters, or --method nuts."
)


class Path(NamedTuple):
    """Rows and their log-likelihoods."""

    rows: Floats
    values: Floats

    def plus(self, *others: "Path") -> "Path":
        """The rows of several."""
        return Path(*map(np.concatenate, zip(self, *others, strict=True)))

    def take(self, which: Sequence[int] | np.ndarray) -> "Path":
        """Some of the rows."""
        return Path(self.rows[which], self.values[which])


def _grid(row: Parameter) -> Floats:
    """The values of a bounded parameter that are searched, from one bound of its prior to the
    other."""
    assert row.prior is not None
    low, high = row.prior.bounds
    if row.log:
        return np.geomspace(max(low, 1 / _KAPPA_RANGE), min(high, _KAPPA_RANGE), _KAPPA_POINTS)
    if row.slot != "recovery":
        return low + (min(high, low + _WIDEST) - low) * np.linspace(0, 1, _SD_POINTS) ** 2
    return np.concatenate([[low], low + (high - low) / (1 + np.exp(-_LOGITS)), [high]])


class ProfileLikelihood:
    """The log-likelihood of rows that are the posterior's z, with two changes: beta is in logs
    whatever its prior, and the bounded parameters are themselves."""

    def __init__(self, bound: BoundModel) -> None:
        self.posterior = posterior = Posterior.of(bound)
        self.free = free = bound.table.free
        bounded = [j for j in posterior.coordinates("recovery", "sd") if free[j].bounded]
        if len(bounded) > MAX_BOUNDED:
            raise InputError(
                f"Maximum likelihood takes at most {MAX_BOUNDED} kinds of recovery, and this model "
                f"has {len(bounded)}. Merge some, hold some with --fixed, or use --method nuts."
            )
        self.grids = {j: _grid(free[j]) for j in bounded}
        self.inner = [j for j in range(len(free)) if j not in bounded]
        self.start = posterior.start()
        self.start[posterior.coordinates("beta")] = 0
        for j, grid in self.grids.items():
            self.start[j] = np.clip(1 if free[j].log else 0.5, grid[0], grid[-1])

    def evaluate(self, rows: Floats) -> Evaluation:
        """The log-likelihood of some rows, and their standardised parameters."""
        posterior = self.posterior
        with np.errstate(all="ignore"):
            standardised = posterior.standardised(rows)
            if posterior.coordinates("beta"):
                standardised[:, 0] = np.exp(rows[:, 0])
            for j in self.grids:
                standardised[:, posterior.places[j]] = self.free[j].standardise(
                    rows[:, j], standardised[:, 0]
                )
        return posterior.likelihood(standardised)

    def __call__(self, rows: Floats) -> Floats:
        return self.evaluate(rows).density

    def parameters(self, rows: Floats) -> dict[str, Floats]:
        """The rows of a summary."""
        with np.errstate(all="ignore"):
            values = self.posterior.table.values(self.evaluate(rows).standardised)
        return reported(self.posterior.bound, values)

    def compounding(self, j: int, value: float) -> float:
        """How much shorter steps in a bounded parameter must be, since it is raised to high
        powers."""
        bound = self.posterior.bound
        power = float(bound.frame.stretches.k.max()) * (self.free[j].slot == "recovery")
        if (keep := bound.recovery.effect(value).keep) < 1:
            power = min(power, 1 / (1 - keep))
        return max(1, power / _USUAL_POWER) if keep < 1 or self.free[j].log else 1.0

    def climb(self, starts: Floats, held: Sequence[int]) -> Path:
        """The best row near each start, with some bounded parameters held.

        The others are climbed as angles, with the share of their range sin² of that. A bound is
        then a maximum like any other.
        """
        moving = [j for j in self.grids if j not in held]
        logged = np.array([self.free[j].log for j in moving], dtype=bool)
        bounds = np.array([self.grids[j][[0, -1]] for j in moving]).reshape(-1, 2).T

        def even(values: Floats) -> Floats:
            return np.log(values, out=values.copy(), where=logged)

        (low, high), angles = even(bounds), starts.copy()
        scale = np.maximum(high - low, 2) * [self.compounding(j, starts[0, j]) for j in moving]
        share = ((even(starts[:, moving]) - low) / (high - low)).clip(1e-6, 1 - 1e-6)
        angles[:, moving] = scale * np.arcsin(np.sqrt(share))

        def plain(angles: Floats, snap: float = 0.0) -> Floats:
            rows, share = angles.copy(), np.sin(angles[:, moving] / scale) ** 2
            inside = low + (high - low) * share
            np.exp(inside, out=inside, where=logged)
            rows[:, moving] = np.select([share < snap, share > 1 - snap], list(bounds), inside)
            return rows

        maxima = maximise(lambda a: self(plain(a)), angles, sorted(self.inner + moving), 1e-11)
        return Path(plain(maxima.at, 1e-9), maxima.value)

    def along(self, j: int, values: Floats | Sequence[float], near: Floats) -> Path:
        """The best row for each of some values of a bounded parameter."""
        starts = np.tile(near, (len(values), 1))
        starts[:, j] = values
        for other, grid in self.grids.items():
            if other != j:  # On a bound the slope in the angle is 0, and a climb would stay.
                starts[:, other] = np.clip(near[other], grid[1], grid[-2] + np.diff(grid)[-1] * 0.9)
        return self.climb(starts, [j])


def search(likelihood: ProfileLikelihood) -> tuple[Path, dict[int, Path]]:
    """Every peak, highest first, and each bounded parameter's profile on its grid."""
    grids = likelihood.grids
    qs = [j for j in grids if likelihood.free[j].slot == "recovery" and not likelihood.free[j].log]
    starts = likelihood.start[None]
    if len(qs) > 1:  # A peak may show only when they all move together.
        starts = np.tile(starts, (len(grids[qs[0]][1::6]), 1))
        starts[:, qs] = np.transpose([grids[j][1::6] for j in qs])
    peaks, profiles = likelihood.climb(starts, list(grids)), dict[int, Path]()
    peaks = peaks.take([int(peaks.values.argmax())])
    # The others are climbed from the best so far, so a higher peak calls for another round.
    for _ in range(3 if len(grids) > 1 else len(grids)):
        reached, heights = Path(peaks.rows[:0], peaks.values[:0]), []
        for j, grid in grids.items():
            profiles[j] = likelihood.along(j, grid, peaks.rows[0])
            if np.ptp(np.nan_to_num(profiles[j].values, neginf=-1e300)) < _FLAT:
                name = likelihood.free[j].name
                raise InputError(
                    f"The likelihood is the same whatever {name} is, so it cannot be estimated. "
                    f"Hold it with --fixed '{name}=1', or use a simpler model."
                )
            known = reached.values
            for i in _prominent(profiles[j].values):
                peak = _refined(likelihood, j, profiles[j], i)
                if not np.any(np.abs(known - peak.values) < _SAME):
                    reached = reached.plus(peak)
            if not len(reached.values):
                raise InputError(NO_MAXIMUM)
            peaks = reached.take(np.argsort(-reached.values))
            heights.append(peaks.values[0])
        if heights[-1] < heights[0] + _SAME:
            break
    return peaks, profiles


def _prominent(values: Floats) -> list[int]:
    """The peaks that are parted from every higher one by a dip that is more than rounding."""
    kept: list[int] = []
    for i in sorted(local_maxima(values), key=lambda i: -values[i]):
        if all(values[min(i, j) : max(i, j)].min() < values[i] - _DIP for j in kept):
            kept.append(int(i))
    return kept


def _refined(likelihood: ProfileLikelihood, j: int, profile: Path, i: int) -> Path:
    """The peak between the neighbours of a grid's point i, by Brent's method."""
    grid, near = likelihood.grids[j], profile.rows[i]
    around = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    best = minimize_scalar(
        lambda x: -likelihood.along(j, [x], near).values[0],
        bounds=around,
        options={"xatol": 1e-7 * (around[1] - around[0])},
    )
    # The bounded search never tries an end itself.
    at_end = i in (0, len(grid) - 1) and profile.values[i] >= -best.fun - 1e-8
    return likelihood.along(j, [grid[i] if at_end else best.x], near)


def edges(likelihood: ProfileLikelihood, j: int, profile: Path, peaks: Path, z: float) -> Path:
    """The two ends of a bounded parameter's profile likelihood interval, over all its peaks: where
    the log-likelihood is z² / 2 below the highest."""
    both, cutoff = profile.plus(peaks), peaks.values[0] - z**2 / 2
    both = both.take(np.argsort(both.rows[:, j]))
    inside = np.flatnonzero(both.values > cutoff)

    def edge(i: int, step: int) -> Path:
        near, bound = both.rows[i], likelihood.grids[j][min(-step, 0)]

        def drop(x: float) -> float:
            return float(max(likelihood.along(j, [x], near).values[0] - cutoff, -1e6))

        # From this side, a point that the grid put outside may prove to be inside.
        for beyond in both.rows[i::step, j][1:]:
            if drop(beyond) < 0:
                return likelihood.along(j, [brentq(drop, near[j], beyond, xtol=1e-10)], near)
        return likelihood.along(j, [bound], near)

    return edge(inside[0], -1).plus(edge(inside[-1], 1))
