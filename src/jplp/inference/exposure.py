"""The data, reduced to what the likelihood needs of them.

Given beta, kappa or q, and the slopes, a driver's likelihood depends on the log rate only through
a count and an *exposure*: the events expected at a log rate of 0,

    Σ_stretches κ^k exp(x · slope) (b^β − a^β).

That is a signed sum over the *points* where stretches start and end. Points that coincide are
merged, so a trip that starts where the last one ended costs one exponential, not two. Time is in
mean shift lengths, and covariates are standardised.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jplp._arrays import Floats, Ints, run_starts
from jplp.data.dataset import contents
from jplp.inference.batches import in_batches
from jplp.models.model import Setting
from jplp.processes.timeline import Stretches, cut

# Parameter sets are taken in batches of about this many numbers, which stay in the cache.
_BATCH = 200_000


class Exposure(ABC):
    """Each driver's log exposure, for the Stan program `program`."""

    program: str

    @abstractmethod
    def evaluate(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Log exposures (sets, drivers), and Σ_events k log κ + (β − 1) log age for each set."""

    @abstractmethod
    def stan_data(self) -> dict[str, Any]:
        """The program's own data."""


class Points(Exposure):
    """What exposure on the clock and exposure in virtual age have in common."""

    # Per point, sorted by driver.
    driver: Ints
    weight: Floats

    def __init__(self, setting: Setting, cores: int = 1) -> None:
        self.cores = cores
        model, data, scales = setting.model, setting.data, setting.prior.scales
        self.program = model.name
        stretches = cut(contents(data).timeline, setting.at)
        owner = contents(data).row_driver[stretches.row] * (not model.pooled)
        #: The drivers that were ever observed, and each one's events.
        self.drivers = owner[run_starts(owner)]
        driver = np.searchsorted(self.drivers, owner)
        self.count = np.bincount(driver[stretches.event_stretch], minlength=len(self.drivers))
        x = setting.x[stretches.row]
        x -= scales.centre
        x /= scales.step
        self.event_x = x[stretches.event_stretch].sum(axis=0)
        self._reduce(setting, stretches, driver, x)
        self.first = np.flatnonzero(run_starts(self.driver))

    @property
    def per_driver(self) -> float:
        """The mean number of points."""
        return len(self.weight) / len(self.first)

    @abstractmethod
    def _reduce(self, setting: Setting, stretches: Stretches, driver: Ints, x: Floats) -> None:
        """Turn stretches, with their drivers and covariates, into points."""

    @abstractmethod
    def _terms(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Each point's share of the exposure, and the event term, for columns of parameters."""

    def evaluate(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        exposure, event_term = np.empty((len(beta), len(self.first))), np.empty(len(beta))

        def work(part: slice) -> None:
            columns = beta[part, None], recovery[part, None], slope[part]
            terms, event_term[part] = self._terms(*columns)
            exposure[part] = np.add.reduceat(terms, self.first, axis=1)

        in_batches(work, len(beta), _BATCH // len(self.weight), self.cores)
        return np.log(np.maximum(exposure, 1e-300)), event_term

    def stan_data(self) -> dict[str, Any]:
        last = np.append(self.first[1:], len(self.weight))
        return {"N": len(self.weight), "weight": self.weight, "last": last}


class ClockPoints(Points):
    """The PLP and JPLP, in which age is the time on the clock.

    A point's term is `(weight + κ weight_after) exp(features @ (β, log κ, slopes))`.
    """

    def _reduce(self, setting: Setting, stretches: Stretches, driver: Ints, x: Floats) -> None:
        self.jumps = setting.recovery.parameter is not None
        k = stretches.k[stretches.epoch] * self.jumps
        unit = setting.prior.scales.time
        self.event_log_age = float(np.log(stretches.event_time / unit).sum())
        self.event_k = float(k[stretches.event_stretch].sum())

        # A stretch's start joins the end of the one before where only k differs, by 0 or 1.
        start, end, jumped = stretches.start, stretches.end, k - np.roll(k, 1)
        joins = (
            ~run_starts(driver, *x.T) & (start == np.roll(end, 1)) & (jumped >= 0) & (jumped < 2)
        )
        alone = np.flatnonzero(~joins & (start > 0))
        weights: Floats = np.zeros((len(end) + len(alone), 2))
        weights[: len(end), 0], weights[len(end) :, 0] = 1, -1
        weights[np.flatnonzero(joins) - 1, jumped[joins]] -= 1
        source = np.concatenate([np.arange(len(end)), alone])
        log_age = np.log(np.concatenate([end, start[alone]]) / unit)

        kept, weights = _merge(driver[source], [log_age, k[source]], x, source, weights)
        source = source[kept]
        self.driver = driver[source]
        self.weight, self.weight_after = weights.T.copy()
        # Stored a feature at a time, which is the faster way round for the products below.
        self.features = np.empty((2 + x.shape[1], len(kept)))
        self.features[0], self.features[1] = log_age[kept], k[source]
        for j, column in enumerate(x.T):
            self.features[2 + j] = column[source]
        #: The features that matter: the PLP has no k.
        self.coordinates = [j for j in range(len(self.features)) if j != 1 or self.jumps]

    def event_term(self, beta: Floats, recovery: Floats) -> Floats:
        """Σ_events k log κ + (β − 1) log age, which needs only two sums made once."""
        return (beta - 1) * self.event_log_age + np.log(recovery) * self.event_k

    def _terms(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        terms = np.hstack([beta, np.log(recovery), slope]) @ self.features
        np.exp(terms, out=terms)
        terms *= self.weight + recovery * self.weight_after if self.jumps else self.weight
        return terms, self.event_term(beta, recovery)[:, 0]

    def stan_data(self) -> dict[str, Any]:
        own = {"features": self.features[self.coordinates].T, "event_log_age": self.event_log_age}
        if self.jumps:
            own |= {"weight_after": self.weight_after, "event_k": self.event_k}
        return super().stan_data() | own


class VirtualAgePoints(Points):
    """Kijima's models, in which a point's age is its epoch's virtual age plus the time elapsed."""

    def _reduce(self, setting: Setting, stretches: Stretches, driver: Ints, x: Floats) -> None:
        self.effect, self.stretches = setting.recovery.effect, stretches
        self.unit = setting.prior.scales.time
        each = np.arange(len(driver))
        source = np.concatenate([each, each, stretches.event_stretch])
        clock = np.concatenate([stretches.end, stretches.start, stretches.event_time])
        epoch = stretches.epoch[source]
        elapsed = (clock - stretches.since[epoch]) / self.unit
        sizes = [len(each), len(each), len(stretches.event_time)]
        weights = np.repeat([[1.0, 0], [-1, 0], [0, 1]], sizes, axis=0)
        # Age 0 adds nothing to the exposure, and has no logarithm.
        new = (stretches.k[epoch] == 0) | (setting.model.fixed.get("q") == 0)
        weights[new & (elapsed == 0)] = 0
        epoch[new] = 0

        kept, weights = _merge(driver[source], [elapsed, epoch], x, source, weights)
        self.driver, self.x = driver[source[kept]], x[source[kept]]
        self.weight, self.events = weights.T.copy()
        self.epoch, self.elapsed = epoch[kept], elapsed[kept]

    def _terms(self, beta: Floats, recovery: Floats, slope: Floats) -> tuple[Floats, Floats]:
        virtual = self.stretches.virtual_age(self.effect(recovery)) / self.unit
        log_age = np.log(virtual[:, self.epoch] + self.elapsed)
        # Where q is exactly 0, an epoch's start has age 0 but no events.
        at_events = self.events > 0
        event_term = (beta[:, 0] - 1) * (log_age[:, at_events] @ self.events[at_events])
        return self.weight * np.exp(beta * log_age + slope @ self.x.T), event_term

    def stan_data(self) -> dict[str, Any]:
        stretches = self.stretches
        own: dict[str, Any] = {"elapsed": self.elapsed, "events": self.events, "x": self.x}
        if self.effect(0.5).keep == 1:
            own["since"] = stretches.since[self.epoch] / self.unit
        else:
            own |= {
                "E": len(stretches.k),
                "epoch": self.epoch + 1,
                "ran": stretches.ran / self.unit,
            }
            own |= {"passes": len(stretches.earlier), "earlier": stretches.earlier + 1}
        return super().stan_data() | own


def points_of(setting: Setting, cores: int = 1) -> Points:
    """The points of a model on a data set."""
    kind = VirtualAgePoints if setting.recovery.changes_age else ClockPoints
    return kind(setting, cores)


def _merge(
    driver: Ints, keys: list[NDArray[Any]], x: Floats, source: Ints, weights: Floats
) -> tuple[Ints, Floats]:
    """Add up the weights of points that share driver, keys and the covariates `x[source]`.

    Returns one point of each kind whose weights do not cancel, sorted by driver, and the weights.
    """
    # One mixture of the columns brings equal points together, in a far cheaper sort than one on
    # every column. Whether neighbours are equal is then decided exactly.
    mix = np.sqrt(2 + np.arange(len(keys) + x.shape[1]) * np.pi)
    mixture = (
        sum(m * key for m, key in zip(mix, keys, strict=False)) + (x @ mix[len(keys) :])[source]
    )
    order = np.argsort(mixture)
    order = order[np.argsort(driver[order], kind="stable")]
    starts = run_starts(driver[order], *(key[order] for key in keys))
    alike = np.flatnonzero(~starts)
    starts[alike] = (x[source[order[alike]]] != x[source[order[alike - 1]]]).any(axis=1)
    first = np.flatnonzero(starts)
    total = np.add.reduceat(weights[order], first)
    kept = total.any(axis=1)
    # A driver whose rows are too short to tell their ends apart still needs a point.
    kept |= run_starts(driver[order[first]]) & ~np.isin(
        driver[order[first]], driver[order[first[kept]]]
    )
    return order[first[kept]], total[kept]
