"""The posterior on the scale that is sampled, in NumPy. `stan_data` has it for Stan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, expit
from jplp.inference.approximate.chebyshev import Knots
from jplp.inference.approximate.leja import Interpolation
from jplp.inference.batches import in_batches
from jplp.inference.likelihood.exposure import Exposure
from jplp.inference.likelihood.marginal import Marginal
from jplp.inference.likelihood.sums import Sums
from jplp.models.binding import BoundModel
from jplp.models.parameters import OWN, Parameter, ParameterTable
from jplp.models.random.driver_intercept import ONE_POINT, Rule, rule_for
from jplp.models.random.driver_slopes import USUAL_EFFORT, Effort
from jplp.models.random.shift_factors import Shifts

# Batches of parameter sets have about this many numbers in a chunk, and at most that many in all.
_BATCH, _MOST = 130_000, 4_000_000


def bounded(row: Parameter, z: Floats) -> tuple[Floats, Floats]:
    """The real line mapped between the bounds of a prior, and the log of that map's slope."""
    assert row.prior is not None
    low, high = row.prior.bounds
    if high == math.inf:
        return low + np.exp(z), z
    return low + (high - low) * expit(z), math.log(high - low) + z - 2 * np.logaddexp(0, z)


def _start(row: Parameter, guess: float) -> float:
    """The z of a guess, or of a value well inside the bounds if the guess is not."""
    if row.prior is None or not row.bounded:
        return 0.0
    low, high = row.prior.bounds
    if high == math.inf:
        return math.log(max(guess - low, 0.1 * guess))
    share = min(max((guess - low) / (high - low), 0.1), 0.9)
    return math.log(share / (1 - share))


class Evaluation(NamedTuple):
    """Some sets of parameters: a log density, every row of the table on the rate scale, and
    perhaps a draw of each observed driver's deviation, and then of any own β and κ."""

    density: Floats
    standardised: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """A log density over z, with the effects of drivers and shifts integrated out by `rule`.

    z has the free rows of the table. One whose prior has bounds is mapped to the real line, and the
    others are on the rate scale. In the level's place is the log of the events expected of typical
    drivers, which the data fix whatever the other parameters are.
    """

    bound: BoundModel
    exposure: Exposure
    shifts: Shifts
    rule: Rule
    cores: int = 1
    #: The precision of the sums over rows.
    dtype: Any = float
    #: Which sums those are, as in `Sums`; and what stands in for them, if anything.
    powers: int = 0
    knots: Knots | None = None
    interpolation: Interpolation | None = None
    #: The quadrature over drivers' own β and κ, if they have them.
    effort: Effort = USUAL_EFFORT

    @classmethod
    def of(cls, bound: BoundModel, cores: int = 1) -> "Posterior":
        """The posterior in double precision, with a rule for moderate spreads."""
        exposure = Exposure(bound, by_shift=bool(bound.table.places("shift_sd")))
        rule = ONE_POINT if bound.model.pooled else rule_for(1.0)
        return cls(bound, exposure, Shifts(exposure.count, exposure.owner), rule, cores)

    @property
    def table(self) -> ParameterTable:
        """The parameters."""
        return self.bound.table

    @cached_property
    def places(self) -> list[int]:
        """The table's row for each coordinate of z."""
        return [self.table.place[row.name] for row in self.table.free]

    def coordinates(self, *slots: str) -> list[int]:
        """The coordinates of z that fill some fields of `Draws`."""
        return [j for j, row in enumerate(self.table.free) if row.slot in slots]

    @cached_property
    def level(self) -> int:
        """The coordinate of the log of the expected events."""
        return self.coordinates("level")[0]

    @cached_property
    def families(self) -> dict[int, list[int]]:
        """The coordinates of penalised slopes, by that of their standard deviation."""
        where = self.places.index
        return {where(sd): [*map(where, own)] for sd, own in self.table.families.items()}

    @cached_property
    def has_shifts(self) -> bool:
        """Whether shifts have factors."""
        return bool(self.table.places("shift_sd"))

    @cached_property
    def sums(self) -> Sums:
        """What a pass over the data adds up."""
        return Sums(self.exposure, self.powers, self.knots)

    @property
    def cost(self) -> float:
        """The work of one set of parameters, in about the time of one row."""
        by_shift, drivers = self.has_shifts and not self.powers, len(self.exposure.drivers)
        nodes = len(self.exposure.owner) if by_shift else (8 + self.powers) * drivers
        nodes *= len(self.rule.node) + 3
        kinds = len(self.bound.model.varying)
        passes = self.effort.passes(kinds) if kinds else 1
        one_pass = self.sums.cost * (self.interpolation is None)
        if self.knots:
            return one_pass + passes * (nodes + self.sums.size / 2)
        return passes * (one_pass + nodes)

    def start(self, near: Mapping[str, float] | None = None) -> Floats:
        """A z to start searching from. Slopes, and parameters with bounds, start `near` values."""
        z = np.array(
            [_start(row, (near or {}).get(row.name) or row.guess or 1.0) for row in self.table.free]
        )
        for j, row in enumerate(self.table.free):
            if near and row.slot == "slope" and row.name in near:
                z[j] = row.twin(np.array(near[row.name]), np.array(near.get("beta", 1.0)))
        z[self.level] = math.log(self.exposure.count.sum() + 0.5)
        return z

    def standardised(self, z: Floats) -> Floats:
        """Every row of the table on the rate scale, but with the level as z has it."""
        standardised = np.empty((len(z), len(self.table.rows)))
        standardised[:, self.places] = z
        for j, row in enumerate(self.table.rows):
            if row.held is not None or row.bounded:
                x = (
                    np.full(len(z), row.held)
                    if row.held is not None
                    else bounded(row, standardised[:, j])[0]
                )
                standardised[:, j] = x if row.unit_free else row.twin(x, standardised[:, 0])
        return standardised

    def log_prior(self, z: Floats, standardised: Floats) -> Floats:
        """The prior's log density over z, up to a constant."""
        total = self.table.log_prior(standardised)
        for row, own in zip(self.table.free, z.T, strict=True):
            if row.bounded:
                total += bounded(row, own)[1]
            elif row.prior is not None and not row.unit_free:
                total -= np.log(np.abs(row.factor(standardised[:, 0])))
        return total

    def _likelihood(
        self, standardised: Floats, rng: np.random.Generator | None, settled: bool
    ) -> Evaluation:
        standardised, rng = standardised.copy(), None if self.bound.model.pooled else rng
        draws = self.table.sorted(standardised)
        totals = (self.interpolation or self.sums).totals(draws, self.dtype)
        marginal = Marginal(self.bound, self.sums, self.shifts, self.dtype, draws, totals)
        if not settled:
            whole = np.maximum(marginal.exposure.sum(axis=0, dtype=float), 1e-300)
            standardised[:, self.places[self.level]] -= np.log(whole)
            draws = self.table.sorted(standardised)
        terms, drawn = marginal.terms(draws.level, self.rule, self.effort, rng)
        total = terms.sum(axis=0) + self.exposure.event_term(draws, totals.log_ages.sum(axis=0))
        total += self.shifts.total.sum() * (
            np.log(draws.beta / self.bound.clock.time) + draws.level
        )
        total += self.shifts.constant(draws.shift_sd) if self.has_shifts else 0
        return Evaluation(np.where(np.isfinite(total), total, -np.inf), standardised, drawn.T)

    @cached_property
    def _batch(self) -> int:
        widest = max(self.exposure.longest, self.sums.size)
        if self.interpolation is not None:
            size = self.interpolation.sums.size
            return max(min(_BATCH // 4 // len(self.exposure.drivers), _MOST // 4 // size), 16)
        fits_cache = max(_BATCH // min(self.exposure.longest, len(self.exposure.group)), 128)
        size = min(fits_cache, _MOST // widest, 20 * _BATCH // int(self.cost) + 128)
        return max(size // 16 * 16, 16)

    def likelihood(
        self, standardised: Floats, rng: np.random.Generator | None = None, settled: bool = False
    ) -> Evaluation:
        """The log-likelihood in the user's unit of time; −inf where that fails.

        The level is as z has it, unless it is `settled` already. With `rng`, deviations are drawn.
        """
        if self.interpolation is not None:
            inside = self.interpolation.covers(self.table.sorted(standardised))
            if not inside.all():
                both = (self, inside), (self.but(interpolation=None), ~inside)
                parts = [
                    by.likelihood(standardised[own], rng, settled) for by, own in both if own.any()
                ]
                back = np.argsort(np.argsort(~inside, kind="stable"))
                return Evaluation(
                    *(np.concatenate(each)[back] for each in zip(*parts, strict=True))
                )
        entropy = rng and int(rng.integers(2**63))

        def work(part: slice) -> Evaluation:
            own = np.random.default_rng([entropy or 0, part.start]) if rng else None
            return self._likelihood(standardised[part], own, settled)

        with np.errstate(all="ignore"):
            parts = in_batches(work, len(standardised), self._batch, self.cores)
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

    def evaluate(self, z: Floats, rng: np.random.Generator | None = None) -> Evaluation:
        """The same for the log posterior of each row of z."""
        with np.errstate(all="ignore"):
            found = self.likelihood(self.standardised(z), rng)
            density = found.density + self.log_prior(z, found.standardised)
        return found._replace(density=np.where(np.isfinite(density), density, -np.inf))

    def log_density(self, z: Floats) -> Floats:
        """The log posterior of each row of z; −inf where that fails."""
        return self.evaluate(z).density

    def spread(self, z: Floats) -> Floats:
        """The standard deviation of the drivers' log rates, for each row of z."""
        return self.table.sorted(self.standardised(z)).spread

    def values(self, drawn: Evaluation, rng: np.random.Generator) -> dict[str, Floats]:
        """The user's parameters, with each driver's `u` if deviations were drawn."""
        values, draws = self.table.values(drawn.standardised), self.table.sorted(drawn.standardised)
        stems, drivers = self.table.by_driver, len(self.bound.data.drivers)
        if not drawn.deviation.size:
            return values
        found = np.split(drawn.deviation, len(stems), axis=1)
        if len(self.exposure.drivers) < drivers:
            # A driver who was never observed follows the population.
            new = draws.with_drivers(
                draws.spread[:, None] * rng.standard_normal((len(draws), drivers)), rng
            )
            everyone = [new.deviation, *(getattr(new, OWN[stem]) for stem in stems[1:])]
            for whole, seen in zip(everyone, found, strict=True):
                whole[:, self.exposure.drivers] = seen
            found = everyone
        found[0] /= -draws.beta[:, None]
        found[0] += values["mu"][:, None]
        return values | dict(zip(stems, [found[0], *map(np.exp, found[1:])], strict=True))

    def but(self, **changes: Any) -> "Posterior":
        """The same posterior, worked out with another rule, precision or interpolation."""
        return replace(self, **changes)
