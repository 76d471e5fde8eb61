"""How long a component runs from each repair to its next failure.

Lives are in running time, so they do not depend on repairs, crews or other components.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.analysis.prediction.unit_draws import UnitDraws
from jplp.processes.durations import Duration
from jplp.processes.histories import next_gap
from jplp.processes.recoveries import Effect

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
class PowerLaw:
    """A Weibull first life and a recovery, with known parameters or a posterior's draws."""

    parameters: UnitDraws
    # Its lives are drawn one after another.
    most: ClassVar[int] = 20_000

    def begin(self, draw: Ints, rng: np.random.Generator) -> NextLives:
        """Start new components, whose parameters are those of the posterior draws `draw`."""
        given = self.parameters
        theta = np.exp(rng.normal(given.log_theta[draw], given.sigma[draw]))
        state = np.stack([np.zeros(len(draw)), np.ones(len(draw))])

        def next_lives(runs: Ints, count: int) -> Floats:
            which = draw[runs] if len(given.beta) > 1 else 0
            beta = given.beta[which]
            effect = given.repairs.draw(which, rng) if given.repairs else Effect()
            lives = _walk(state, runs, count, effect, lambda v, e: next_gap(v, e, beta), rng)
            return lives * theta[runs]

        return next_lives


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
        state = np.stack([np.zeros(len(draw)), np.ones(len(draw))])

        def gap(age: Floats, amount: Floats) -> Floats:
            return np.maximum(inverse(hazard(age) + amount) - age, 0)

        return lambda runs, count: _walk(state, runs, count, self.effect, gap, rng)


class Plan(NamedTuple):
    """Planned maintenance: after a running time of `first`, and then `every` so long.

    `effect` has an element for each draw. With None, it leaves the component as good as new.
    """

    every: float
    first: float
    effect: Effect | None
    duration: Duration


@dataclass(frozen=True)
class Maintained:
    """Any unit that a fit can describe: with kinds of repair, a log-linear baseline, or a plan.

    A life that ends in planned maintenance has a minus sign.
    """

    parameters: UnitDraws
    plan: Plan | None
    most: ClassVar[int] = 20_000

    def begin(self, draw: Ints, rng: np.random.Generator) -> NextLives:
        repairs, plan = self.parameters.repairs, self.plan
        units = self.parameters.new(draw, rng.standard_normal(len(draw)))
        due = np.full(len(draw), plan.first if plan else np.finfo(float).max)

        def next_lives(runs: Ints, count: int) -> Floats:
            lives = rng.standard_exponential((count, len(runs)))
            for life in lives:
                with np.errstate(over="ignore", invalid="ignore"):
                    life[:] = np.fmin(units.wait(life, runs), due[runs])
                    planned = life == due[runs]
                    units.run(life, runs)
                    due[runs] -= life
                    failed, serviced = runs[~planned], runs[planned]
                    if repairs:
                        units.recover(repairs.draw(draw[failed], rng), failed)
                    if plan:
                        units.recover(plan.effect and plan.effect.pick(draw[serviced]), serviced)
                        due[serviced] = plan.every
                        life[planned] *= -1
            return lives

        return next_lives


Life = Renewing | PowerLaw | Ageing | Maintained


def life_of(parameters: UnitDraws, plan: Plan | None = None) -> PowerLaw | Maintained:
    """The quicker of the two that serves."""
    kinds = len(parameters.repairs.shares) if parameters.repairs else 1
    if plan or kinds > 1 or parameters.trend.any():
        return Maintained(parameters, plan)
    return PowerLaw(parameters)


def plan_of(life: Life) -> Plan | None:
    """A life's planned maintenance."""
    return life.plan if isinstance(life, Maintained) else None


def _walk(
    state: Floats,
    runs: Ints,
    count: int,
    effect: Effect,
    gap: Callable[[Floats, Floats], Any],
    rng: np.random.Generator,
) -> Floats:
    """Draw lives one after another, and update `state`: each run's virtual age and κ^-k."""
    age, stretch = state[:, runs]
    lives = rng.standard_exponential((count, len(runs)))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for life in lives:
            life[:] = gap(age, life * stretch)
            age = effect.keep * age + effect.gain * life
            stretch = stretch / effect.jump
    state[:, runs] = age, stretch
    return lives
