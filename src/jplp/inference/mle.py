"""Maximum likelihood for pooled models.

Given kappa or q, the scale has a closed form and the rest is a smooth problem with one maximum. So
the search is over that one parameter: a fine grid of its profile likelihood, then each peak.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from jplp._arrays import Floats
from jplp.errors import InputError
from jplp.inference.cautions import sees_recoveries
from jplp.inference.modes import local_maxima
from jplp.inference.newton import derivatives, maximise
from jplp.inference.outcomes import reported
from jplp.inference.posterior import Posterior, Weighed
from jplp.models.setting import Setting
from jplp.processes.arguments import LEVEL, tails

_LOGITS = np.concatenate([np.arange(-16, -6, 0.5), np.arange(-6, 4, 0.15), np.arange(4, 8, 0.5)])
# Kappa is searched no farther than this factor from 1.
_KAPPA_RANGE = 1e4
_NO_MAXIMUM = (
    "The likelihood has no maximum at finite values. There may be too few events for this model, "
    "or a covariate's level without any. Use fewer parameters, or --method nuts."
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The summary table, every local maximum, and what a reader must be told."""

    table: pd.DataFrame
    maxima: pd.DataFrame
    warnings: list[str]


class _Likelihood:
    """The log-likelihood of rows that are the posterior's z, with two changes: beta is in logs
    whatever its prior, and the first free kappa or q, the `lead`, is itself."""

    def __init__(self, setting: Setting) -> None:
        self.posterior = posterior = Posterior.of(setting)
        free = setting.table.free
        self.lead = next((j for j in posterior.coordinates("recovery") if free[j].bounded), None)
        self.start = posterior.start()
        self.start[posterior.coordinates("beta")] = 0
        self.inner = [j for j in range(len(free)) if j != self.lead]
        if self.lead is not None:
            self.start[self.lead] = 1

    def weigh(self, rows: Floats) -> Weighed:
        posterior = self.posterior
        with np.errstate(all="ignore"):
            twins = posterior.twins(rows)
            if posterior.coordinates("beta"):
                twins[:, 0] = np.exp(rows[:, 0])
            if (j := self.lead) is not None:
                twins[:, posterior.places[j]] = posterior.table.free[j].twin(
                    rows[:, j], twins[:, 0]
                )
        return posterior.likelihood(twins)

    def __call__(self, rows: Floats) -> Floats:
        return self.weigh(rows).density

    def parameters(self, rows: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return reported(
                self.posterior.setting, self.posterior.table.values(self.weigh(rows).twins)
            )

    def profile(self, recovery: Floats | None, near: Floats) -> tuple[Floats, Floats]:
        """The best row for each value of the lead, and its log-likelihood."""
        starts = np.tile(near, (1 if recovery is None else len(recovery), 1))
        if recovery is not None:
            starts[:, self.lead] = recovery
        found = maximise(self, starts, self.inner, tolerance=1e-11)
        return found.at, found.value

    @property
    def grid(self) -> Floats:
        """The values of the lead that are searched."""
        row = self.posterior.table.free[self.lead or 0]
        assert row.prior is not None
        low, high = row.prior.bounds
        if row.log:
            return np.geomspace(max(low, 1 / _KAPPA_RANGE), min(high, _KAPPA_RANGE), 41)
        return np.concatenate([[low], low + (high - low) / (1 + np.exp(-_LOGITS)), [high]])


def estimate(setting: Setting, level: float = LEVEL) -> Estimate:
    """Maximise the likelihood. Kappa or q keeps to the support of its prior."""
    model = setting.model
    if not model.pooled:
        raise InputError(
            "Maximum likelihood is for models without driver effects. Add --pooled (in Python, "
            "Model(pooled=True)), or use --method nuts."
        )
    if setting.data.counts["events"] == 0:
        raise InputError(
            "There are no events, so the likelihood has no maximum. Use --method nuts."
        )
    if setting.table.families:
        raise InputError(
            "A smooth curve needs its prior, so maximum likelihood cannot fit it. Use --method "
            "nuts, or a plain term such as bs(x, df=4)."
        )
    likelihood, z = _Likelihood(setting), float(ndtri(tails(level)[1]))
    lead, name = likelihood.lead, setting.table.free[likelihood.lead or 0].name
    rows, values = likelihood.profile(None, likelihood.start)
    free, warnings, interval = likelihood.inner, [], None
    if lead is not None:
        if not sees_recoveries(setting):
            raise InputError(
                f"Nothing is observed after a recovery at {setting.at}, so {name} cannot be "
                "estimated. Use --model plp, or another --at."
            )
        grid, is_kappa = likelihood.grid, setting.table.free[lead].log
        rows, values, interval = _search(likelihood, grid, rows[0], z)
        if rows[0, lead] in (grid[0], grid[-1]):
            wider = ' To search further, widen its prior: kappa = "uniform(0, 2)".' * (
                name[0] != "q"
            )
            warnings.append(
                f"The estimate of {name} is on the bound of its range, {rows[0, lead]:g}. It has "
                f"no standard error there, and the others' treat it as known.{wider}"
            )
        else:
            free = sorted([lead, *free])
            if is_kappa and {*interval} & {grid[0], grid[-1]}:
                warnings.append(
                    f"The interval of {name} stops at the bound of its range, and the data allow "
                    'values beyond it. To see them, widen its prior: kappa = "uniform(0, 2)".'
                )
    maxima = pd.DataFrame(likelihood.parameters(rows) | {"log_likelihood": values})
    if len(maxima) > 1:
        others = "; ".join(
            f"{name} = {row[lead]:.3g}, lower by {values[0] - value:.2f}"
            for row, value in zip(rows[1:], values[1:], strict=True)
        )
        warnings.append(
            f"The likelihood has {len(maxima)} maxima. The highest is reported, at {name} = "
            f"{rows[0, lead]:.3g}; the others are at {others} in log-likelihood. Standard errors "
            "describe the highest alone: --method nuts weighs them all."
        )
    table = _table(likelihood, rows[0], free, z)
    if interval is not None:
        table.loc[name, ["lower", "upper"]] = interval
        if lead not in free:
            table.loc[name, "se"] = np.nan
    return Estimate(table, maxima, warnings)


def _search(
    likelihood: _Likelihood, grid: Floats, near: Floats, z: float
) -> tuple[Floats, Floats, tuple[float, float]]:
    """Every peak of the profile, highest first, and the span of the region within `z` errors."""
    rows, values = likelihood.profile(grid, near)
    peaks, lead = [], likelihood.lead
    for i in _prominent(values):
        around = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        best = minimize_scalar(
            lambda r, i=i: -likelihood.profile(np.array([r]), rows[i])[1][0],
            bounds=around,
            options={"xatol": 1e-7 * (around[1] - around[0])},
        )
        # The bounded search never tries an end itself.
        at_end = i in (0, len(grid) - 1) and values[i] >= -best.fun - 1e-8
        peaks.append(likelihood.profile(np.array([grid[i] if at_end else best.x]), rows[i]))
    if not peaks:
        raise InputError(_NO_MAXIMUM)
    peaks.sort(key=lambda peak: -peak[1][0])
    top_rows, top_values = (np.concatenate(part) for part in zip(*peaks, strict=True))

    rows, values = np.vstack([rows, top_rows]), np.concatenate([values, top_values])
    order = np.argsort(rows[:, lead])
    rows, level = rows[order], top_values[0] - z**2 / 2
    inside = np.flatnonzero(values[order] > level)

    def edge(i: int, j: int) -> float:
        if not 0 <= j < len(rows):
            return float(rows[i, lead])
        drop: Callable[[float], float] = lambda r: max(  # noqa: E731
            likelihood.profile(np.array([r]), rows[i])[1][0] - level, -1e6
        )
        return float(brentq(drop, rows[i, lead], rows[j, lead], xtol=1e-10))

    return top_rows, top_values, (edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1))


def _prominent(values: Floats) -> list[int]:
    """The peaks that are parted from every higher one by a dip that is more than rounding."""
    kept: list[int] = []
    for i in sorted(local_maxima(values), key=lambda i: -values[i]):
        if all(values[min(i, j) : max(i, j)].min() < values[i] - 1e-5 for j in kept):
            kept.append(int(i))
    return kept


def _highest_power(setting: Setting, recovery: float) -> float:
    """Roughly how many recoveries compound."""
    row, most = setting.recovery, float(setting.frame.stretches.k.max())
    if not row.changes_age:
        return most
    keep = row.effect(recovery).keep
    return min(most, 1 / (1 - keep)) if keep < 1 else 1.0


def _table(likelihood: _Likelihood, best: Floats, free: list[int], z: float) -> pd.DataFrame:
    """Standard errors from the observed information, by the delta method, and Wald intervals."""
    # Steps in kappa or q are relative to its size, so that they never cross 0, and shorter where
    # it is raised to high powers.
    scale = np.ones(len(best))
    if (lead := likelihood.lead) is not None:
        power = _highest_power(likelihood.posterior.setting, best[lead])
        scale[lead] = (best[lead] or 1.0) / max(1, power / 50)
    curvature = -derivatives(lambda rows: likelihood(rows * scale), (best / scale)[None], free)[2][
        0
    ]
    inner = [free.index(j) for j in likelihood.inner]
    if (
        not np.isfinite(curvature).all()
        or np.linalg.eigvalsh(curvature).min() <= 0
        or np.linalg.eigvalsh(curvature[np.ix_(inner, inner)]).min() < 1e-3
        or np.abs(best[likelihood.posterior.coordinates("beta")]).sum() > math.log(100)
    ):
        raise InputError(_NO_MAXIMUM)
    covariance = np.linalg.inv(curvature)
    steps = 1e-5 * np.diag(scale)[free]
    table = {}
    for name, values in likelihood.parameters(
        np.vstack([best, best + steps, best - steps])
    ).items():
        gradient = np.subtract(*np.split(values[1:], 2)) / 2e-5
        value, se = values[0], math.sqrt(gradient @ covariance @ gradient)
        reach = np.array([-z, z]) * se
        interval = value * np.exp(reach / value) if name in ("beta", "theta") else value + reach
        table[name] = [value, se, *interval]
    index = pd.Index(table, name="parameter")
    return pd.DataFrame(list(table.values()), index, ["estimate", "se", "lower", "upper"])
