"""What a fit shows about a parameter, as distinct from what its prior assumed.

A posterior that lies below 1 is no evidence for kappa < 1 if the prior lay there too. So where the
prior leans the same way, the draws are divided by it, which leaves the marginal likelihood, and
that must fall off towards the value of no effect.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jplp._arrays import Floats
from jplp.analysis.parameters import AnyFit, fitted, interval
from jplp.inference.outcomes import reported
from jplp.inference.result import Fit, sample_of, setting_of
from jplp.models.distributions import Prior

# A prior leans if it gives one side more than this.
_LEANING = 0.7
# The likelihood ratio at the edge of a 95% interval, exp(-1.96² / 2).
_FALLEN = math.exp(-1.92)
Side = Literal[-1, 0, 1]
_SIDES: tuple[Side, Side] = (-1, 1)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Questions to a fit about free parameters, named as in its summary."""

    fit: AnyFit

    @staticmethod
    def null(name: str) -> float:
        """The value at which a parameter has no effect."""
        return 1.0 if name.partition("[")[0] in ("beta", "kappa", "q") else 0.0

    @cached_property
    def prior_draws(self) -> dict[str, Floats]:
        """Draws of each free parameter from the prior."""
        setting = setting_of(self.fit)
        drawn = reported(setting, setting.table.draw(20_000, np.random.default_rng(0)))
        return {name: values for name, values in drawn.items() if name != "theta"}

    def chance(self, name: str, side: Side) -> float:
        """The posterior probability of being above (1) or below (-1) the null."""
        assert isinstance(self.fit, Fit)
        return float(np.mean(side * (self.fit.draws(name) - self.null(name)) > 0))

    def prior_chance(self, name: str, side: Side) -> float:
        """The same for the prior."""
        return float(np.mean(side * (self.prior_draws[name] - self.null(name)) > 0))

    def prior_leans(self, name: str, side: Side) -> bool:
        """Whether the prior already favours that side."""
        return isinstance(self.fit, Fit) and self.prior_chance(name, side) > _LEANING

    def sure(self, name: str) -> Side:
        """The side of the null on which the data put a parameter, or 0 if they leave it open."""
        lower, upper = self.fit.summary().loc[name][["lower", "upper"]].to_numpy(float)
        side: Side = 1 if lower > self.null(name) else -1 if upper < self.null(name) else 0
        table = setting_of(self.fit).table
        prior = table.listed[name].prior
        assert prior is not None
        if not side or not self.fit.data.counts["events"]:
            return 0
        if not isinstance(self.fit, Fit):
            # An interval that stops at a bound of the search says nothing of what lies beyond.
            edge = lower if side > 0 else upper
            return 0 if name in ("kappa", "q") and edge in prior.bounds else side
        if name == "beta" and side > 0 and self.growth_is_imposed():
            return 0
        # A likelihood without a peak lets even a balanced prior drag the interval off the null.
        peakless = name[len("gamma[") : -1] in setting_of(self.fit).one_sided
        if not (peakless or self.prior_leans(name, side)):
            return side
        values = table.stated(table.twins(sample_of(self.fit).flat))[name]
        return side if likelihood_ratio(values, prior, self.null(name)) < _FALLEN else 0

    def joint_p(self, members: list[int]) -> float:
        """The p-value for some covariates' coefficients all being 0; 1 if the data cannot say.

        It is Wald's test on the draws, or else the likelihood ratio to a fit without them.
        """
        fit, setting = self.fit, setting_of(self.fit)
        names = [setting.coding.names[j] for j in members]
        if set(names) & set(setting.one_sided):
            return 1.0
        if not isinstance(fit, Fit):
            from jplp.inference.mle import highest_without  # scipy.optimize is slow to import

            statistic = 2 * (fit.log_likelihood - highest_without(setting, members))
            return float(chdtrc(len(members), max(statistic, 0)))
        if any(self.prior_leans(f"gamma[{name}]", side) for name in names for side in _SIDES):
            return 1.0
        draws = np.column_stack([fit.draws(f"gamma[{name}]") * fit.draws("beta") for name in names])
        z = draws.mean(axis=0) / draws.std(axis=0)
        return float(chdtrc(len(members), z @ np.linalg.pinv(np.corrcoef(draws.T)) @ z))

    def growth_is_imposed(self) -> bool:
        """Whether beta > 1 may only offset drops that the prior imposes and the data do not show.

        The two are correlated, so beta's draws are carried along their regression on kappa to 1.
        """
        fit = self.fit
        if not isinstance(fit, Fit) or not {"beta", "kappa"} <= setting_of(fit).table.listed.keys():
            return False
        if not self.prior_leans("kappa", -1) or self.sure("kappa"):
            return False
        beta, kappa = fit.draws("beta"), fit.draws("kappa")
        slope = np.cov(beta, kappa)[0, 1] / max(kappa.var(ddof=1), 1e-300)
        return bool(np.quantile(beta + slope * (1 - kappa), 0.025) <= 1)


def likelihood_ratio(draws: Floats, prior: Prior, null: float) -> float:
    """The marginal likelihood near `null` over its highest value, from draws on one side of it.

    The likelihood's average over an interval is the posterior's mass there over the prior's. The
    interval at the null holds the nearest 2% of the draws, which overstates a falling likelihood,
    and so errs towards finding no effect.
    """
    null = float(np.clip(null, *prior.bounds))
    side = np.sign(np.median(draws) - null)
    distance = side * (draws - null)
    distance = distance[distance > 0]
    shares = np.array([0.02, *np.arange(0.1, 1, 0.1), 0.99])
    if len(distance) < 200:
        shares = shares[1:]
    walls = np.append(0, np.quantile(distance, shares))
    widths = np.maximum(np.diff(walls), 1e-300)
    points = null + side * (walls[:-1, None] + widths[:, None] * (np.arange(200) + 0.5) / 200)
    log_kernel = prior.kernel(points)
    top = log_kernel.max(axis=1)
    log_mass = top + np.log(np.exp(log_kernel - top[:, None]).mean(axis=1) * widths)
    log_likelihood = np.log(np.diff(shares, prepend=0)) - log_mass
    return float(np.exp(log_likelihood[0] - log_likelihood.max()))


def rate_ratio_table(fit: AnyFit) -> pd.DataFrame:
    """For each covariate, exp(−β γ): the factor on the rate for a rise of 1, and of one `sd`.

    A posterior gives medians, 95% intervals, and the chance that the ratio is above 1.
    """
    sets, setting = fitted(fit), setting_of(fit)
    log_ratio, sd = (
        sets.slope[:, : len(setting.coding.names)] / setting.scales.step,
        setting.scales.sd,
    )
    with np.errstate(over="ignore"):
        each, wide = (np.exp(interval(log_ratio) * step) for step in (1, sd))
    names = ("", "_lower", "_upper")[: 3 if isinstance(fit, Fit) else 1]
    table = pd.DataFrame({"covariate": list(setting.coding.names)})
    table = table.assign(**{f"rate_ratio{name}": each[i] for i, name in enumerate(names)}, sd=sd)
    table = table.assign(**{f"per_sd{name}": wide[i] for i, name in enumerate(names)})
    return table.assign(above_1=(log_ratio > 0).mean(axis=0)) if isinstance(fit, Fit) else table
