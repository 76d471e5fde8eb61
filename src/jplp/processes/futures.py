"""Repairable units on their way into the future, through failures, repairs and overhauls."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel, hyperu

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.processes.likelihood import rise, time_to_rise
from jplp.processes.recoveries import Effect

MAX_FAILURES = 5_000
_ALL = slice(None)


class Repairs(NamedTuple):
    """What follows a failure: kinds of repair, with coefficients shaped (sets, kinds), and the
    share of failures that each one mends."""

    effect: Effect
    shares: Floats

    def draw(self, which: Any, rng: np.random.Generator) -> Effect:
        """A repair under each of some sets."""
        kinds = len(self.shares)
        kind = rng.choice(kinds, np.shape(which), p=self.shares) if kinds > 1 else 0
        return self.effect.pick(which, kind)


def slowed(wait: Any, trend: Any) -> Floats:
    """A wait at a constant rate, if the rate instead goes on as exp(`trend` t). It may not end."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(trend == 0, wait, np.log1p(np.maximum(trend * wait, -1)) / trend)


def mean_wait(rate: Floats, trend: Any) -> Floats:
    """The mean time to an event at the rate `rate` exp(`trend` t), infinite if that falls."""
    with np.errstate(all="ignore"):
        steep = hyperu(1, 1, np.clip(rate / trend, 1e-300, 1e8)) / trend
        return np.where(trend < 0, np.inf, np.where(rate < 1e8 * trend, steep, 1 / rate))


@dataclass(eq=False)
class Units:
    """Arrays with an element for each unit under each `set` of parameters. The last three change.

    `age` includes the time `ran` since the last recovery. A log-linear baseline has β = 1, and adds
    `trend` to the log multiplier for each unit of time.
    """

    set: Ints
    beta: Floats
    log_theta: Floats
    trend: Floats
    age: Floats
    ran: Floats
    log_multiplier: Floats

    def _law(self, which: Any) -> tuple[Floats, Floats, Floats]:
        return self.beta[which], self.log_theta[which], self.log_multiplier[which]

    def expected(self, length: Any, which: Any = _ALL) -> Floats:
        """The integral of the intensity over the next `length`, if nothing is done meanwhile."""
        mean = rise(self.age[which], length, *self._law(which))
        return mean * exprel(trend * length) if (trend := self.trend[which]).any() else mean

    def wait(self, amount: Any, which: Any = _ALL) -> Floats:
        """The inverse of `expected`."""
        wait = time_to_rise(self.age[which], amount, *self._law(which))
        return slowed(wait, trend) if (trend := self.trend[which]).any() else wait

    def run(self, length: Any, which: Any = _ALL) -> None:
        """Let time pass."""
        self.age[which] += length
        self.ran[which] += length
        self.log_multiplier[which] += self.trend[which] * length

    def recover(self, effect: Effect | None, which: Any = _ALL) -> None:
        """Apply a recovery; or with None, make the units as good as new."""
        if effect is None:
            self.age[which] = self.log_multiplier[which] = 0
        else:
            before = np.maximum(self.age[which] - self.ran[which], 0)
            self.age[which] = effect.keep * before + effect.gain * self.ran[which]
            self.log_multiplier[which] += np.log(effect.jump)
        self.ran[which] = 0

    def advance(self, length: float, repairs: Repairs | None, rng: np.random.Generator) -> Floats:
        """Run flat arrays of units for a time. Gives two rows: each one's failures, and the
        integral of its intensity. Without `repairs`, a failure changes nothing."""
        if repairs is None:
            mean = self.expected(length)
            self.run(length)
            return np.array([rng.poisson(np.fmin(mean, 1e15)), mean])
        found = np.zeros((2, len(self.age)))
        live, left = np.arange(len(self.age)), np.full(len(self.age), length)
        for _ in range(MAX_FAILURES):
            amount, mean = rng.standard_exponential(len(live)), self.expected(left, live)
            fails, step = amount < mean, left.copy()
            found[1, live] += np.minimum(amount, mean)
            step[fails] = np.minimum(self.wait(amount[fails], live[fails]), left[fails])
            self.run(step, live)
            live, left = live[fails], (left - step)[fails]
            if not len(live):
                return found
            found[0, live] += 1
            self.recover(repairs.draw(self.set[live], rng), live)
        raise InputError(
            f"A unit could fail more than {MAX_FAILURES:,} times in {length:g}. Ask about a "
            "shorter time, and check that it is in the unit of the data."
        )


def mean_failures(count: Floats, integral: Floats) -> Floats:
    """The expected count, from the two rows of `advance` with runs along their last axis.

    Both have that mean. This is the mix of them with the least variance: a control variate.
    """
    gap = count - integral
    centred = gap - gap.mean(axis=-1, keepdims=True)
    weight = -np.sum(centred * integral) / max(np.sum(centred**2), 1e-300)
    return np.asarray((integral + np.clip(weight, 0, 1) * gap).mean(axis=-1))
