"""The logs of drivers' sums as polynomials in the population's parameters, through Leja points.

Many draws from near the posterior are the candidates. LU factorisation with pivoting picks as many
of them as the polynomial has terms, each as unlike the earlier ones as can be: discrete Leja points
(Bos, De Marchi, Sommariva and Vianello 2010, SIAM J. Numer. Anal. 48, 1984-1999). The polynomial
passes through the exact sums there. The points are nested, so each degree reuses the last one's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from jplp._arrays import Bools, Floats, Ints
from jplp.inference.batches import in_batches
from jplp.inference.likelihood.exposure import arguments
from jplp.inference.likelihood.sums import Sums, Totals
from jplp.models.draws import Draws
from jplp.models.random.poisson import TINY

_DEGREES = (3, 4, 5, 6)
# The data can leave Kijima's q anywhere over a wide range, so it gets this many times the degree.
_Q_DEGREE = 3
_MOST_TERMS = 400
# The most coefficients, over all drivers' sums.
_MOST_NUMBERS = 20_000_000
# This many terms of one sum cost as much as one row of the data.
_TERMS_A_ROW = 40
# A pass that costs less than this many rows is not worth replacing.
_CHEAP_PASS = 10_000
# The candidates are this many of the outermost draws, and as many ordinary ones.
_CANDIDATES = 1500
# A polynomial is used up to this multiple of the farthest draw's distance from the centre.
_REACH = 1.2
_BATCH = 24
# Cells are kept apart if they have more slopes than this, and each sum still has that many rows.
_FEW_SLOPES, _ROWS_A_CELL = 2, 3


@dataclass(frozen=True, eq=False)
class Region:
    """Where some draws lie, in coordinates that are uncorrelated and run from −1 to 1.

    The coordinates are `(arguments − centre) @ whiten`. The first is the first q's alone.
    """

    sums: Sums
    centre: Floats
    whiten: Floats
    radius: float

    @classmethod
    def of(cls, sums: Sums, draws: Draws) -> "Region":
        """The region of some draws. Parameters that are the same in all get no coordinate."""
        x = _arguments(sums, draws)
        moves = np.ptp(x, axis=0) > 0
        moves[: _qs(sums)] = True
        whiten, centred = np.zeros((len(moves), moves.sum())), (x - x.mean(axis=0))[:, moves]
        whiten[moves] = np.linalg.pinv(np.linalg.qr(centred, mode="r"))
        ends = np.quantile((x - x.mean(axis=0)) @ whiten, [0, 1], axis=0)
        centre = x.mean(axis=0) + ends.mean(axis=0) @ np.linalg.pinv(whiten)
        whiten /= np.maximum(np.ptp(ends, axis=0) / 2, TINY)
        return cls(
            sums, centre, whiten, _REACH * np.linalg.norm((x - centre) @ whiten, axis=1).max()
        )

    def coordinates(self, draws: Draws) -> Floats:
        """Shaped (draws, coordinates)."""
        return np.asarray((_arguments(self.sums, draws) - self.centre) @ self.whiten)

    def basis(self, exponents: Ints, draws: Draws) -> Floats:
        """Products of Chebyshev polynomials, a row of `exponents` each, shaped (terms, draws)."""
        x = self.coordinates(draws).T
        each = np.polynomial.chebyshev.chebvander(x, exponents.max(initial=0))
        product = np.ones((len(exponents), len(draws)))
        for polynomials, exponent in zip(each, exponents.T, strict=True):
            product *= polynomials.T[exponent]
        return product


@dataclass(frozen=True, eq=False)
class LejaPolynomial:
    """A stand-in for `Sums.totals` over a region."""

    region: Region
    #: A row a term, and a column a coordinate.
    exponents: Ints
    #: The terms' coefficients in the log exposures and in the log ages, on the last axis.
    coefficients: Totals

    @property
    def sums(self) -> Sums:
        """What it stands in for."""
        return self.region.sums

    def covers(self, draws: Draws) -> Bools:
        """The draws within its reach. A high degree soon runs wild beyond its points, so the other
        draws get the exact pass."""
        x = self.region.coordinates(draws)
        inside = (np.abs(x[:, : _qs(self.sums)]) <= 1).all(axis=1)
        return np.asarray(inside & (np.linalg.norm(x, axis=1) <= self.region.radius))

    def totals(self, draws: Draws) -> Totals:
        """What a pass would give. Cells that were kept apart get their exact rates here."""
        basis = self.region.basis(self.exponents, draws)
        logs, log_ages = (np.tensordot(each, basis, 1) for each in self.coefficients)
        exposure = np.exp(logs, out=logs)
        if self.sums.by_cell:
            exposure = np.einsum("...cds,cs->...ds", exposure, self.sums.exposure.cell_rates(draws))
        return Totals(exposure, log_ages)


def _to_replace(sums: Sums) -> Sums:
    """The sums that a polynomial would stand in for.

    A curve has too many coefficients for a polynomial. But it is a step function, so the sums can
    be kept apart for each step (or *cell*), and the curve's value there applied exactly later.
    """
    apart, many = replace(sums, by_cell=True), len(sums.exposure.cell_slopes) > _FEW_SLOPES
    return (
        apart if many and not sums.powers and sums.pass_cost > _ROWS_A_CELL * apart.size else sums
    )


def _saves_time(sums: Sums, terms: int) -> bool:
    too_large = terms > _MOST_TERMS or terms * sums.size > _MOST_NUMBERS
    return not too_large and sums.pass_cost >= (1 + terms / _TERMS_A_ROW) * sums.size + _CHEAP_PASS


def may_save_time(sums: Sums, draws: Draws) -> bool:
    """Whether even the lowest degree would, in the parameters that differ between some draws."""
    sums = _to_replace(sums)
    moving = int(np.sum(np.ptp(_arguments(sums, draws), axis=0)[_qs(sums) :] > 0))
    return _saves_time(sums, _count(_qs(sums), moving, _DEGREES[0]))


def leja_polynomials(sums: Sums, draws: Draws, cores: int) -> Iterator[LejaPolynomial]:
    """Polynomials of ever higher degree over the region of many draws, while they save time."""
    from scipy.linalg import lu  # slow to import

    sums = _to_replace(sums)
    region, qs = Region.of(sums, draws), _qs(sums)
    x = region.coordinates(draws)
    far = np.argsort(-np.linalg.norm((x - x.mean(axis=0)) / x.std(axis=0), axis=1))
    ends = [*x.argmin(axis=0), *x.argmax(axis=0)]
    candidates = draws[np.unique([*ends, *far[:_CANDIDATES], *range(_CANDIDATES)])]

    def exact_at(points: Draws, batch: slice) -> Totals:
        return sums.totals(points[batch])

    terms: dict[tuple[int, ...], None] = {}
    exact: list[Totals] = []
    chosen: list[int] = []
    for degree in _DEGREES:
        size = _count(qs, x.shape[1] - qs, degree)
        if not _saves_time(sums, size) or size == len(chosen):
            return
        terms |= dict.fromkeys(sorted(_exponents(qs, x.shape[1] - qs, degree), key=sum))
        exponents = np.array([*terms], dtype=int)
        basis = region.basis(exponents, candidates).T
        pivots = np.argsort(lu(basis, p_indices=True)[0])[:size]
        new = [i for i in pivots if i not in chosen]
        with np.errstate(all="ignore"):
            exact += in_batches(
                partial(exact_at, candidates[np.array(new)]), len(new), _BATCH, cores
            )
        chosen += new
        exposure, log_ages = (np.concatenate(each, axis=-1) for each in zip(*exact, strict=True))
        if not (np.isfinite(exposure).all() and np.isfinite(log_ages).all()):
            return
        solver = np.linalg.pinv(basis[chosen]).T
        logs = np.tensordot(np.log(np.maximum(exposure, TINY)), solver, 1)
        yield LejaPolynomial(region, exponents, Totals(logs, log_ages @ solver))


def _qs(sums: Sums) -> int:
    """How many of Kijima's q the sums depend on."""
    return len(sums.exposure.frame.recoveries.levels) if sums.exposure.virtual else 0


def _arguments(sums: Sums, draws: Draws) -> Floats:
    """The parameters that the sums depend on. The qs come first, as cube roots: q^β is not
    analytic at 0, and is much smoother as a function of those."""
    x = arguments(sums.reduced(draws))
    qs = 1 + draws.slope.shape[1] + np.arange(_qs(sums))
    return np.hstack([np.cbrt(x[:, qs]), np.delete(x, qs, axis=1)])


def _exponents(qs: int, others: int, degree: int) -> Iterator[tuple[int, ...]]:
    """The exponents of every term up to a total degree: for the qs, then for the others."""

    def up_to(size: int, most: int) -> Iterator[tuple[int, ...]]:
        for factors in combinations_with_replacement(range(size + 1), most):
            yield tuple(map(factors.count, range(1, size + 1)))

    for low in up_to(others, degree):
        for high in up_to(qs, _Q_DEGREE * (degree - sum(low))):
            yield high + low


def _count(qs: int, others: int, degree: int) -> int:
    """How many terms `_exponents` would give, which may be too many to list."""
    low = np.diff([math.comb(others + d, d) for d in range(degree + 1)], prepend=0)
    return sum(int(n) * math.comb(qs + _Q_DEGREE * (degree - d), qs) for d, n in enumerate(low))
