"""Drivers' rates over the fleet's own shifts, where their β or κ differ.

A `deviation` is the rate in a shift of mean length without rests. Nobody may drive such a shift,
and a driver whom rests help a great deal can have a high rate in it and a low one on the road.
"""

from functools import cached_property

import numpy as np

from jplp._arrays import Floats
from jplp.inference.approximate.chebyshev import Knots
from jplp.inference.likelihood.exposure import Exposure
from jplp.inference.likelihood.sums import Sums
from jplp.models.binding import BoundModel
from jplp.models.parameters import Draws

_KNOTS, _STEP = 7, 1e-3


class DriverRates:
    """What a driver's own β and κ do to the events expected in all the fleet's shifts.

    That is worked out once, at the median of some `draws`.
    """

    def __init__(self, bound: BoundModel, draws: Draws) -> None:
        self._setting = bound
        middle = (
            np.median(each, axis=0, keepdims=True) for each in vars(draws.thinned(200)).values()
        )
        self._middle = Draws(*middle).shared()

    @cached_property
    def _fitted(self) -> tuple[Knots, Floats]:
        knots = Knots.over(self._middle, _KNOTS)
        with np.errstate(all="ignore"):
            sums = Sums(Exposure(self._setting), knots=knots).totals(self._middle).sums
        return knots, knots.through(sums.sum(axis=1, keepdims=True))

    def _effect(self, own: dict[str, Floats]) -> Floats:
        """The log of that factor, for own log βs and log κs by field, which have two axes."""
        knots, coefficients = self._fitted

        def total(own: dict[str, Floats], shape: tuple[int, ...]) -> Floats:
            spread_out = np.broadcast_to(coefficients, (*coefficients.shape[:-2], *shape))
            return knots.at(spread_out, self._middle.beta, own)

        return np.log(total(own, next(iter(own.values())).shape) / total({}, (1, 1)))

    def log_ratios(self, draws: Draws) -> Floats:
        """Each driver's log rate less the typical driver's, shaped (sets, drivers)."""
        own = {name: getattr(draws, name) for name, *_ in draws.variations()}
        return draws.deviation + self._effect(own) if own else draws.deviation

    def spread(self, draws: Draws) -> Floats:
        """The population's standard deviation of those, to first order in the own β and κ."""
        variance, rest = np.zeros(len(draws)), draws.spread
        for name, sd, rho in draws.variations():
            slope = self._effect({name: np.full((1, 1), _STEP)}).item() / _STEP
            variance, rest = variance + (rest * rho + slope * sd) ** 2, rest * np.sqrt(1 - rho**2)
        return np.sqrt(variance + rest**2) if draws.variations() else rest
