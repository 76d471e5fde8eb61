"""The posterior on the scale that is sampled: in NumPy, and as data for the Stan programs.

The two are written independently, and every fit checks one against the other.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.inference.batches import in_batches
from jplp.inference.driver_effects import Rule, draw_deviations, log_marginal, rule_for
from jplp.inference.exposure import ClockPoints, Exposure, Points, points_of
from jplp.inference.series import Series
from jplp.models.distributions import FAMILIES, parse_prior
from jplp.models.model import Setting, recovery_of
from jplp.models.priors import Term

_UNUSED = Term(parse_prior("uniform(0, 1)"))
# Parameter sets are taken in batches of about this many sets times drivers.
_BATCH = 50_000


def _expit(z: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -z))


def log_sum_exp(values: Floats) -> Floats:
    """log Σ exp over the last axis."""
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).sum(axis=-1)))


@dataclass(frozen=True)
class Positive:
    """Beta, kappa or q, or the spread: `z[place]` mapped above `low`, or held there.

    A `width` of 0 means that there is no upper bound.
    """

    place: int | None
    low: float
    width: float = 0.0
    term: Term = _UNUSED

    def value(self, z: Floats) -> Floats:
        """The parameter, for each row of z."""
        if self.place is None:
            return np.full(len(z), self.low)
        own = z[:, self.place]
        return self.low + (self.width * _expit(own) if self.width else np.exp(own))

    def log_slope(self, z: Floats) -> Floats:
        """The log of the derivative of `value`."""
        if self.place is None:
            return np.zeros(len(z))
        own = z[:, self.place]
        return math.log(self.width) + own - 2 * np.logaddexp(0, own) if self.width else own

    def start(self, guess: float) -> float:
        """The z of `guess`, or of a value well inside the bounds if `guess` is not."""
        if not self.width:
            return math.log(max(guess - self.low, 0.1 * guess))
        share = min(max((guess - self.low) / self.width, 0.1), 0.9)
        return math.log(share / (1 - share))


@dataclass(frozen=True, eq=False)
class Rates:
    """Sets of parameters on the rate scale, a row a set, with the exposures that they give.

    `level` is β (log mean shift length − μ at the covariates' means), `spread` is β σ, and `slope`
    is −β γ step(x).
    """

    beta: Floats
    recovery: Floats
    spread: Floats
    level: Floats
    slope: Floats
    log_exposure: Floats
    event_term: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """A log density over z, with driver effects integrated out by `rule`.

    z holds the free ones of beta, kappa or q, and the spread, each mapped to the real line; then
    the log of the events expected of average drivers; then the slopes. `exposure` is `points`
    itself, or a series that stands in for it.
    """

    setting: Setting
    points: Points
    exposure: Exposure
    rule: Rule

    @classmethod
    def of(cls, setting: Setting, cores: int = 1) -> "Posterior":
        """The posterior with the full sum for exposure, and a rule for moderate spreads."""
        points = points_of(setting, cores)
        return cls(setting, points, points, rule_for(1.0))

    def expanded(self, z: Floats, order: int) -> "Posterior":
        """The same, with exposure as a series about one z. Only for the PLP and JPLP."""
        assert isinstance(self.points, ClockPoints)
        beta, kappa = (float(part.value(z[None])[0]) for part in self.positives[:2])
        with np.errstate(all="ignore"):
            series = Series(self.points, beta, kappa, z[self.level_place + 1 :], order)
        return replace(self, exposure=series)

    @cached_property
    def positives(self) -> tuple[Positive, ...]:
        """Beta, the recovery's parameter, and the spread (or sigma, if the prior is on that)."""
        prior, found = self.setting.prior, []
        names = ("beta", self.setting.recovery.parameter or "", "sigma")
        places = iter(range(3))
        for name, absent in zip(names, (1.0, 1.0, 0.0), strict=True):
            if name in prior.terms:
                low, high = prior.terms[name].prior.bounds
                width = high - low if high < math.inf else 0.0
                found.append(Positive(next(places), low, width, prior.terms[name]))
            else:
                found.append(Positive(None, prior.fixed.get(name, absent)))
        return tuple(found)

    @property
    def level_place(self) -> int:
        """Where the log of the expected events is in z. The slopes follow it."""
        return sum(part.place is not None for part in self.positives)

    def start(self) -> Floats:
        """A z to start searching from."""
        guesses = zip(self.positives, (1.0, 0.9, 0.5), strict=True)
        free = [part.start(guess) for part, guess in guesses if part.place is not None]
        level = math.log(self.points.count.sum() + 0.5)
        return np.array([*free, level, *np.zeros(len(self.points.event_x))])

    def spread(self, z: Floats) -> Floats:
        """The standard deviation of the drivers' log rates, for each row of z."""
        beta, _, spread = self.positives
        return spread.value(z) * (1 if spread.term.unit_free else beta.value(z))

    def rates(self, z: Floats) -> Rates:
        """The parameters of each row of z, on the rate scale."""
        beta, recovery = (part.value(z) for part in self.positives[:2])
        slope = z[:, self.level_place + 1 :]
        log_exposure, event_term = self.exposure.evaluate(beta, recovery, slope)
        level = z[:, self.level_place] - log_sum_exp(log_exposure)
        return Rates(beta, recovery, self.spread(z), level, slope, log_exposure, event_term)

    def parameters(self, rates: Rates) -> dict[str, Floats]:
        """Beta, kappa or q, mu, sigma and gamma, for time and covariates as the user gave them."""
        model, scales, beta = self.setting.model, self.setting.prior.scales, rates.beta
        gamma = -rates.slope / (beta[:, None] * scales.step)
        found = {"beta": beta}
        if name := recovery_of(model).parameter:
            found[name] = rates.recovery
        found["mu"] = math.log(scales.time) - rates.level / beta - gamma @ scales.centre
        if not model.pooled:
            found["sigma"] = rates.spread / beta
        return found | {"gamma": gamma}

    def driver_terms(self, rates: Rates) -> Floats:
        """The part of the log-likelihood that depends on a driver's exposure: (sets, drivers)."""
        log_mean = rates.level[:, None] + rates.log_exposure
        if self.setting.model.pooled:
            return -np.exp(log_mean)
        return log_marginal(self.points.count * 1.0, log_mean, rates.spread[:, None], self.rule)

    def log_likelihood(self, rates: Rates) -> Floats:
        """The log-likelihood in the user's unit of time, with driver effects integrated out."""
        per_event = np.log(rates.beta) + rates.level - math.log(self.setting.prior.scales.time)
        events = self.points.count.sum() * per_event + rates.slope @ self.points.event_x
        return np.asarray(events + rates.event_term + self.driver_terms(rates).sum(axis=1))

    def log_density(self, z: Floats) -> Floats:
        """The log posterior of each row of z, as Stan computes it; −inf where that fails."""
        with np.errstate(all="ignore"):
            parts = in_batches(lambda part: self._log_density(z[part]), len(z), self._batch, 1)
        density = np.concatenate(parts)
        return np.where(np.isfinite(density), density, -np.inf)

    def _log_density(self, z: Floats) -> Floats:
        prior, rates = self.setting.prior, self.rates(z)
        # Each of mu, the gammas and a unit-free sigma is a sampled value divided by beta.
        divided = 1 + len(prior.slopes) + self.positives[2].term.unit_free
        jacobian = sum(part.log_slope(z) for part in self.positives)
        jacobian -= divided * np.log(rates.beta) + np.log(prior.scales.step).sum()
        return self.log_likelihood(rates) + prior.log_density(self.parameters(rates)) + jacobian

    @property
    def _batch(self) -> int:
        return _BATCH // len(self.points.count)

    def complete(self, z: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """The user's parameters for draws of z, with each driver's `u` drawn given them."""
        pooled, entropy = self.setting.model.pooled, int(rng.integers(2**63))
        u = np.empty((len(z), 0 if pooled else len(self.setting.data.drivers)))

        def work(part: slice) -> dict[str, Floats]:
            rates = self.rates(z[part])
            found = self.parameters(rates)
            if not pooled:
                deviation = self._deviations(rates, np.random.default_rng([entropy, part.start]))
                u[part] = found["mu"][:, None] - deviation / rates.beta[:, None]
            return found

        parts = in_batches(work, len(z), self._batch, self.points.cores)
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return found if pooled else found | {"u": u}

    def _deviations(self, rates: Rates, rng: np.random.Generator) -> Floats:
        """Each driver's log rate less the level. One never observed follows the population."""
        spread, log_mean = rates.spread[:, None], rates.level[:, None] + rates.log_exposure
        drawn = draw_deviations(self.points.count * 1.0, log_mean, spread, rng)
        drivers = len(self.setting.data.drivers)
        if len(self.points.drivers) == drivers:
            return drawn
        everyone = spread * rng.standard_normal((len(spread), drivers))
        everyone[:, self.points.drivers] = drawn
        return everyone

    def stan_data(self) -> dict[str, Any]:
        """The data of the Stan program `exposure.program`."""
        prior, positives = self.setting.prior, self.positives
        terms = [*(part.term for part in positives), prior.terms["mu"], *prior.slopes]
        arguments = np.array([(*term.prior.arguments, 0, 0)[:3] for term in terms], dtype=float)
        return self.exposure.stan_data() | {
            "D": len(self.points.count),
            "K": len(prior.slopes),
            "count": self.points.count * 1.0,
            "event_x": self.points.event_x,
            "log_time": math.log(prior.scales.time),
            "x_step": prior.scales.step,
            "J": len(self.rule.node),
            "node_powers": np.vander(self.rule.node, 3, increasing=True).T * [[1], [1], [-0.5]],
            "node_weight": self.rule.weight,
            "P": self.level_place + 1 + len(prior.slopes),
            "place": [0 if part.place is None else part.place + 1 for part in positives],
            "low": [part.low for part in positives],
            "width": [part.width for part in positives],
            "family": [FAMILIES[term.prior.family].code for term in terms],
            "prior_a": arguments[:, 0],
            "prior_b": arguments[:, 1],
            "prior_c": arguments[:, 2],
            "unit_free": [int(term.unit_free) for term in terms],
        }
