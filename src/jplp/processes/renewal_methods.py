"""Renewal quantities of a unit that starts new, each by the best method that its model allows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from jplp._arrays import Floats, Ints
from jplp.errors import InputError
from jplp.processes import histories
from jplp.processes.count_laws import BirthLaw, Law, PoissonLaw, Unsolved, refuse_explosion
from jplp.processes.likelihood import log_intensity, time_to_rise
from jplp.processes.montecarlo import Estimate
from jplp.processes.recoveries import Effect
from jplp.processes.renewal_equation import KijimaLaw
from jplp.processes.units import mean_wait

_PILOT = 16


@dataclass(frozen=True)
class Unit:
    """One set of parameters, with a recovery at every event.

    With several kinds of repair, in these `shares`, `effect` has an element for each. `trend` is
    the slope of a log-linear baseline, on whose integral the process has β = 1.
    """

    effect: Effect
    beta: float
    log_theta: float
    trend: float = 0.0
    shares: tuple[float, ...] = (1.0,)

    def law(self, tolerance: float = 1e-6) -> Law | None:
        """The law of the count. It goes by what a recovery does, whatever the model's name."""
        if len(self.shares) > 1:
            return None
        keep, gain, jump = self.effect
        if self.beta == 1 or keep == gain == 1:
            return PoissonLaw(self.beta) if jump == 1 else BirthLaw(self.beta, jump)
        if jump == 1 and (keep == 1 or gain == 0):
            return KijimaLaw(self.beta, gain, tolerance)
        return None

    def scaled(self, t: Floats, power: float = 1) -> Floats:
        """(t/θ)^power, with t the integral of any log-linear baseline."""
        with np.errstate(divide="ignore", over="ignore"):
            result = np.exp(power * (np.log(t * special.exprel(self.trend * t)) - self.log_theta))
        if not np.isfinite(result).all():
            raise InputError("t is too large beside theta. Check that they are in the same unit.")
        return result

    def state(self, t: Floats, times: Floats, effect: Effect) -> tuple[Floats, Floats]:
        """The age and log multiplier at `t`, after recoveries at some sorted `times`."""
        since, age = np.append(0.0, times), [0.0]
        keep, gain, jump = (np.broadcast_to(each, len(times)) for each in effect)
        for own in zip(keep.tolist(), gain.tolist(), np.diff(since).tolist(), strict=True):
            age.append(own[0] * age[-1] + own[1] * own[2])
        k, jumps = np.searchsorted(times, t, side="right"), np.append(0, np.log(jump).cumsum())
        return np.array(age)[k] + (t - since[k]), jumps[k] + self.trend * t

    def mtbf(self, t: Floats, times: Floats, effect: Effect) -> Floats:
        """One over the intensity at `t`."""
        age, log_multiplier = self.state(t, times, effect)
        with np.errstate(over="ignore"):
            return np.exp(-log_intensity(age, self.beta, self.log_theta, log_multiplier))

    def time_to_next(self, t: Floats, times: Floats, effect: Effect) -> Floats:
        """The mean wait from `t`, integrated over the log of its exponential rise in hazard."""
        if self.trend:
            return mean_wait(1 / self.mtbf(t, times, effect), self.trend)
        age, log_multiplier = (column[:, None] for column in self.state(t, times, effect))
        step = 0.25 / math.sqrt(1 + 1 / self.beta)
        amount = np.exp(np.arange(-35, math.log(50 + 5 / self.beta), step))
        waits = time_to_rise(age, amount, self.beta, self.log_theta, log_multiplier)
        return np.asarray(waits @ (step * amount * np.exp(-amount)))


@dataclass(frozen=True)
class Question:
    """The name of one of `Law`'s four methods, and flat arrays of its counts and times."""

    name: str
    n: Ints
    t: Floats

    def solve(self, unit: Unit, tolerance: float) -> Estimate | None:
        """The answer without simulation, if there is a way to it."""
        law = unit.law(tolerance)
        if law is not None and not (unit.trend and self.name == "expected_time"):
            with suppress(Unsolved):
                value, method = self._ask(law, unit)
                return Estimate(value, np.zeros(len(value)), method)
        return None

    def _ask(self, law: Law, unit: Unit) -> tuple[Floats, str]:
        if self.name == "expected_time":
            theta = np.exp(unit.log_theta)
            if unit.effect.gain == 0 and unit.effect.jump == 1:
                return self.n * theta * special.gamma(1 + 1 / unit.beta), "exact"
            return theta * law.expected_time(self.n), law.method
        y = unit.scaled(self.t, unit.beta)
        arguments = (y,) if self.name == "expected_count" else (self.n, y)
        return getattr(law, self.name)(*arguments), law.method

    def simulate(
        self, units: Sequence[Unit], runs: int, seed: int
    ) -> Iterator[tuple[int, Estimate]]:
        """The index of each unit, and the mean of its `runs` histories. They share random numbers.

        Units that need about as many events are walked together.
        """
        for unit in units:
            unit.scaled(self.t)
            if self.name == "expected_count":
                refuse_explosion(np.max(unit.effect.jump))
            if self.name == "expected_time" and unit.trend < 0:
                raise InputError(
                    "A log-linear rate that falls may never bring that failure, so its mean time "
                    "is infinite. Ask for probabilities."
                )
        most = max(_PILOT, min(2 * histories.BLOCK, 4_000_000 // len(self.n)))
        # A few histories show at once what all of them would cost. They are not counted.
        steps: list[int] = []
        for first in range(0, len(units), size := most // _PILOT):
            pilot = units[first : first + size]
            steps += self._samples(pilot, _PILOT, np.random.default_rng(0))[1].tolist()
            histories.check_steps(max(steps), runs * len(units))
        block, order = min(runs, most, histories.BLOCK), np.argsort(steps, kind="stable").tolist()
        for first in range(0, len(units), size := most // block):
            some = order[first : first + size]
            means, errors = self._average([units[i] for i in some], runs, block, seed)
            yield from zip(some, map(Estimate, means, errors), strict=True)

    def _average(
        self, units: Sequence[Unit], runs: int, block: int, seed: int
    ) -> tuple[Floats, Floats]:
        total, squares = np.zeros((2, len(units), len(self.n)))
        for done in range(0, runs, block):
            # A stream for each block, so that a unit's result does not depend on its company.
            rng = np.random.default_rng([seed, done])
            samples, _ = self._samples(units, min(block, runs - done), rng)
            if not samples.max() < 1e150:
                raise InputError("An event time is too large to work with. Ask for fewer events.")
            total += samples.sum(axis=1)
            squares += np.square(samples).sum(axis=1)
        mean = total / runs
        se = np.sqrt(np.maximum(squares / runs - mean**2, 0) / (runs - 1))
        if self.name != "expected_time":
            # Runs that all agree do not show certainty: give the error of one that differed.
            certain = (self.t == 0) | ((self.name == "at_least") & (self.n == 0))
            se = np.where(certain, 0.0, np.maximum(se, 1 / runs))
        return mean, se

    def _samples(
        self, units: Sequence[Unit], runs: int, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """What each history of each unit says of each element, and each unit's most events."""
        rows = [(unit.beta, np.exp(unit.log_theta), unit.trend) for unit in units]
        beta, theta, trend = np.array(rows, dtype=float).T[..., None]
        effect = np.array([unit.effect for unit in units], dtype=float).reshape(len(units), 3, -1)
        renewals = histories.Renewals(
            Effect(*effect.swapaxes(0, 1)), beta, trend * theta, np.array(units[0].shares)
        )
        if self.name == "expected_time":
            n, column = np.unique(self.n, return_inverse=True)
            times = histories.times_of(renewals, n, runs, rng)
            return theta[..., None] * times[..., column], np.full(len(units), n[-1])
        t, column = np.unique(self.t, return_inverse=True)
        most = math.inf if self.name == "expected_count" else self.n.max() + 1
        counts = histories.counts_by(renewals, theta, t, most, runs, rng)[..., column]
        steps = counts.max(axis=(1, 2))
        if self.name == "expected_count":
            return counts.astype(float), steps
        hits = counts == self.n if self.name == "exactly" else counts >= self.n
        return hits.astype(float), steps
