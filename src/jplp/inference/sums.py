"""One pass over the data: the few sums a driver from which their likelihood follows.

At its plainest that is each group's exposure. With `powers`, a driver's shifts give way to the sums
of the powers of their exposures. With `knots`, the sums are made for several β and κ at once. After
that no step touches the trips, and the sums themselves can be interpolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, run_starts
from jplp.inference.exposure import CHUNK, FEW_SETS, Exposure, arguments
from jplp.inference.knots import Knots
from jplp.inference.shift_effects import plain_and_counted
from jplp.models.parameters import Rates


class Totals(NamedTuple):
    """What a pass gives. With knots, `sums` have one more axis in front."""

    #: Shaped (groups, sets); or (2 × powers, drivers, sets), each power summed over the shifts and
    #: then over the events.
    sums: Floats
    #: At the events, shaped (drivers, sets).
    log_ages: Floats


@dataclass(frozen=True, eq=False)
class Sums:
    """What is summed over the rows of `exposure`. With shifts, knots need powers."""

    exposure: Exposure
    powers: int = 0
    knots: Knots | None = None
    _adders: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        """The numbers that one set gives."""
        rows = 2 * self.powers * len(self.exposure.drivers) or len(self.exposure.owner)
        return rows * len(self.knots or [0])

    @property
    def cost(self) -> float:
        """The work of one set of parameters, in about the time of one row."""
        exposure, knots = self.exposure, len(self.knots or ())
        passes = max(knots, 1) if exposure.virtual else 1 + knots / 20
        return exposure.cost * passes + self.powers * len(exposure.owner) * max(knots, 1) / 4

    def reduced(self, rates: Rates) -> Rates:
        """The sets without what the sums do not depend on: β, if that has knots."""
        free = self.knots is not None and "own_beta" in self.knots.ranges
        return replace(rates, beta=np.ones(len(rates))) if free else rates

    def _parts(self, rates: Rates, kind: Any) -> Iterator[tuple[slice, Floats, Floats]]:
        """As `Exposure.in_parts`, with a first axis over the knots."""
        exposure, size = self.exposure, FEW_SETS if kind is float and len(rates) < 32 else 1
        if self.knots is None:
            for groups, part, log_ages in exposure.in_parts(rates, kind, size):
                yield groups, part[None], log_ages
        elif exposure.virtual:
            betas = (np.full(len(rates), np.exp(each)) for each in self.knots.grid["own_beta"])
            passes = (exposure.in_parts(replace(rates, beta=each), kind, size) for each in betas)
            for found in zip(*passes, strict=True):
                yield found[0][0], np.stack([part for _, part, _ in found]), found[0][2]
        else:
            yield from exposure.at_knots(rates, kind, self.knots.grid)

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

    def totals(self, rates: Rates, kind: Any = float) -> Totals:
        """The sums for some sets, worked out in the precision `kind`."""
        exposure, rates = self.exposure, self.reduced(rates)
        shared = not (rates.own_beta.size or rates.own_jump.size)
        if kind is float and shared and len(exposure.group) > 5 * CHUNK:
            # Finite differences in a spread, for one, leave the sums as they are.
            _, first, same = np.unique(arguments(rates), True, True, axis=0)
            if len(first) < len(rates):
                return Totals(*(each[..., same] for each in self.totals(rates[first], kind)))
        drivers, groups = len(exposure.drivers), len(exposure.owner)
        shape = (2 * self.powers, drivers) if self.powers else (groups,)
        held = kind if groups > drivers and not self.powers else float
        sums = np.zeros((len(self.knots or [0]), *shape, len(rates)), dtype=held)
        log_ages = np.zeros((drivers, len(rates)))
        for some, part, ages in self._parts(rates, kind):
            if exposure.virtual:
                owners, opens = np.unique(exposure.owner[some], return_index=True)
                log_ages[owners] += np.add.reduceat(ages, opens)
            if self.powers:
                some, part = self._power_sums(some, part)
            sums[..., some, :] += part
        if not exposure.virtual:
            log_ages += exposure.by_driver(exposure.log_ages)
        return Totals(sums if self.knots else sums[0], log_ages)

    def by_driver(self, sums: Floats) -> Floats:
        """Each driver's exposure, from sums without knots."""
        owner = self.exposure.owner
        if self.powers or len(owner) == len(self.exposure.drivers):
            return sums[0] if self.powers else sums
        return np.add.reduceat(sums, np.flatnonzero(run_starts(owner)), dtype=float)
