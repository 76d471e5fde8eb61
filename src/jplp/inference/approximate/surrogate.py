"""A polynomial surrogate for the sums over the data, so that a draw need not touch the trips.

The likelihood sees the data only through a few sums a driver (`likelihood.sums`). Working those out
takes a *pass* over all the data's rows. But the log of such a sum is a very smooth function of the
parameters. So it is worked out exactly at a few points,
and a polynomial through those stands in for it. There are two sets of coordinates, and a surrogate
may use either or both:

- a driver's own log β and log κ, on a `ChebyshevGrid`. The quadrature over those asks for the sums
  at dozens of values, which differ from driver to driver. One pass at the grid's points serves all.
- the population's parameters, by a `LejaPolynomial`. With N events the posterior holds each to
  about 1 / √N, and over so small a range a low degree is right to many digits. It replaces the
  pass itself, at the grid's points if there is a grid.

No surrogate is trusted. `shortcuts` compares each with what it replaces before sampling, and
`accuracy` compares the whole with the exact sums afterwards.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jplp._arrays import Bools, Floats
from jplp.inference.approximate.chebyshev import ChebyshevGrid
from jplp.inference.approximate.leja import LejaPolynomial, leja_polynomials
from jplp.inference.likelihood.exposure import Slopes
from jplp.inference.likelihood.sums import Sums, Work
from jplp.models.draws import Draws
from jplp.models.random.base import Statistics


@dataclass(frozen=True, eq=False)
class Surrogate(Sums):
    """Sums whose `statistics` come from polynomials. `totals` is still the exact pass.

    Shift factors need `powers`, and a `polynomial` needs a `grid` where drivers have slopes.
    """

    grid: ChebyshevGrid | None = None
    polynomial: LejaPolynomial | None = None

    @classmethod
    def of(cls, sums: Sums, grid: ChebyshevGrid | None) -> "Surrogate":
        """A surrogate for some sums, over a grid of the drivers' slopes."""
        return cls(sums.exposure, sums.powers, grid=grid)

    @classmethod
    def over(cls, sums: Sums, draws: Draws, cores: int) -> Iterator["Surrogate"]:
        """Surrogates of ever higher degree over the region of many draws, while they save time."""
        base = sums if isinstance(sums, Surrogate) else cls.of(sums, None)
        return (replace(base, polynomial=each) for each in leja_polynomials(base, draws, cores))

    def statistics(self, draws: Draws, dtype: DTypeLike = float) -> Statistics:
        grid, polynomial = self.grid, self.polynomial
        exposure, log_ages = polynomial.totals(draws) if polynomial else self.totals(draws, dtype)
        if grid is None:
            return self._statistics(draws, exposure, log_ages, None)
        coefficients = grid.through(exposure)

        def given(slopes: Slopes) -> Floats:
            return grid.at(coefficients, draws.beta, slopes)

        return self._statistics(draws, given({}), log_ages, given)

    @property
    def points(self) -> Mapping[str, Floats]:
        return self.grid.points if self.grid else {}

    @property
    def reads_rows(self) -> bool:
        return self.polynomial is None

    @property
    def size(self) -> int:
        return self.polynomial.sums.size if self.polynomial else super().size

    @property
    def work(self) -> Work:
        # Evaluating the grid's polynomial costs about half a row for each coefficient.
        once = self.pass_cost if self.reads_rows else 0
        return Work(once, super().size / 2 if self.grid else 0)

    def covers(self, draws: Draws) -> Bools:
        return self.polynomial.covers(draws) if self.polynomial else np.ones(len(draws), dtype=bool)

    def simpler(self) -> Sums:
        if self.polynomial and self.grid:
            return replace(self, polynomial=None)
        return Sums(self.exposure, self.powers)

    def shortcuts(self) -> dict[str, Any]:
        taken = {"interpolated": self.polynomial is not None, "knots": len(self.grid or ())}
        return super().shortcuts() | {name: each for name, each in taken.items() if each}
