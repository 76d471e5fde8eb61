"""One pass over the data: the few sums a driver from which their likelihood follows.

At its plainest that is each group's exposure. With `powers`, a driver's shifts give way to the sums
of the powers of their exposures. With `knots`, the sums are made for several β and κ at once. After
that no step touches the trips, and the sums themselves can be interpolated. Kept apart `by_cell`,
they leave out the many slopes of curves, which then need no interpolating.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, run_starts
from jplp.inference.approximate.chebyshev import Knots
from jplp.inference.likelihood.exposure import CHUNK, FEW_SETS, Exposure, arguments
from jplp.models.parameters import Draws
from jplp.models.random.shift_factors import plain_and_counted


class Totals(NamedTuple):
    """What a pass gives. With knots, `sums` have one more axis in front."""

    #: Shaped (groups, sets); or (cells, drivers, sets); or (2 × powers, drivers, sets), each power
    #: summed over the shifts and then over the events.
    sums: Floats
    #: At the events, shaped (drivers, sets).
    log_ages: Floats


@dataclass(frozen=True, eq=False)
class Sums:
    """What is summed over the rows of `exposure`. With shifts, knots need powers."""

    exposure: Exposure
    powers: int = 0
    knots: Knots | None = None
    by_cell: bool = False
    _adders: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def _shape(self) -> tuple[int, ...]:
        exposure = self.exposure
        each = len(exposure.cell_features) if self.by_cell else 2 * self.powers
        rows = (each, len(exposure.drivers)) if each else (len(exposure.owner),)
        return len(self.knots or [0]), *rows

    @property
    def size(self) -> int:
        """The numbers that one set gives."""
        return math.prod(self._shape)

    @property
    def cost(self) -> float:
        """The work of one set of parameters, in about the time of one row."""
        exposure, knots = self.exposure, len(self.knots or ())
        passes = max(knots, 1) if exposure.virtual else 1 + knots / 20
        return exposure.cost * passes + self.powers * len(exposure.owner) * max(knots, 1) / 4

    def reduced(self, draws: Draws) -> Draws:
        """The sets without what the sums do not depend on."""
        if self.by_cell:
            others = ~np.isin(range(draws.slope.shape[1]), self.exposure.cell_slopes)
            draws = replace(draws, slope=draws.slope * others)
        free = self.knots is not None and "own_beta" in self.knots.ranges
        return replace(draws, beta=np.ones(len(draws))) if free else draws

    def _parts(self, draws: Draws, dtype: Any) -> Iterator[tuple[slice, Floats, Floats]]:
        """As `Exposure.in_parts`, for one knot after another."""
        exposure, size = self.exposure, FEW_SETS if dtype is float and len(draws) < 64 else 1
        if self.knots is None:
            yield from exposure.in_parts(draws, dtype, size, self.by_cell)
        elif exposure.virtual:
            betas = np.exp(self.knots.grid["own_beta"])
            at_betas = (replace(draws, beta=np.full(len(draws), each)) for each in betas)
            passes = (exposure.in_parts(each, dtype, size, self.by_cell) for each in at_betas)
            for found in zip(*passes, strict=True):
                yield found[0][0], np.vstack([part for _, part, _ in found]), found[0][2]
        else:
            yield from exposure.at_knots(draws, dtype, size, self.by_cell, self.knots.grid)

    def _power_sums(self, shifts: slice, part: Floats) -> tuple[slice, Floats]:
        """Some shifts' drivers, and what they add to the sums of those."""
        owner, key = self.exposure.owner[shifts], (shifts.start, shifts.stop, part.dtype)
        if key not in self._adders:
            count = self.exposure.count[shifts]
            self._adders[key] = plain_and_counted(owner - owner[0], count, part.dtype)
        first = part.transpose(1, 0, 2).reshape(len(owner), -1)
        power, found = first.copy(), [self._adders[key] @ first]
        for _ in range(1, self.powers):
            found.append(self._adders[key] @ np.multiply(power, first, out=power))
        sums = np.reshape(found, (2 * self.powers, -1, len(part), part.shape[2]))
        return slice(owner[0], owner[-1] + 1), sums.transpose(2, 0, 1, 3)

    def totals(self, draws: Draws, dtype: Any = float) -> Totals:
        """The sums for some sets, worked out in the precision `dtype`."""
        exposure, draws = self.exposure, self.reduced(draws)
        shared = not (draws.own_beta.size or draws.own_jump.size)
        if dtype is float and shared and self.cost > 5 * CHUNK:
            # Finite differences in a spread, for one, leave the sums as they are.
            _, first, same = np.unique(arguments(draws), True, True, axis=0)
            if len(first) < len(draws):
                return Totals(*(each[..., same] for each in self.totals(draws[first], dtype)))
        drivers, groups = len(exposure.drivers), len(exposure.owner)
        held = dtype if groups > drivers and not self.powers else float
        sums = np.zeros((*self._shape, len(draws)), dtype=held)
        log_ages = np.zeros((drivers, len(draws)))
        for some, part, ages in self._parts(draws, dtype):
            if exposure.virtual:
                owners, opens = np.unique(exposure.owner[some], return_index=True)
                log_ages[owners] += np.add.reduceat(ages, opens)
            if self.powers:
                some, part = self._power_sums(some, part.reshape(len(sums), -1, len(draws)))
            sums[..., some, :] += part.reshape(*sums.shape[:-2], -1, len(draws))
        if self.knots and dtype is not float and not np.isfinite(sums).all():
            # Powers overflow at a β that no driver has, and one such knot spoils every other β.
            return self.totals(draws)
        if not exposure.virtual:
            log_ages += exposure.by_driver(exposure.log_ages)
        return Totals(sums if self.knots else sums[0], log_ages)

    def by_driver(self, sums: Floats) -> Floats:
        """Each driver's exposure, from sums without knots."""
        owner = self.exposure.owner
        if self.powers or len(owner) == len(self.exposure.drivers):
            return sums[0] if self.powers else sums
        return np.add.reduceat(sums, np.flatnonzero(run_starts(owner)), dtype=float)
