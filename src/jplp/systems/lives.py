"""How long a component runs from each repair to its next failure.

Lives are in running time, so they do not depend on repairs, crews or other components.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.analysis.prediction.unit_draws import UnitDraws
from jplp.processes.durations import Duration
from jplp.processes.recoveries import Effect
from jplp.processes.units import Lives, Repairs, Units

MAX_FAILURES_IN_A_RUN = 100_000

# Given some runs and a count, that many more lives of each: a row a life, and a column a run.
NextLives = Callable[[Ints, int], Floats]


@dataclass(frozen=True)
class Renewing:
    """As good as new after every repair."""

    life: Duration
    most: ClassVar[int] = MAX_FAILURES_IN_A_RUN

    def begin(self, draw: Ints, rng: np.random.Generator) -> NextLives:
        return lambda runs, count: self.life.draw(rng, (count, len(runs)))


@dataclass(frozen=True)
class Ageing:
    """Any continuous first life and a recovery: from the age v, H(v + X) = H(v) + E / κ^k."""

    life: Duration
    effect: Effect
    # Every life takes a call to SciPy.
    most: ClassVar[int] = 2_000

    def begin(self, draw: Ints, rng: np.random.Generator) -> NextLives:
        hazard, inverse = self.life.hazard, self.life.inverse_hazard
        assert hazard is not None
        assert inverse is not None

        def gap(_: Units, age: Floats, amount: Floats) -> Floats:
            return np.maximum(inverse(hazard(age) + amount) - age, 0)

        repairs = Repairs(self.effect, np.ones(1))
        return _next_lives(
            Lives(**vars(Units(draw, *np.zeros((6, len(draw))))), gap=gap), repairs, None, rng
        )


class Plan(NamedTuple):
    """Planned maintenance: after a running time of `first`, and then `every` so long.

    `effect` has an element for each draw. With None, it leaves the component as good as new.
    """

    every: float
    first: float
    effect: Effect | None
    duration: Duration


@dataclass(frozen=True)
class PowerLaw:
    """A Weibull first life or a log-linear baseline, with known parameters or a posterior's draws,
    and perhaps with kinds of repair and a plan."""

    parameters: UnitDraws
    plan: Plan | None = None
    # Its lives are drawn one after another.
    most: ClassVar[int] = 20_000

    def begin(self, draw: Ints, rng: np.random.Generator) -> NextLives:
        """Start new components, whose parameters are those of the posterior draws `draw`."""
        units = self.parameters.new(draw, rng.standard_normal(len(draw)))
        if self.plan or units.trend.any():
            return _next_lives(units, self.parameters.repairs, self.plan, rng)
        # Where nothing else has a unit of time, lives are drawn several times as fast with θ = 1.
        next_lives = _next_lives(Lives(**vars(units)), self.parameters.repairs, None, rng)
        return lambda runs, count: next_lives(runs, count) * np.exp(units.log_theta[runs])


Life = Renewing | PowerLaw | Ageing


def plan_of(life: Life) -> Plan | None:
    """A life's planned maintenance."""
    return life.plan if isinstance(life, PowerLaw) else None


def _next_lives(
    units: Units, repairs: Repairs | None, plan: Plan | None, rng: np.random.Generator
) -> NextLives:
    """The lives of some units, a unit a run. One that ends in planned maintenance is negative."""
    due = np.full(len(units.draw), plan.first if plan else np.inf)

    def next_lives(runs: Ints, count: int) -> Floats:
        going, left = units.take(runs), due[runs]
        lives, repair = rng.standard_exponential((count, len(runs))), going.repair(repairs, rng)
        for life in lives:
            life[:] = going.step(life, repair, left if plan else None)
            if plan:
                planned = np.flatnonzero(life == left)
                going.recover(plan.effect and plan.effect.pick(going.draw[planned]), planned)
                left -= life
                left[planned] = plan.every
                life[planned] *= -1
        units.put(runs, going)
        due[runs] = left
        return lives

    return next_lives
