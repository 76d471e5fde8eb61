"""A model's intensity on its data: stretch by stretch for one set, and by shift for many."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints, run_starts
from jplp.inference.likelihood.exposure import Exposure
from jplp.inference.likelihood.sums import Sums
from jplp.models.binding import BoundModel
from jplp.models.frame import Frame
from jplp.models.parameters import Draws
from jplp.models.random.shift_factors import log_rising
from jplp.processes.likelihood import rise
from jplp.processes.timeline import Stretches

# Past this many terms in all, they are computed in single precision, to about 1 part in 100,000.
_SINGLE_FROM = 10_000_000
# Rows of one chunk times parameter sets that are held at once.
_PIECE = 4_000_000


class Law(NamedTuple):
    """The arguments of `processes.likelihood.rise` for some stretches, but for their lengths."""

    age: Floats
    beta: Floats
    log_theta: Floats
    log_multiplier: Floats

    def expected(self, length: Floats) -> Floats:
        """The events expected in the first `length` of each."""
        return rise(self.age, length, *self[1:])


def law(frame: Frame, parts: Stretches, one: Draws, which: Ints | slice = slice(None)) -> Law:
    """The intensity on some of a frame's stretches, under one set, with each driver's effect."""
    piece, epoch, age = parts.row[which], parts.epoch[which], parts.start[which]
    if frame.recoveries.law.changes_age:
        age = age - parts.since[epoch] + parts.virtual_age(frame.effect(one))[0, epoch]
    log_rate = frame.log_rate(one, piece)[:, 0] + one.deviation[0, frame.driver[piece]]
    jumps = frame.jumps[epoch] @ one.recovery[0, : frame.jumps.shape[1]]
    beta = np.broadcast_to(one.betas(frame.driver[piece])[0], len(piece))
    jumps += parts.k[epoch] * one.log_jumps(frame.driver[piece])[0]
    return Law(age, beta, np.log(frame.time) - log_rate / beta, jumps)


class Block(NamedTuple):
    """Some observed shifts at a typical driver's rate, each array shaped (shifts, sets): the events
    expected, and the sum of the log intensity at those that happened."""

    shifts: slice
    mean: Floats
    events: Floats


class ByShift:
    """The likelihood of each shift that was observed at all."""

    def __init__(self, bound: BoundModel, frame: Frame | None = None) -> None:
        self.exposure = exposure = Exposure(bound, by_shift=True, frame=frame)
        self.count, self.frame = exposure.count, exposure.frame
        #: Each one's number among all shifts, and its driver.
        self.shift = exposure.row_shift[run_starts(exposure.group)]
        self.driver = self.frame.moments.clock.inside.shift_driver[self.shift]

    def _kind(self, draws: Draws) -> Any:
        return np.float32 if self.exposure.cost * len(draws) > _SINGLE_FROM else float

    def means(self, draws: Draws, exact: bool = False) -> Iterator[Floats]:
        """For one set after another, each shift's expected events under its driver's effect."""
        size, dtype = (
            max(1, min(64, _PIECE // self.exposure.widest)),
            float if exact else self._kind(draws),
        )
        for start in range(0, len(draws), size):
            part = draws[start : start + size]
            with np.errstate(all="ignore"):
                log_mean = (
                    np.log(Sums(self.exposure).totals(part, dtype).sums.T)
                    + (part.level[:, None] + part.deviation).astype(dtype)[:, self.driver]
                )
            # A prior can expect more events than a number holds.
            yield from np.exp(np.fmin(log_mean, 80))

    def blocks(self, draws: Draws) -> Iterator[Block]:
        """All the shifts in order, a few whole drivers at a time."""
        exposure, dtype = self.exposure, self._kind(draws)
        columns, slopes = exposure.event_columns(), exposure.coefficients(draws)
        each, scale = (
            np.log(draws.beta / self.frame.time) + draws.level,
            np.exp(draws.level).astype(dtype),
        )
        size = max(1, _PIECE // exposure.longest)
        batches = [draws[start : start + size] for start in range(0, len(draws), size)]
        # Where a driver has many shifts, or there is only one, blocks need not wait for the end.
        closes = np.append(run_starts(exposure.owner) | (len(exposure.drivers) == 1), True)
        first, held = 0, np.zeros((2, 0, len(draws)), dtype=dtype)
        with np.errstate(divide="ignore"):
            for found in zip(*(exposure.in_parts(part, dtype) for part in batches), strict=True):
                some = found[0][0]
                mean = np.hstack([part[1] for part in found]) * scale
                events, busy = np.zeros_like(mean), np.flatnonzero(self.count[some])
                ages = np.hstack(
                    [part[2][busy] for part in found[: None if exposure.virtual else 1]]
                )
                events[busy] = (
                    columns[some][busy] @ slopes
                    + (draws.beta - 1) * ages
                    + self.count[some][busy, None] * each
                )
                if draws.own_beta.size or draws.own_jump.size:
                    driver, count = self.driver[some][busy], self.count[some][busy, None]
                    beta = draws.betas(driver).T
                    events[busy] += count * np.log(beta / draws.beta) + (beta - draws.beta) * ages
                    events[busy] += (
                        exposure.recoveries[some][busy, None] * draws.log_jumps(driver).T
                    )
                held = np.concatenate([held, [mean, events]], axis=1)
                if ready := int(np.flatnonzero(closes[first : some.stop + 1])[-1]):
                    yield Block(slice(first, first + ready), *held[:, :ready])
                    first, held = first + ready, held[:, ready:]

    def log_likelihood(self, block: Block, draws: Draws) -> Floats:
        """A block's, given each driver's effect and with each shift's factor integrated out."""
        count, dtype, driver = self.count[block.shifts], block.mean.dtype, self.driver[block.shifts]
        deviation = draws.deviation[:, driver[0] : driver[-1] + 1].T
        mean = block.mean * np.exp(deviation).astype(dtype, order="C")[driver - driver[0]]
        busy, variance = np.flatnonzero(count), np.maximum(draws.shift_sd**2, 1e-12).astype(dtype)
        if draws.shift_sd.any():
            mean = np.log1p(variance * mean) * (1 / variance + count[:, None].astype(dtype))
            mean[busy] -= log_rising(count[busy], variance)
        mean[busy] -= count[busy, None] * deviation[driver[busy] - driver[0]]
        return block.events - mean

    def total(self, draws: Draws) -> Floats:
        """The sum of that over all shifts, for each set."""
        return np.sum(
            [self.log_likelihood(b, draws).sum(axis=0, dtype=float) for b in self.blocks(draws)],
            axis=0,
        )
