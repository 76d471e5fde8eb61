"""A model's parts laid on a schedule: pieces of constant conditions, and the columns on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.models.clock import Moments
from jplp.models.parameters import Draws
from jplp.models.terms.base import Columns
from jplp.models.terms.recoveries import Design, Recoveries
from jplp.processes.recoveries import Effect, Kinds
from jplp.processes.timeline import Stretches, Timeline, cut, merged

# Events of simulated data take their kinds of repair from this many draws of the data's.
_POOL = 100_003


@dataclass(frozen=True, eq=False)
class Frame:
    """`timeline` is the schedule's own, cut wherever a term changes, with `moments` in its middles.

    Recoveries are `at` "rests", "events" or "both". Events within `dead_time` of the one before are
    part of its incident.
    """

    timeline: Timeline
    moments: Moments
    columns: Sequence[Columns]
    recoveries: Recoveries
    design: Design | None
    at: str
    dead_time: float

    @property
    def time(self) -> float:
        """The mean shift length of the fitted data."""
        return self.moments.clock.time

    @cached_property
    def driver(self) -> Ints:
        """The driver of each piece."""
        return self.moments.clock.inside.shift_driver[self.timeline.shift]

    @cached_property
    def whole(self) -> Stretches:
        """All the observed time, on which events are simulated."""
        return cut(self.timeline, self.at)

    @cached_property
    def stretches(self) -> Stretches:
        """The time and the events that the likelihood counts."""
        return merged(self.timeline, self.whole, self.dead_time) if self.dead_time else self.whole

    @cached_property
    def epoch_design(self) -> Floats | None:
        """The design's row for the recovery that opened each epoch; None if they are all alike."""
        if self.design is None:
            return None
        kinds = np.append(self.design.rest[self.moments.row], self.design.event)
        return self.design.matrix[kinds[self.whole.opener]]

    @cached_property
    def jumps(self) -> Floats:
        """For each epoch, the columns that give its log multiplier from `Draws.recovery`."""
        epochs = self.whole
        if self.recoveries.law.changes_age or not self.recoveries.parameters:
            return np.zeros((len(epochs.k), 0))
        return (
            epochs.k[:, None] * 1.0
            if self.epoch_design is None
            else epochs.so_far(self.epoch_design)
        )

    def effect(self, draws: Draws) -> Effect:
        """What opened each epoch, shaped (sets, epochs), or (sets, 1) if they are all alike."""
        return self.recoveries.effect(draws.recovery, self.epoch_design)

    def kinds(self, draws: Draws, rng: np.random.Generator) -> tuple[Effect, Kinds | None]:
        """For simulating: the effect of each kind, shaped (sets, kinds), and which is which."""
        if self.design is None:
            return self.recoveries.effect(draws.recovery), None
        matrix, rest, seen = self.design
        pool = rng.choice(seen, _POOL) if len(np.unique(seen)) > 1 else seen[:1]
        if not len(pool):
            pool = np.setdiff1d(np.arange(len(matrix)), rest[self.moments.clock.opens_trip])[:1]
        kinds = Kinds(rest[self.moments.row], pool if len(pool) else rest[:1])
        return self.recoveries.effect(draws.recovery, matrix), kinds

    def log_rate(self, draws: Draws, pieces: Ints | slice = slice(None)) -> Floats:
        """The level plus all the terms, for a typical driver and shift, shaped (pieces, sets)."""
        total, first = np.tile(draws.level, (len(self.timeline.end[pieces]), 1)), 0
        for table, index in self.columns:
            slopes, own = draws.slope[:, first : first + table.shape[1]].T, index[pieces]
            total += (table @ slopes)[own] if len(table) < len(own) else table[own] @ slopes
            first += table.shape[1]
        return total

    def log_theta(self, draws: Draws, own: Floats | float) -> Floats:
        """log θ on each piece, shaped (sets, pieces), with `own` added to the log rate.

        It goes with the β of `draws.betas(self.driver)`, and includes each driver's own jumps.
        """
        if draws.own_jump.size:
            own = own + self.timeline.trip * draws.log_jumps(self.driver)
        return np.log(self.time) - (self.log_rate(draws).T + own) / draws.betas(self.driver)

    def shift_factors(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """New logs of the shifts' gamma factors, shaped (sets, shifts)."""
        variance = np.maximum(draws.shift_sd[:, None] ** 2, 1e-16)
        shape = (len(draws), self.timeline.shifts)
        if not draws.shift_sd.any():
            return np.zeros(shape)
        return np.log(np.maximum(rng.standard_gamma(1 / variance, shape) * variance, 1e-100))
