"""Maximum likelihood for pooled models: the estimate, its intervals, and what else is plausible."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jplp._arrays import Floats
from jplp.errors import InputError
from jplp.inference.cautions import sees_recoveries
from jplp.inference.laplace.newton import derivatives
from jplp.inference.samplers.profiles import NO_MAXIMUM, Likelihood, Path, edges, search
from jplp.models.binding import BoundModel
from jplp.processes.arguments import LEVEL, tails

_WIDEN = 'widen its prior: kappa = "uniform(0, 2)".'
_PLAUSIBLE = 4096


@dataclass(frozen=True, eq=False)
class Estimate:
    """The summary table, every local maximum, and what a reader must be told."""

    table: pd.DataFrame
    maxima: pd.DataFrame
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Surface:
    """The peaks; and for each lead, its profile and the ends of its interval, `z` errors wide.

    `covariance` is 0 for a lead that is on a bound, and `scale` has a safe step in each coordinate.
    """

    peaks: Path
    profiles: dict[int, Path]
    covariance: Floats
    scale: Floats
    z: float = 0.0
    ends: dict[int, Path] = field(default_factory=dict)


_surfaces: WeakKeyDictionary[BoundModel, _Surface] = WeakKeyDictionary()


def _surface(likelihood: Likelihood, level: float = LEVEL) -> _Surface:
    bound = likelihood.posterior.bound
    if bound not in _surfaces:
        peaks, profiles = search(likelihood)
        covariance, scale = _covariance(likelihood, peaks.rows[0])
        _surfaces[bound] = _Surface(peaks, profiles, covariance, scale)
    found = _surfaces[bound]
    if found.z != (z := float(ndtri(tails(level)[1]))):
        ends = {j: edges(likelihood, j, own, found.peaks, z) for j, own in found.profiles.items()}
        _surfaces[bound] = replace(found, z=z, ends=ends)
    return _surfaces[bound]


def estimate(bound: BoundModel, level: float = LEVEL) -> Estimate:
    """Maximise the likelihood. Each kappa or q keeps to the support of its prior."""
    if not bound.model.pooled:
        whose = "unit" if bound.data.layout == "units" else "driver"
        raise InputError(
            f"Maximum likelihood is for models without {whose} effects. Add --pooled (in Python, "
            "Model(pooled=True)), or use --method nuts."
        )
    if bound.data.counts["events"] == 0:
        raise InputError(
            "There are no events, so the likelihood has no maximum. Use --method nuts."
        )
    if bound.table.families:
        raise InputError(
            "A smooth curve needs its prior, so maximum likelihood cannot fit it. Use --method "
            "nuts, or a plain term such as bs(x, df=4)."
        )
    likelihood = Likelihood(bound)
    if (own := likelihood.posterior.coordinates("recovery")) and not sees_recoveries(bound):
        raise InputError(
            f"Nothing is observed after a recovery at {bound.at}, so "
            f"{likelihood.free[own[0]].name} cannot be estimated. Use --model plp, or another --at."
        )
    surface = _surface(likelihood, level)
    peaks, table = surface.peaks, _table(likelihood, surface)
    maxima = pd.DataFrame(likelihood.parameters(peaks.rows) | {"log_likelihood": peaks.values})
    return Estimate(table, maxima, list(_cautions(likelihood, surface)))


def _cautions(likelihood: Likelihood, surface: _Surface) -> Iterator[str]:
    rows, values = surface.peaks
    for j, grid in likelihood.grids.items():
        row, bounds = likelihood.free[j], {grid[0], grid[-1]}
        if rows[0, j] in bounds:
            yield (
                f"The estimate of {row.name} is on the bound of its range, {rows[0, j]:g}. It has "
                "no standard error there, and the others' treat it as known."
                + f" To search further, {_WIDEN}"
                * row.log
            )
        elif row.log and bounds & {*surface.ends[j].rows[:, j]}:
            yield (
                f"The interval of {row.name} stops at the bound of its range, and the data allow "
                f"values beyond it. To see them, {_WIDEN}"
            )
    if len(rows) > 1:
        first, *others = (
            " and ".join(f"{likelihood.free[j].name} = {row[j]:.3g}" for j in likelihood.grids)
            for row in rows
        )
        drops = zip(others, values[0] - values[1:], strict=True)
        yield (
            f"The likelihood has {len(rows)} maxima. The highest is reported, at {first}; the "
            f"others are at {'; '.join(f'{at}, lower by {drop:.2f}' for at, drop in drops)} in "
            "log-likelihood. Standard errors describe the highest alone: --method nuts weighs "
            "them all."
        )


def _covariance(likelihood: Likelihood, best: Floats) -> tuple[Floats, Floats]:
    """The inverse of the observed information, and the scale of the steps that measured it."""
    # Steps in a lead are relative to its size, so that they never cross 0.
    scale, free = np.ones(len(best)), list(likelihood.inner)
    for j, grid in likelihood.grids.items():
        if grid[0] < best[j] < grid[-1]:
            scale[j] = best[j] / likelihood.compounding(j, best[j])
            free.append(j)
    curvature = -derivatives(lambda x: likelihood(x * scale), (best / scale)[None], free)[2][0]
    inner = slice(len(likelihood.inner))
    if (
        not np.isfinite(curvature).all()
        or np.linalg.eigvalsh(curvature).min() <= 0
        or np.linalg.eigvalsh(curvature[inner, inner]).min() < 1e-3
        or np.abs(best[likelihood.posterior.coordinates("beta")]).sum() > math.log(100)
    ):
        bound = likelihood.posterior.bound
        if bound.table.labels.get("recovery") and len(free) < len(best):
            raise InputError(
                f"The likelihood is highest with {bound.recovery.parameter} on a bound, where "
                "the slopes of --recovery do nothing. Leave that out, or use --method nuts."
            )
        raise InputError(NO_MAXIMUM)
    covariance = np.zeros((len(best), len(best)))
    covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
    return covariance * np.outer(scale, scale), scale


def _table(likelihood: Likelihood, surface: _Surface) -> pd.DataFrame:
    """Standard errors by the delta method. Intervals are Wald's, but for the leads' profiles."""
    best, covariance = surface.peaks.rows[0], surface.covariance
    steps = 1e-5 * np.diag(surface.scale * (np.diag(covariance) > 0))
    ends = {likelihood.free[j].name: path.rows[:, j] for j, path in surface.ends.items()}
    table, rows = {}, np.vstack([best, best + steps, best - steps])
    for name, values in likelihood.parameters(rows).items():
        gradient = np.subtract(*np.split(values[1:], 2)) / (2e-5 * surface.scale)
        value, se = values[0], math.sqrt(gradient @ covariance @ gradient) or np.nan
        reach = np.array([-1, 1]) * surface.z * se
        interval = value * np.exp(reach / value) if name in ("beta", "theta") else value + reach
        table[name] = [value, se, *ends.get(name, interval)]
    index = pd.Index(table, name="parameter")
    return pd.DataFrame(list(table.values()), index, ["estimate", "se", "lower", "upper"])


def plausible(bound: BoundModel, most: int | None = None) -> Floats:
    """The estimate, and then sets that stand for its uncertainty, as twins on the rate scale.

    They are evenly spread normal scores, with the estimate's covariance. Each lead's score is read
    off its profile instead, as the signed root of the deviance, with the others following. So their
    central 95% gives the summary's intervals, and a like interval for any function of them.
    """
    from scipy.stats import qmc

    likelihood = Likelihood(bound)
    surface = _surface(likelihood)
    (best, *_), (top, *_), covariance = *surface.peaks, surface.covariance
    sobol = qmc.Sobol(len(best), seed=np.random.default_rng(0))
    scores = ndtri(sobol.random(_PLAUSIBLE))[: min(most or _PLAUSIBLE, _PLAUSIBLE) - 1]
    sd = np.sqrt(np.diag(covariance))
    lines = covariance / np.where(sd > 0, sd, 1)
    correlation = lines / np.where(sd > 0, sd, 1)[:, None] + np.diag(sd == 0)
    scores = scores @ np.linalg.cholesky(correlation).T
    rows, inner = best + scores * sd, likelihood.inner
    for j, profile in surface.profiles.items():
        path = _by_root(profile.plus(surface.peaks, surface.ends[j]), j, best, top)
        moved = np.column_stack([np.interp(scores[:, j], path.values, x) for x in path.rows.T])
        rows[:, inner] += (moved - best - np.outer(scores[:, j], lines[:, j]))[:, inner]
        rows[:, j] = moved[:, j]
    found = likelihood.evaluate(np.vstack([best, rows]))
    return found.standardised[np.isfinite(found.standardised).all(axis=1)]


def _by_root(path: Path, j: int, best: Floats, top: float) -> Path:
    """A profile's points by their signed roots, but for those with a higher one farther out."""
    side, root = np.sign(path.rows[:, j] - best[j]), np.sqrt(2 * np.maximum(top - path.values, 0))
    found = Path(best[None], np.zeros(1))
    for sign in (-1, 1):
        own = np.flatnonzero((side == sign) & np.isfinite(root))
        own = own[np.argsort(-sign * path.rows[own, j])]
        own = own[root[own] <= np.minimum.accumulate(root[own])]
        found = found.plus(Path(path.rows[own], sign * root[own]))
    return found.take(np.argsort(found.values))
