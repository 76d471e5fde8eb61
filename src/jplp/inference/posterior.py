"""The posterior over one unconstrained vector z, in NumPy. `samplers.stan_data` has it for Stan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints, expit
from jplp.inference.batches import in_batches
from jplp.inference.likelihood.exposure import Exposure
from jplp.inference.likelihood.marginal import MarginalLikelihood
from jplp.models.binding import BoundModel
from jplp.models.draws import DRIVER_RATE, Draws
from jplp.models.parameters import Parameter, ParameterTable
from jplp.models.random.poisson import TINY

# A search starts at least this share of the way inside a prior's bounds.
_INSIDE = 0.1


def constrain(row: Parameter, z: Floats) -> tuple[Floats, Floats]:
    """The real line mapped between the bounds of a prior, by exp or by the inverse logit as in
    Stan; and the log of that map's Jacobian."""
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
        return math.log(max(guess - low, _INSIDE * guess))
    share = min(max((guess - low) / (high - low), _INSIDE), 1 - _INSIDE)
    return math.log(share / (1 - share))


class Evaluation(NamedTuple):
    """A log density at some draws, a row a draw."""

    density: Floats
    #: Every row of the table, standardised, with the intercept itself in its place.
    standardised: Floats
    #: If they were asked for, the observed drivers' random effects given the data, by name.
    random: dict[str, Floats]

    def take(self, which: Ints) -> "Evaluation":
        """Some of the draws."""
        random = {name: each[which] for name, each in self.random.items()}
        return Evaluation(self.density[which], self.standardised[which], random)

    @staticmethod
    def joined(parts: Sequence["Evaluation"]) -> "Evaluation":
        """The draws of several, one after another."""
        return Evaluation(
            np.concatenate([part.density for part in parts]),
            np.concatenate([part.standardised for part in parts]),
            {name: np.concatenate([p.random[name] for p in parts]) for name in parts[0].random},
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The log density of the population's parameters, with all random effects integrated out.

    z has the free rows of the table. One whose prior has bounds is mapped to the real line, and the
    others are standardised. In the intercept's place is the log of the events that typical drivers
    would expect in all. The data fix that whatever the other parameters are, which takes out the
    strongest correlations. It differs from the intercept by a function of the others, so its
    Jacobian is 1.
    """

    marginal: MarginalLikelihood
    cores: int = 1

    @classmethod
    def of(cls, bound: BoundModel, cores: int = 1) -> "Posterior":
        """The posterior from exact sums, with rules for moderate differences between drivers."""
        return cls(MarginalLikelihood.of(bound), cores)

    def but(self, **changes: object) -> "Posterior":
        """The same posterior, with other `sums`, `quadrature` or `dtype` in its likelihood."""
        return replace(self, marginal=self.marginal.but(**changes))

    @property
    def bound(self) -> BoundModel:
        """The model on its data."""
        return self.marginal.bound

    @property
    def table(self) -> ParameterTable:
        """The parameters."""
        return self.bound.table

    @property
    def exposure(self) -> Exposure:
        """The rows of the data."""
        return self.marginal.exposure

    @property
    def cost(self) -> float:
        """The work of one draw, in about the time of one row."""
        return self.marginal.cost

    @cached_property
    def places(self) -> list[int]:
        """The table's row for each coordinate of z."""
        return [self.table.place[row.name] for row in self.table.free]

    def coordinates(self, *slots: str) -> list[int]:
        """The coordinates of z that fill some fields of `Draws`."""
        return [j for j, row in enumerate(self.table.free) if row.slot in slots]

    @cached_property
    def intercept(self) -> int:
        """The coordinate of the log of the expected events."""
        return self.coordinates("intercept")[0]

    @cached_property
    def penalised(self) -> dict[int, list[int]]:
        """The coordinates of each curve's penalised slopes, by that of their standard deviation."""
        where = self.places.index
        return {where(sd): [*map(where, rows)] for sd, rows in self.table.penalised.items()}

    def start(self, near: Mapping[str, float] | None = None) -> Floats:
        """A z to start searching from. Slopes, and parameters with bounds, start `near` values."""
        near, free = near or {}, self.table.free
        z = np.array([_start(row, near.get(row.name) or row.guess or 1.0) for row in free])
        for j, row in enumerate(free):
            if row.slot == "slope" and row.name in near:
                z[j] = row.standardise(np.array(near[row.name]), np.array(near.get("beta", 1.0)))
        z[self.intercept] = math.log(len(self.exposure.event_row) + 0.5)
        return z

    def standardised(self, z: Floats) -> Floats:
        """Every row of the table, standardised, but with the intercept as z has it."""
        standardised = np.empty((len(z), len(self.table.rows)))
        standardised[:, self.places] = z
        for j, row in enumerate(self.table.rows):
            if row.held is not None:
                x = np.full(len(z), row.held)
            elif row.bounded:
                x = constrain(row, standardised[:, j])[0]
            else:
                continue
            standardised[:, j] = x if row.unit_free else row.standardise(x, standardised[:, 0])
        return standardised

    def draws(self, z: Floats) -> Draws:
        """`standardised(z)` in the fields of `Draws`."""
        return self.table.unpack(self.standardised(z))

    def driver_sd(self, z: Floats) -> Floats:
        """The standard deviation of the drivers' log rates, for each row of z."""
        return self.draws(z).sd_of(DRIVER_RATE)

    def log_prior(self, z: Floats, standardised: Floats) -> Floats:
        """The prior's log density over z, Jacobians included, up to a constant."""
        total = self.table.log_prior(standardised)
        for row, coordinate in zip(self.table.free, z.T, strict=True):
            if row.bounded:
                total += constrain(row, coordinate)[1]
            elif row.prior is not None and not row.unit_free:
                total -= np.log(np.abs(row.factor(standardised[:, 0])))
        return total

    def log_density(self, z: Floats) -> Floats:
        """The log posterior of each row of z; −inf where that fails."""
        return self.evaluate(z).density

    def evaluate(self, z: Floats, rng: np.random.Generator | None = None) -> Evaluation:
        """The log posterior of each row of z. With `rng`, drivers' effects are drawn as well."""
        with np.errstate(all="ignore"):
            likelihood = self.likelihood(self.standardised(z), rng)
            density = likelihood.density + self.log_prior(z, likelihood.standardised)
        return likelihood._replace(density=np.where(np.isfinite(density), density, -np.inf))

    def likelihood(
        self, standardised: Floats, rng: np.random.Generator | None = None
    ) -> Evaluation:
        """The log-likelihood of parameters whose intercept is as z has it; −inf where that
        fails."""
        sums = self.marginal.sums
        if (
            not sums.reads_rows
            and not (inside := sums.covers(self.table.unpack(standardised))).all()
        ):
            both = (self, inside), (self.but(sums=sums.simpler()), ~inside)
            parts = [by.likelihood(standardised[some], rng) for by, some in both if some.any()]
            return Evaluation.joined(parts).take(np.argsort(np.argsort(~inside, kind="stable")))
        entropy = None if rng is None else int(rng.integers(2**63))

        def work(batch: slice) -> Evaluation:
            # Each batch has its own stream, so that the draws do not depend on the cores.
            stream = None if entropy is None else np.random.default_rng([entropy, batch.start])
            return self._likelihood(standardised[batch].copy(), stream)

        with np.errstate(all="ignore"):
            parts = in_batches(work, len(standardised), self.marginal.batch, self.cores)
        return Evaluation.joined(parts)

    def _likelihood(self, standardised: Floats, rng: np.random.Generator | None) -> Evaluation:
        """`likelihood` for one batch, whose intercept is put right in place."""
        statistics = self.marginal.statistics(self.table.unpack(standardised))
        exposure = np.maximum(statistics.driver_exposure().sum(axis=0, dtype=float), TINY)
        standardised[:, self.places[self.intercept]] -= np.log(exposure)
        draws = self.table.unpack(standardised)
        statistics = statistics._replace(draws=draws, log_rate=draws.intercept)
        integrated = self.bound.random.marginal(statistics)
        total = self.marginal.total(statistics, integrated)
        drawn = integrated.draw(rng) if rng and self.bound.random.stems else {}
        random = {name: each.T for name, each in drawn.items()}
        return Evaluation(np.where(np.isfinite(total), total, -np.inf), standardised, random)

    def values(self, drawn: Evaluation, rng: np.random.Generator) -> dict[str, Floats]:
        """The user's parameters by stem, with the drivers' effects if those were drawn."""
        values, draws = self.table.values(drawn.standardised), self.table.unpack(drawn.standardised)
        random, drivers = self.bound.random, len(self.bound.data.drivers)
        if not drawn.random:
            return values
        if len(self.exposure.drivers) == drivers:
            return values | random.values(draws.given(drawn.random), values)
        # A driver who was never observed follows the population.
        draws = random.draw(draws, "driver", drivers, rng)
        for name, observed in drawn.random.items():
            draws.random[name][:, self.exposure.drivers] = observed
        return values | random.values(draws, values)
