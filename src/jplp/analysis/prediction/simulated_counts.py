"""The expected events of a schedule with recoveries at events, by simulation.

A run of a draw has the same random numbers in every schedule, so most noise cancels in a ratio.
"""

from dataclasses import dataclass
from itertools import count as counter

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.analysis.checks.replicates import Runs, even_exponentials, walk
from jplp.analysis.prediction.schedules import Schedule
from jplp.data.problems import quoted
from jplp.errors import InputError
from jplp.processes.recoveries import Effect

# The steps to simulate for one schedule, and the events in one run past which the expected number
# counts as infinite.
_STEPS, _RUNAWAY = 1_500_000, 5000
_POOL = 1 << 20


@dataclass(frozen=True, eq=False)
class Expectation:
    """The expected events of each draw, and for those that are `tame`, their simulated runs."""

    value: Floats
    tame: Ints | None = None
    runs: Floats | None = None

    def over(self, other: "Expectation") -> Floats:
        """The ratio to another schedule's, from the runs that the two have in common."""
        with np.errstate(all="ignore"):
            if self.runs is None or other.runs is None:
                return self.value / other.value
            shared = min(self.runs.shape[2], other.runs.shape[2])
            return self.from_first(shared) / other.from_first(shared)

    def from_first(self, runs: int) -> Floats:
        """The expected events, from the first so many runs."""
        assert self.runs is not None
        value = self.value.copy()
        value[self.tame] = _mean(*self.runs[..., :runs])
        return np.where(np.isfinite(self.value), value, np.inf)


class Simulator:
    """Runs of each of some parameter sets."""

    def __init__(self, effect: Effect, beta: Floats, rng: np.random.Generator) -> None:
        self._effect, self._beta = effect, beta
        self._pool, self._seed = even_exponentials(_POOL, rng), int(rng.integers(2**63))

    def __call__(self, plan: Schedule, log_theta: Floats, start: Floats, ran: float) -> Expectation:
        """The expected events: infinite if the process runs away."""
        effect, beta = self._effect, self._beta

        def run(draws: Ints, times: int) -> Floats:
            # Each run goes through the pool from its own place, by its own odd stride.
            keys = np.random.default_rng(self._seed).integers(_POOL, size=(times, len(beta), 2))
            place, stride = keys[:, draws].T.reshape(2, -1)
            steps, draw = counter(), np.repeat(draws, times)

            def exponentials(which: Ints) -> Floats:
                return self._pool[(place[which] + next(steps) * (stride[which] | 1)) % _POOL]

            runs = Runs(0 * draw, draw, _RUNAWAY, start[0, draw], start[1, draw], ran)
            totals = np.zeros((2, len(draw)))
            for step in walk(plan.timeline, runs, effect, "events", beta, log_theta, exponentials):
                totals[0, step.run] += step.event
                totals[1, step.run] += step.risen
            return totals.reshape(2, len(draws), times)

        # If every event multiplies the rate by more than 1, some runs never reach the end.
        tame = np.flatnonzero(np.ravel(effect.jump) * np.ones(len(beta)) <= 1)
        pilot = run(tame, 1)[0, :, 0]
        if np.sum(pilot >= _RUNAWAY) > len(beta) / 2:
            raise InputError(
                f"The schedule {quoted(plan.name)} would have over {_RUNAWAY:,} events, the most "
                "that are simulated. Shorten it, and check that its time is in the fit's unit."
            )
        tame, steps = tame[pilot < _RUNAWAY], (pilot + len(plan.ends))[pilot < _RUNAWAY].sum()
        expected = np.full(len(beta), np.inf)
        if not len(tame):
            return Expectation(expected)
        # The keys are drawn for every set, tame or not.
        most = min(50_000, _STEPS // len(beta))
        runs = run(tame, 2 * int(np.clip(_STEPS / steps / 2, 2, most)))
        expected[tame] = np.where(runs[0].max(axis=1) < _RUNAWAY, _mean(*runs), np.inf)
        return Expectation(expected, tame, runs)


def _mean(count: Floats, risen: Floats) -> Floats:
    """Each row's mean count, with most of the noise of simulation taken out.

    The count less the rise in the mean function averages zero, so it is a control variate. Its
    coefficient is 1 where events are rare. Each half of the runs estimates it for the other half,
    which leaves no bias.
    """
    count, noise = (x.reshape(len(x), 2, -1) for x in (count, count - risen))
    centred = noise - noise.mean(axis=2, keepdims=True)
    slope = ((centred * count).sum(axis=2) + 1) / ((centred**2).sum(axis=2) + 1)
    adjusted = count.mean(axis=2) - slope[:, ::-1] * noise.mean(axis=2)
    return np.asarray(np.maximum(adjusted.mean(axis=1), 0))
