"""The likelihood of counts given every random effect, on which the integrals are built."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jplp._arrays import Floats
from jplp.models.random.base import Derivatives, Likelihood, Statistics

#: Exposures are at least this, so that their logs are finite.
TINY = 1e-300


class RateCurve(NamedTuple):
    """Some drivers' log-likelihood as a function of an addition d to their log rate:

    events × d − loss(d).

    It is near that of a Poisson count `events × information` with the mean
    `exp(log_mean + d) × information`. All arrays are shaped (drivers, draws), or broadcast to that.
    """

    events: Floats
    log_mean: Floats
    information: Floats | float
    loss: Callable[[Floats], Floats]
    #: The first and second derivatives of the loss.
    derivatives: Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class CountLikelihood(Likelihood):
    """A likelihood in which groups are independent, given their driver's log rate."""

    statistics: Statistics

    def curves(self) -> Iterator[RateCurve]:
        """The likelihood against the drivers' log rates, for one block of drivers after another."""
        raise NotImplementedError

    def by_group(self) -> Floats:
        """Each group's log-likelihood, constant included, shaped (groups, draws)."""
        raise NotImplementedError

    def group_derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        """Minus a group's first two derivatives by its log mean, where it expects `mean` events."""
        raise NotImplementedError

    def means(self) -> Floats:
        """Each group's expected events, in the precision of the exposures."""
        exposure, log_rate = self.statistics.exposure, self.statistics.log_rate
        if np.ndim(log_rate) == 0 and log_rate == 0:
            return exposure
        rate = np.exp(log_rate).astype(exposure.dtype)
        return np.asarray(
            exposure * (rate[self.statistics.counts.owner] if rate.ndim == 2 else rate)
        )

    def by_driver(self) -> Floats:
        return -np.vstack([curve.loss(np.zeros(curve.log_mean.shape)) for curve in self.curves()])

    def derivatives(self) -> Derivatives:
        mean = self.means()[None]
        return Derivatives(np.ones(mean.shape), *self.group_derivatives(mean))


class Poisson(CountLikelihood):
    """A group that expects m events contributes exp(−m), however many it had."""

    def log_mean(self) -> Floats:
        """The log of each driver's expected events."""
        exposure = np.maximum(self.statistics.driver_exposure(), TINY)
        return self.statistics.log_rate + np.log(exposure)

    def curves(self) -> Iterator[RateCurve]:
        log_mean = self.log_mean()

        def loss(d: Floats) -> Floats:
            return np.exp(log_mean + d)

        yield RateCurve(self.statistics.counts.total, log_mean, 1.0, loss, lambda d: (loss(d),) * 2)

    def by_group(self) -> Floats:
        return -self.means()

    def group_derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        return mean, mean
