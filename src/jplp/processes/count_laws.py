"""Laws of the count of events that have closed forms.

A law answers four questions about a unit that starts new. Time enters as y = (t/θ)^β, the events
that the PLP would expect; `n` and `y` are flat arrays of one length; times come back in units of θ.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from jplp._arrays import Floats, Ints
from jplp.errors import InputError

# The transition matrices of `BirthLaw` have a row for each count, and are squared repeatedly.
MAX_STATES = 1000
MAX_SQUARINGS = 400


class Unsolved(Exception):
    """The question is beyond this law's reach or accuracy, so it has to be simulated."""


class Law(Protocol):
    """E[N], P(N = n), P(N ≥ n) and the mean time of the n-th event."""

    @property
    def method(self) -> str: ...
    def expected_count(self, y: Floats) -> Floats: ...
    def exactly(self, n: Ints, y: Floats) -> Floats: ...
    def at_least(self, n: Ints, y: Floats) -> Floats: ...
    def expected_time(self, n: Ints) -> Floats: ...


@dataclass(frozen=True)
class PoissonLaw:
    """Repairs change nothing: N is Poisson(y), and the n-th event comes at y ~ Gamma(n)."""

    beta: float = 1.0
    method = "exact"

    def expected_count(self, y: Floats) -> Floats:
        return y

    def exactly(self, n: Ints, y: Floats) -> Floats:
        return np.asarray(np.exp(special.xlogy(n, y) - y - special.gammaln(n + 1)))

    def at_least(self, n: Ints, y: Floats) -> Floats:
        return np.where(n == 0, 1.0, special.gammainc(np.maximum(n, 1), y))

    def expected_time(self, n: Ints) -> Floats:
        return np.asarray(special.poch(n, 1 / self.beta))


@dataclass(frozen=True)
class BirthLaw:
    """Jumps at events: on the clock y, a pure birth process with rates 1, κ, κ², ..."""

    beta: float
    kappa: float
    method = "exact"

    def expected_count(self, y: Floats) -> Floats:
        refuse_explosion(self.kappa)
        # κ^-N grows by 1/κ − 1 per unit of y on average, which bounds the mean count; the count
        # is less spread out than a Poisson one.
        mean = math.log1p(y.max() * (1 / self.kappa - 1)) / -math.log(self.kappa)
        if not mean < MAX_STATES:
            raise Unsolved
        # When κ is small, a few more events bring the rate to nothing.
        beyond = min(8 * math.sqrt(mean) + 20, 3 + math.sqrt(80 / -math.log(self.kappa)))
        last = math.ceil(mean + beyond)
        return self._chances(last, y) @ np.arange(last + 1)

    def exactly(self, n: Ints, y: Floats) -> Floats:
        levels, row = np.unique(y, return_inverse=True)
        return self._chances(int(n.max()) + 1, levels)[row, n]

    def at_least(self, n: Ints, y: Floats) -> Floats:
        levels, row = np.unique(y, return_inverse=True)
        chances = self._chances(int(n.max()) + 1, levels)
        return np.minimum(np.cumsum(chances[:, ::-1], axis=1)[:, ::-1], 1)[row, n]

    def expected_time(self, n: Ints) -> Floats:
        """E[y_n^(1/β)], where y_n has the density κ^(n−1) P(N = n − 1).

        The integrand is smooth in log y and dies out at both ends, so equal steps are accurate to
        rounding.
        """
        last = int(n.max())
        means = np.cumsum(1 / self._rates(last))[n - 1]
        if self.beta == 1:
            return means
        step = 0.3 / math.sqrt(last + 1 / self.beta)
        highest = math.log(means.max() * (50 + 5 / self.beta))
        log_y = np.arange(math.log(means.min()) - 30, highest, step)
        density = self._chances(last, np.exp(log_y))[:, n - 1] * self._rates(last)[n - 1]
        with np.errstate(divide="ignore", over="ignore"):
            terms = np.exp(np.log(density) + (1 + 1 / self.beta) * log_y[:, None])
        return np.asarray(step * terms.sum(axis=0))

    def _rates(self, last: int) -> Floats:
        if last > MAX_STATES or last * abs(math.log2(self.kappa)) > MAX_SQUARINGS:
            raise Unsolved
        return self.kappa ** np.arange(last, dtype=float)

    def _chances(self, last: int, y: Floats) -> Floats:
        """P(N = 0), ..., P(N = last − 1) and P(N ≥ last), a row for each y.

        This is the first row of exp(Qy). Its textbook sum of exponentials cancels to nothing when
        κ is near 1. Here every term is positive: y is a whole number of short steps and a rest,
        and the step's matrix is squared once for each binary digit of that number.
        """
        rates = np.append(self._rates(last), 0.0)
        step = 1 / rates.max()
        if not y.max() < step * 2.0**MAX_SQUARINGS:
            raise Unsolved
        steps, rest = np.divmod(y / step, 1.0)
        chances: Floats = np.zeros((len(y), last + 1))
        chances[:, 0] = 1
        chances = _advance(chances, rates * step, rest[:, None])
        matrix = _advance(np.eye(last + 1), rates * step, np.ones(1))
        while steps.any():
            steps, digit = np.divmod(steps, 2.0)
            chances[digit == 1] = chances[digit == 1] @ matrix
            step *= 2
            matrix = matrix @ matrix
            # Rounding would compound on the diagonal, and subnormal numbers are very slow.
            np.fill_diagonal(matrix, np.exp(-rates * step))
            matrix[matrix < 1e-150] = 0
        return chances


def refuse_explosion(kappa: float) -> None:
    """Refuse to give an expected count that is infinite."""
    if kappa > 1:
        raise InputError(
            f"With kappa = {kappa:g} at events the process can explode, so the expected count is "
            "infinite. Ask for probabilities or expected times, or keep kappa at 1 or below."
        )


def _advance(chances: Floats, rates: Floats, time: Floats) -> Floats:
    """Run a birth process whose rates are at most 1 for a time of at most 1, by uniformisation."""
    term, total = chances, chances.copy()
    for k in range(1, 25):
        moved = term * rates
        term = term - moved
        term[:, 1:] += moved[:, :-1]
        term *= time / k
        total += term
    return total * np.exp(-time)
