"""Drivers' sums as polynomials in the parameters, so that a draw need not touch the trips.

With N events the posterior holds every term of the log intensity to about 1/√N, and over so small
a range the log of a sum is a low polynomial to many digits. It passes through exact sums at Leja
points (Bos, De Marchi, Sommariva and Vianello 2010, SIAM J. Numer. Anal. 48, 1984-1999). Those are
nested, so each higher degree reuses the sums of the last.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from jplp._arrays import Bools, Floats, Ints
from jplp.inference.batches import in_batches
from jplp.inference.likelihood.exposure import arguments
from jplp.inference.likelihood.sums import Sums, Totals
from jplp.models.parameters import Draws

_MOST_TERMS, _MOST_NUMBERS = 400, 20_000_000
_DEGREES = (3, 4, 5, 6)
# The data can leave a q anywhere over a wide range, so it gets this many times the degree.
_WIDE = 3
_CANDIDATES = 1500


def _exponents(wide: int, plain: int, degree: int) -> Iterator[tuple[int, ...]]:
    """Those of every term up to a degree, for the wide coordinates and then the plain ones."""

    def up_to(size: int, most: int) -> Iterator[tuple[int, ...]]:
        for factors in combinations_with_replacement(range(size + 1), most):
            yield tuple(map(factors.count, range(1, size + 1)))

    for low in up_to(plain, degree):
        for high in up_to(wide, _WIDE * (degree - sum(low))):
            yield high + low


def _count(wide: int, plain: int, degree: int) -> int:
    """How many those are."""
    low = np.diff([math.comb(plain + d, d) for d in range(degree + 1)], prepend=0)
    return sum(int(n) * math.comb(wide + _WIDE * (degree - d), wide) for d, n in enumerate(low))


def _arguments(sums: Sums, draws: Draws) -> Floats:
    """Those of the sums. The qs come first, as cube roots: q^β has a kink at 0."""
    x = arguments(sums.reduced(draws))
    qs = 1 + draws.slope.shape[1] + np.arange(_wide(sums))
    return np.hstack([np.cbrt(x[:, qs]), np.delete(x, qs, axis=1)])


def _wide(sums: Sums) -> int:
    return len(sums.exposure.frame.recoveries.levels) * sums.exposure.virtual


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A stand-in for `Sums.totals`, in Chebyshev polynomials of coordinates from −1 to 1."""

    sums: Sums
    centre: Floats
    whiten: Floats
    reach: float
    #: A row a term, and a column a coordinate.
    exponents: Ints
    #: The terms' coefficients in the logs of the sums, and in the log ages, on the last axis.
    coefficients: Totals

    def coordinates(self, draws: Draws) -> Floats:
        """Shaped (sets, coordinates)."""
        return np.asarray((_arguments(self.sums, draws) - self.centre) @ self.whiten)

    def covers(self, draws: Draws) -> Bools:
        """Which sets it may stand in for. A high degree soon runs wild beyond its points."""
        x = self.coordinates(draws)
        inside = (np.abs(x[:, : _wide(self.sums)]) <= 1).all(axis=1)
        return np.asarray(inside & (np.linalg.norm(x, axis=1) <= self.reach))

    def terms(self, draws: Draws) -> Floats:
        """Shaped (terms, sets)."""
        x = self.coordinates(draws).T
        each = np.polynomial.chebyshev.chebvander(x, self.exponents.max(initial=0))
        found = np.ones((len(self.exponents), len(draws)))
        for own, exponent in zip(each, self.exponents.T, strict=True):
            found *= own.T[exponent]
        return found

    def totals(self, draws: Draws, dtype: type = float) -> Totals:
        """As `Sums.totals`."""
        terms = self.terms(draws)
        logs, log_ages = (np.tensordot(each, terms, 1) for each in self.coefficients)
        sums = np.exp(logs, out=logs)
        if self.sums.by_cell:
            sums = np.einsum("...cds,cs->...ds", sums, self.sums.exposure.cell_rates(draws))
        return Totals(sums, log_ages)


def _shell(sums: Sums, near: Draws) -> Interpolation:
    """Coordinates that are uncorrelated over some sets, the first being the first q's alone."""
    x = _arguments(sums, near)
    moves = np.ptp(x, axis=0) > 0
    moves[: _wide(sums)] = True
    whiten, centred = np.zeros((len(moves), moves.sum())), x[:, moves] - x[:, moves].mean(axis=0)
    whiten[moves] = np.linalg.pinv(np.linalg.qr(centred, mode="r"))
    ends = np.quantile((x - x.mean(axis=0)) @ whiten, [0, 1], axis=0)
    centre = x.mean(axis=0) + ends.mean(axis=0) @ np.linalg.pinv(whiten)
    whiten /= np.maximum(np.ptp(ends, axis=0) / 2, 1e-300)
    reach = 1.2 * np.linalg.norm((x - centre) @ whiten, axis=1).max()
    return Interpolation(sums, centre, whiten, reach, np.zeros(0, dtype=int), Totals(x[0], x[0]))


def interpolations(sums: Sums, near: Draws, cores: int) -> Iterator[Interpolation]:
    """Ever higher degrees over the region of some sets, which are many, while they save time."""
    from scipy.linalg import lu

    apart = replace(sums, by_cell=True)
    if len(sums.exposure.cell_slopes) > 2 and not sums.powers and sums.cost > 3 * apart.size:
        sums = apart
    shell, wide = _shell(sums, near), _wide(sums)
    x = shell.coordinates(near)
    far = np.argsort(-np.linalg.norm((x - x.mean(axis=0)) / x.std(axis=0), axis=1))
    ends = [*x.argmin(axis=0), *x.argmax(axis=0)]
    near = near[np.unique([*ends, *far[:_CANDIDATES], *range(_CANDIDATES)])]
    exponents: dict[tuple[int, ...], None] = {}
    exact: list[Totals] = []
    chosen: list[int] = []
    for degree in _DEGREES:
        terms = _count(wide, x.shape[1] - wide, degree)
        dear = terms > _MOST_TERMS or terms * sums.size > _MOST_NUMBERS
        if dear or terms == len(chosen) or sums.cost < (1 + terms / 40) * sums.size + 10_000:
            return
        exponents |= dict.fromkeys(sorted(_exponents(wide, x.shape[1] - wide, degree), key=sum))
        shell = replace(shell, exponents=np.array([*exponents], dtype=int))
        basis = shell.terms(near).T
        pivots = np.argsort(lu(basis, p_indices=True)[0])[:terms]
        new = near[np.array(more := [i for i in pivots if i not in chosen])]
        with np.errstate(all="ignore"):
            exact += in_batches(lambda part: sums.totals(new[part]), len(new), 24, cores)  # noqa: B023
        chosen += more
        found, log_ages = (np.concatenate(each, axis=-1) for each in zip(*exact, strict=True))
        if not (np.isfinite(found).all() and np.isfinite(log_ages).all()):
            return
        solver = np.linalg.pinv(basis[chosen]).T
        logs = np.tensordot(np.log(np.maximum(found, 1e-300)), solver, 1)
        yield replace(shell, coefficients=Totals(logs, log_ages @ solver))
