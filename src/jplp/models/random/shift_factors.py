"""Shift factors: each shift's rate is multiplied by a gamma variable with mean 1 and variance v.

This is gamma frailty (Lawless 1987, JASA 82, 808-815), and `shift_sd` is √v. A shift that has n
events where m were expected contributes the negative binomial's

    Π_(i<n) (1 + i v) / (1 + v m)^(n + 1/v)

in place of exp(−m). Given the data, its factor is gamma with the shape n + 1/v and the rate m +
1/v.

A driver's intercept d multiplies every m, so their likelihood needs Σ log(1 + x m) at many values
of x = v e^d. Their shifts are much alike, so that is a fast power series in x (m − m̄) / (1 + x m̄)
about a typical m̄, as long as that ratio is under 1. It needs only the sums of a few powers of m,
however many shifts there are. It is a shortcut, whose error `inference.approximate.accuracy`
checks.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import vstack

from jplp._arrays import Floats, Ints, log1p_in_place, position_in_run, run_starts
from jplp._sums import adder, blocks
from jplp.models.draws import SHIFT_RATE, Draws
from jplp.models.parameters import Parameter
from jplp.models.random.base import Counts, Inner, Likelihood, RandomEffect, Statistics
from jplp.models.random.poisson import CountLikelihood, RateCurve
from jplp.models.stan_lines import StanLikelihood

# The variance is at least this in the likelihood, and that in a draw, which give Poisson's limit.
_LEAST_VARIANCE, _LEAST_DRAWN = 1e-12, 1e-16
_LEAST_FACTOR = 1e-100
# Up to this many drivers, a dense matrix adds up their shifts faster than a sparse one.
_DENSE = 20


class ShiftFactors(RandomEffect):
    """Shifts differ in their rate. A fit keeps their standard deviation, and not the factors."""

    unit, in_fast_programs = "shift", True

    def __init__(self) -> None:
        super().__init__(Parameter("shift_sd", "sd", effect=SHIFT_RATE, guess=0.4))

    def draw(
        self, draws: Draws, size: int, rng: np.random.Generator, stratified: bool
    ) -> dict[str, Floats]:
        if not draws.sd[SHIFT_RATE].any():
            return {}
        variance = np.maximum(draws.sd[SHIFT_RATE][:, None] ** 2, _LEAST_DRAWN)
        factors = rng.standard_gamma(1 / variance, (len(draws), size)) * variance
        return {SHIFT_RATE: np.log(np.maximum(factors, _LEAST_FACTOR))}

    def integrate(self, inner: Inner, statistics: Statistics) -> Likelihood:
        """In closed form, since what is inside is always Poisson's likelihood."""
        return NegativeBinomial(statistics)

    def constant(self, counts: Counts, draws: Draws) -> Floats:
        distinct, times = counts.frequencies
        return times @ log_rising(distinct, draws.sd[SHIFT_RATE] ** 2)

    def stan(self, likelihood: StanLikelihood) -> None:
        lines = likelihood.lines
        shift = lines.values["shift"][lines.values["event_row"] - 1]
        count, earlier = np.diff(lines.values["first_event"]), position_in_run(run_starts(shift))
        lines.functions.append("#include functions/shift_effects.stan")
        lines.data.append("")
        lines.given("vector<lower=0>[S]", "count", count * 1.0, "each shift's events")
        lines.given("vector<lower=0>[V]", "earlier", earlier * 1.0, "the shift's events so far")
        arguments = "expected_count, count, earlier, first_event, shift_sd"
        likelihood.between_events = f"\n          + shift_mixture({arguments})"
        likelihood.new_shift_factor = "gamma_rng(inv_square(shift_sd), inv_square(shift_sd))"
        likelihood.factors.append("f[shift]")
        likelihood.definitions.append(
            "f ~ gamma, with mean 1 and sd shift_sd; it is integrated out"
        )


def log_rising(count: Floats, variance: Floats) -> Floats:
    """Σ_(i<n) log(1 + i v), shaped (counts, draws)."""
    steps = np.log1p(np.arange(count.max(initial=0))[:, None] * variance)
    return np.vstack([0 * variance, np.cumsum(steps, axis=0)])[count.astype(np.int64)]


def shift_and_event_adder(owner: Ints, count: Floats, dtype: DTypeLike) -> Any:
    """The matrix that adds up each driver's shifts, above the one that weights them by `count`."""
    if owner[-1] >= _DENSE:
        return vstack([adder(owner, owner[-1] + 1, weight, dtype) for weight in (1, count)])
    plain = owner == np.arange(owner[-1] + 1)[:, None]
    return np.vstack([plain, plain * count]).astype(dtype)


class NegativeBinomial(CountLikelihood):
    """The likelihood of shifts whose factors are integrated out."""

    @property
    def variance(self) -> Floats:
        """v, for each draw."""
        return np.maximum(self.statistics.draws.sd[SHIFT_RATE] ** 2, _LEAST_VARIANCE)

    def by_group(self) -> Floats:
        mean, count = self.means(), self.statistics.counts.count
        v, busy = self.variance.astype(mean.dtype), np.flatnonzero(count)
        total = log1p_in_place(v * mean) * -(1 / v + count[:, None].astype(mean.dtype))
        total[busy] += log_rising(count[busy], v)
        return total

    def group_derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        v, count = self.variance, self.statistics.counts.count[:, None]
        first = mean * (1 + v * count) / (1 + v * mean)
        return first, first / (1 + v * mean)

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        prior_count, count = 1 / self.variance, self.statistics.counts.count[:, None]
        factors = rng.standard_gamma(count + prior_count) / (self.means() + prior_count)
        return {SHIFT_RATE: np.log(np.maximum(factors, _LEAST_FACTOR))}

    def curves(self) -> Iterator[RateCurve]:
        if self.statistics.powers:
            yield self._by_series()
            return
        counts, dtype = self.statistics.counts, self.statistics.exposure.dtype
        if dtype not in counts.adders:
            owner, count = counts.owner, counts.count
            counts.adders[dtype] = [
                (some, shift_and_event_adder(owner[some] - owner[some.start], count[some], dtype))
                for some in blocks(owner, 2)
            ]
        for shifts, adding in counts.adders[dtype]:
            yield self._by_shift(shifts, adding)

    def _information(self, n: Floats, total: Floats, squares: Floats) -> Floats:
        """What a driver's events say of their rate, as a share of what Poisson counts would.

        `total` and `squares` are the sums of the shifts' exposures and of their squares.
        """
        return 1 / (1 + self.variance * n * squares / total**2)

    def _by_shift(self, shifts: slice, adding: Any) -> RateCurve:
        """Exactly: loss(d) = Σ_shifts (n + 1/v) log(1 + v m e^d), in the exposures' precision."""
        counts, exposure, v = (
            self.statistics.counts,
            self.statistics.exposure[shifts],
            self.variance,
        )
        drivers = slice(counts.owner[shifts.start], counts.owner[shifts.stop - 1] + 1)
        owner, n = counts.owner[shifts] - drivers.start, counts.total[drivers]
        log_rate = np.broadcast_to(self.statistics.log_rate, (len(counts.total), len(v)))[drivers]

        def scaled(d: Floats) -> Floats:
            """v m e^d for each shift."""
            x = (v * np.exp(log_rate + d)).astype(exposure.dtype).take(owner, axis=0)
            return np.multiply(x, exposure, out=x)

        def add(x: Floats) -> Floats:
            """Σ (n + 1/v) x over each driver's shifts."""
            plain, counted = (adding @ x).reshape(2, -1, len(v))
            return plain / v + counted

        def loss(d: Floats) -> Floats:
            return add(log1p_in_place(scaled(d)))

        def derivatives_of_loss(d: Floats) -> tuple[Floats, Floats]:
            rest = 1 / (1 + (x := scaled(d)))
            x *= rest
            return add(x), add(np.multiply(x, rest, out=rest))

        total = np.maximum((adding @ exposure)[: len(n)], 1e-30).astype(float)
        information = self._information(n, total, (adding @ np.square(exposure))[: len(n)])
        return RateCurve(n, log_rate + np.log(total), information, loss, derivatives_of_loss)

    def _by_series(self) -> RateCurve:
        """By the series. With y = v m̄ e^d and weights w = n + 1/v, the loss is

            Σ w log(1 + y) + Σ_k (−1)^(k+1) (y / (1 + y))^k Σ w (m / m̄ − 1)^k / k.

        An odd number of powers never understates the loss, and so never overstates the likelihood.
        """
        counts, sums, powers = (
            self.statistics.counts,
            self.statistics.exposure,
            self.statistics.powers,
        )
        n, v, log_rate = counts.total, self.variance, self.statistics.log_rate
        total = np.maximum(sums[0], 1e-100)
        typical = np.maximum(sums[2], 1e-200) / total  # m̄ = Σ m² / Σ m
        moments, unit = np.empty((powers + 1, *total.shape)), typical  # Σ w (m / m̄)^j
        moments[0] = counts.frequencies[1].sum(axis=1, keepdims=True) / v + n
        for j in range(powers):
            moments[j + 1], unit = (sums[2 * j] / v + sums[2 * j + 1]) / unit, unit * typical
        binomial = [
            [(-1) ** (j + 1) * math.comb(k, j) / k for j in range(powers + 1)]
            for k in range(powers, 0, -1)
        ]
        series, scale = np.tensordot(binomial, moments, 1), v * typical * np.exp(log_rate)

        def loss(d: Floats) -> Floats:
            y = scale * np.exp(d)
            ratio = y / (1 + y)
            rest = series[0] * ratio
            for coefficient in series[1:]:  # Horner's rule
                rest += coefficient
                rest *= ratio
            return moments[0] * np.log1p(y) + rest

        def derivatives_of_loss(d: Floats) -> tuple[Floats, Floats]:
            """The derivatives for equal shifts, which are near enough to place the nodes."""
            rest = 1 / (1 + (y := scale * np.exp(d)))
            return (first := moments[1] * y * rest), first * rest

        information = self._information(n, total, sums[2])
        return RateCurve(n, log_rate + np.log(total), information, loss, derivatives_of_loss)
