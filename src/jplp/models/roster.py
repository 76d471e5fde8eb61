"""Designs with a wall clock: when shifts start, how long rests last, and which days are worked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Seed, position_in_run, run_starts
from jplp.data.dataset import Data, contents, with_contents
from jplp.data.marks import WallClock
from jplp.errors import InputError
from jplp.models.design import Covariates, Design, Sampler, sampled
from jplp.processes.arguments import finite, number, whole

#: Monday 1 January 2024, in hours since 1970.
_MONDAY = 19_723 * 24.0
#: The fewest hours off between shifts.
LEAST_OFF = 9.0
_MOST_RESTS = 5


def _driving(rng: np.random.Generator, size: int) -> Floats:
    return np.clip(rng.normal(8, 2, size), 2, 11)


def _rests(rng: np.random.Generator, lengths: Floats) -> Floats:
    count = rng.binomial(_MOST_RESTS, np.minimum(lengths / 21, 1))[:, None]
    ends = np.cumsum(rng.gamma(2, size=(len(lengths), _MOST_RESTS + 1)), axis=1)
    times = ends / np.take_along_axis(ends, count, axis=1) * lengths[:, None]
    return np.where(np.arange(_MOST_RESTS + 1) < count, times, np.nan)


def _rest_length(rng: np.random.Generator, size: int) -> Floats:
    return np.minimum(0.5 + rng.lognormal(-1, 1.05, size), 6)


@dataclass(frozen=True, kw_only=True)
class Roster(Design):
    """A `Design` in hours whose trips have time stamps, from Monday 1 January 2024.

    By default each driver has 80 shifts of Normal(8, 2) hours, kept within 2 and 11, with about
    two rests at uneven times, and there are no covariates. A driver works one shift a day. It is
    put off where the driver would have under 9 hours off.

    Parameters
    ----------
    start_hour : float or sampler
        Each driver's usual hour of starting.
    start_spread : float
        The standard deviation of a shift's start about that, in hours.
    rest_length : float or sampler
        In hours. By default half of the rests last 30 to 52 minutes, and one in nine over 2 hours.
    workdays : int
        The days worked in each week, from Monday.

    Examples
    --------
    >>> Roster(drivers=3, shifts=10, start_hour=22).schedule(seed=1).counts["shifts"]
    30
    """

    shifts: float | Sampler = 80.0
    fixed_shifts: bool = True
    shift_length: float | Sampler = field(default_factory=lambda: _driving)
    rests: int | tuple[int, int] | Callable[[np.random.Generator, Floats], ArrayLike] = field(
        default_factory=lambda: _rests
    )
    covariates: Covariates = field(default_factory=dict)
    start_hour: float | Sampler = 6.0
    start_spread: float = 1.5
    rest_length: float | Sampler = field(default_factory=lambda: _rest_length)
    workdays: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        whole(self.workdays, "workdays", most=7)
        for name in (
            ["start_spread"] if callable(self.start_hour) else ["start_spread", "start_hour"]
        ):
            if not 0 <= number(getattr(self, name), name) <= 24:
                raise InputError(f"{name} must be from 0 to 24 hours, not {getattr(self, name)}.")

    def schedule(self, seed: Seed = None) -> Data:
        """Draw drivers, shifts, rests, covariates and the wall clock, as data without events."""
        rng = np.random.default_rng(seed)
        data = super().schedule(rng)
        line, driver = contents(data).timeline, contents(data).shift_driver
        first = run_starts(line.shift)
        pause = np.zeros(len(first))
        pause[~first] = sampled(self.rest_length, rng, int((~first).sum()), "rest_length")
        into = line.start + pd.Series(pause).groupby(line.shift).cumsum().to_numpy()

        hour = self.start_hour
        usual = finite(hour(rng, self.drivers) if callable(hour) else hour, "start_hour")
        if usual.shape not in ((), (self.drivers,)):
            raise InputError(f"The sampler of start_hour must return {self.drivers} numbers.")
        week, day = np.divmod(position_in_run(run_starts(driver)), self.workdays)
        planned = 24 * (7 * week + day) + np.broadcast_to(usual, self.drivers)[driver]
        planned = np.round(60 * rng.normal(planned, self.start_spread)) / 60
        # A delay carries over to later shifts until the time off has made it up.
        duty = line.shift_ends + np.bincount(line.shift, pause)
        earliest = np.cumsum(duty + LEAST_OFF) - duty
        start = earliest + pd.Series(planned - earliest).groupby(driver).cummax().to_numpy()
        pause[first] = np.where(run_starts(driver), np.nan, start - np.roll(start + duty, 1))
        zero = np.zeros(len(first))
        wall = WallClock(_MONDAY + start[line.shift] + into, zero, zero + np.inf, zero, pause)
        return replace(with_contents(data, wall=wall), time_unit="hours")
