"""Study designs: who drives, for how long, with what rests and under what conditions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, Seed, position_in_run, run_starts
from jplp.data.dataset import Contents, Data
from jplp.errors import InputError
from jplp.processes.montecarlo import correlated_normal
from jplp.processes.timeline import Timeline

Sampler = Callable[[np.random.Generator, int], ArrayLike]
Covariates = Mapping[Any, Sampler]
MAX_TRIPS = 20_000_000


def _normal(mean: float, sd: float, rng: np.random.Generator, size: int) -> Floats:
    return rng.normal(mean, sd, size)


def _exponential(rng: np.random.Generator, size: int) -> Floats:
    return rng.gamma(1, 1, size)


def _poisson(mean: float, rng: np.random.Generator, size: int) -> Floats:
    return rng.poisson(mean, size).astype(float)


def _correlated(moments: tuple[Any, Any, Any], rng: np.random.Generator, size: int) -> Floats:
    return correlated_normal(size, *moments, seed=rng)


def _study_covariates() -> Covariates:
    return {"x1": partial(_normal, 1, 1), "x2": _exponential, "x3": partial(_poisson, 2)}


def positive_poisson(mean: float, rng: np.random.Generator, size: int) -> Ints:
    """Poisson counts given that they are at least 1: the first arrival, then those after it."""
    first = -np.log1p(rng.random(size) * np.expm1(-mean))
    return 1 + rng.poisson(np.maximum(mean - first, 0))


@dataclass(frozen=True, kw_only=True)
class Design:
    """A recipe for schedules. The defaults are the simulation study of Cai et al. (2021).

    A *sampler* is a function `(rng, size)` that returns `size` values.

    Parameters
    ----------
    drivers : int
    shifts : float or sampler
        The mean of each driver's Poisson number of shifts (drawn given that it is at least 1).
    fixed_shifts : bool
        Give every driver exactly `shifts` shifts.
    shift_length : float or sampler
        Driving time in a shift. The default is Normal(10, 1.3).
    rests : int, (int, int) or function
        Rests in a shift: a number, or the least and most of equally likely numbers. The j-th of n
        is near `j / (n + 1)` of the way through. A function `(rng, shift_lengths)` returns the
        rests' times, a row a shift, padded with NaN.
    covariates, driver_covariates, trip_covariates : mapping of name to sampler
        Covariates drawn for each shift, driver or trip. A tuple of names takes a sampler that
        returns a column for each, such as `Design.correlated(...)`.

    Examples
    --------
    >>> design = Design(drivers=3, shifts=2, fixed_shifts=True, rests=1, covariates={})
    >>> design.schedule(seed=1).counts["trips"]
    12
    """

    drivers: int = 10
    shifts: float | Sampler = 10.0
    fixed_shifts: bool = False
    shift_length: float | Sampler = field(default_factory=lambda: partial(_normal, 10, 1.3))
    rests: int | tuple[int, int] | Callable[[np.random.Generator, Floats], ArrayLike] = (1, 4)
    covariates: Covariates = field(default_factory=_study_covariates)
    driver_covariates: Covariates = field(default_factory=dict)
    trip_covariates: Covariates = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.drivers, int | np.integer) or self.drivers < 1:
            raise InputError(f"drivers must be a whole number of at least 1, not {self.drivers!r}.")
        for name in ("shifts", "shift_length"):
            value = getattr(self, name)
            if not callable(value) and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive and finite, not {value}.")
        _check_trips(self.drivers * (1 if callable(self.shifts) else max(self.shifts, 1)))

    @staticmethod
    def correlated(means: ArrayLike, sds: ArrayLike, correlations: ArrayLike) -> Sampler:
        """A sampler of correlated normal covariates, for a tuple of names.

        `correlations` is a matrix, or its upper triangle row by row.
        """
        return partial(_correlated, (means, sds, correlations))

    def schedule(self, seed: Seed = None) -> Data:
        """Draw drivers, shifts, rests and covariates, as data without events."""
        rng = np.random.default_rng(seed)
        shift_driver = np.repeat(np.arange(self.drivers), self._shift_counts(rng))
        lengths = sampled(self.shift_length, rng, len(shift_driver), "shift_length")
        ends = np.column_stack([self._rest_times(rng, lengths), lengths])
        present = np.flatnonzero(~np.isnan(ends))
        shift = present // ends.shape[1]
        timeline = Timeline.from_trip_ends(shift, ends.take(present))
        if not np.all(timeline.end > timeline.start):
            raise InputError("rests must be at distinct times inside their shifts.")

        columns: dict[str, Any] = {}
        for samplers, owner in (
            (self.driver_covariates, shift_driver[shift]),
            (self.covariates, shift),
            (self.trip_covariates, np.arange(len(shift))),
        ):
            for key, sampler in samplers.items():
                names = (key,) if isinstance(key, str) else tuple(key)
                size = int(owner[-1]) + 1
                values = np.asarray(sampler(rng, size))
                if values.size != size * len(names) or len(values) != size:
                    raise InputError(
                        f"The sampler of {key!r} returned shape {values.shape}, where {size} rows "
                        f"of {len(names)} were asked for."
                    )
                if columns.keys() & names:
                    raise InputError(f"The design has two covariates named {key!r}.")
                columns |= zip(names, values.reshape(size, -1).T.take(owner, axis=1), strict=True)

        number = position_in_run(run_starts(shift_driver))
        labels = np.array([str(n + 1) for n in range(max(number.max() + 1, self.drivers))], object)
        table = pd.DataFrame(columns, index=pd.RangeIndex(len(shift)), copy=False)
        ids = tuple(labels[: self.drivers])
        return Data(Contents(timeline, ids, shift_driver, tuple(labels[number].tolist()), table))

    def _shift_counts(self, rng: np.random.Generator) -> Ints:
        if not (callable(self.shifts) or self.fixed_shifts):
            return positive_poisson(self.shifts, rng, self.drivers)
        counts = sampled(self.shifts, rng, self.drivers, "shifts")
        if np.any(counts % 1):
            raise InputError("A driver's number of shifts must be a whole number.")
        _check_trips(counts.sum())
        return counts.astype(np.int64)

    def _rest_times(self, rng: np.random.Generator, lengths: Floats) -> Floats:
        if callable(self.rests):
            times = np.asarray(self.rests(rng, lengths), dtype=float)
            if times.ndim != 2 or len(times) != len(lengths):
                raise InputError("rests must return a row of times a shift, padded with NaN.")
            return np.sort(times, axis=1)
        least, most = np.broadcast_to(self.rests, 2)
        if not 0 <= least <= most or least % 1 or most % 1:
            raise InputError(f"rests must be a whole number or (least, most), not {self.rests!r}.")
        _check_trips(len(lengths) * (least + most + 2) / 2)
        n = rng.integers(least, most + 1, len(lengths))
        # For each number of rests, their planned shares of the shift, and NaN for the absent.
        counts, j = np.arange(most + 1)[:, None], np.arange(1, most + 1)
        planned = np.where(j <= counts, j / (counts + 1), np.nan)
        share = rng.standard_normal((len(n), len(j)))
        share *= (0.15 / np.maximum(n, 1))[:, None]
        share += planned.take(n, axis=0)
        # A rest that strays out of its shift is reflected back in.
        stray = (share < 0) | (share > 1)
        share[stray] = 1 - np.abs(1 - np.abs(share[stray]) % 2)
        mixed = np.unique(np.nonzero(share[:, 1:] < share[:, :-1])[0])
        share[mixed] = np.sort(share[mixed], axis=1)
        share *= lengths[:, None]
        return share


def sampled(part: float | Sampler, rng: np.random.Generator, size: int, name: str) -> Floats:
    values = np.asarray(part(rng, size) if callable(part) else np.full(size, part), dtype=float)
    if values.shape != (size,) or not np.all((values > 0) & (values < np.inf)):
        raise InputError(f"The sampler of {name} must return {size} positive, finite numbers.")
    return values


def _check_trips(trips: float) -> None:
    if trips > MAX_TRIPS:
        raise InputError(
            f"This design has over {MAX_TRIPS:,} trips, the limit. Use fewer drivers or shifts."
        )
