"""Drivers' exposures as polynomials in the parameters, so that a draw need not touch the trips.

With N events the posterior holds every term of the log intensity to about 1/√N, and over so small
a range a log exposure is a low polynomial to many digits. It is fitted to exact sums, for any model
with few enough parameters. Like every shortcut, it is checked at the outermost draws.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.inference.batches import in_batches
from jplp.inference.exposure import Exposure, arguments
from jplp.models.parameters import Rates

_MOST_TERMS = 300
# Beyond this many standard deviations, only the terms up to squares go on growing.
_REACH = 7.0


def _arguments(rates: Rates, rooted: int) -> Floats:
    """Those of the exposures, with cube roots for the `rooted` qs: q^β has a kink at 0."""
    x, first = arguments(rates), 1 + rates.slope.shape[1]
    x[:, first : first + rooted] = np.cbrt(x[:, first : first + rooted])
    return x


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A stand-in for `Exposure.totals`. `factors` has a column a term: 0, or 1 + a coordinate."""

    rooted: int
    centre: Floats
    whiten: Floats
    factors: Ints
    coefficients: Floats

    @classmethod
    def of(cls, exposure: Exposure, near: Rates, cores: int) -> "Interpolation | None":
        """The fit over the region of some sets, which are many; None if it would save no time."""
        rooted = len(exposure.frame.recoveries.levels) * exposure.virtual
        x = _arguments(near, rooted)
        sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(x, rowvar=False)))
        whiten = axes[:, sizes > 1e-14] / np.sqrt(sizes[sizes > 1e-14])
        size = whiten.shape[1]
        degree = max(
            (d for d in range(2, 9 if rooted else 5) if math.comb(size + d, d) <= _MOST_TERMS),
            default=0,
        )
        terms = math.comb(size + degree, degree)
        if not degree or exposure.cost < (20 + terms / 10) * len(exposure.owner) + 10_000:
            return None
        factors = np.array(list(combinations_with_replacement(range(size + 1), degree))).T
        shell = cls(rooted, x.mean(axis=0), whiten, factors, np.zeros(0))
        # The sets farthest out pin the polynomial where it is least sure; the first are random.
        far = np.argsort(-np.linalg.norm((x - shell.centre) @ whiten, axis=1))
        some = near[np.unique([*far[: terms + 16], *range(terms // 2 + 16)])]
        with np.errstate(all="ignore"):
            parts = in_batches(lambda part: exposure.totals(some[part]), len(some), 24, cores)
        totals, log_ages = (np.hstack(each) for each in zip(*parts, strict=True))
        exact = np.vstack([np.log(np.maximum(totals, 1e-300)), log_ages]).T
        if not np.isfinite(exact).all():
            return None
        return cls(
            rooted, shell.centre, whiten, factors, np.linalg.pinv(shell._terms(some)) @ exact
        )

    def _terms(self, rates: Rates) -> Floats:
        x = np.column_stack(
            [np.ones(len(rates)), (_arguments(rates, self.rooted) - self.centre) @ self.whiten]
        )
        high = np.count_nonzero(self.factors, axis=0) > 2
        both = np.hstack([x, np.clip(x, -_REACH, _REACH)])
        return np.asarray(math.prod(both[:, row + high * x.shape[1]] for row in self.factors))

    def totals(self, rates: Rates, kind: type = float) -> tuple[Floats, Floats]:
        """As `Exposure.totals`."""
        found = self.coefficients.T @ self._terms(rates).T
        return np.exp(found[:-1]), found[-1]
