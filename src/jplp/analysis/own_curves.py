"""Drivers' rates over the fleet's own shifts, where their β or κ differ.

A `deviation` is the rate in a shift of mean length without rests. Nobody may drive such a shift,
and a driver whom rests help a great deal can have a high rate in it and a low one on the road.
"""

from functools import cached_property

import numpy as np

from jplp._arrays import Floats
from jplp.inference.exposure import Exposure
from jplp.inference.knots import Knots
from jplp.inference.sums import Sums
from jplp.models.parameters import Rates
from jplp.models.setting import Setting

_KNOTS, _STEP = 7, 1e-3


class OwnCurves:
    """What a driver's own β and κ do to the events expected in all the fleet's shifts.

    That is worked out once, at the median of some `sets`.
    """

    def __init__(self, setting: Setting, sets: Rates) -> None:
        self._setting = setting
        middle = (
            np.median(each, axis=0, keepdims=True) for each in vars(sets.thinned(200)).values()
        )
        self._middle = Rates(*middle).shared()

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

    def log_ratios(self, sets: Rates) -> Floats:
        """Each driver's log rate less the typical driver's, shaped (sets, drivers)."""
        own = {name: getattr(sets, name) for name, *_ in sets.variations()}
        return sets.deviation + self._effect(own) if own else sets.deviation

    def spread(self, sets: Rates) -> Floats:
        """The population's standard deviation of those, to first order in the own β and κ."""
        variance, rest = np.zeros(len(sets)), sets.spread
        for name, sd, rho in sets.variations():
            slope = self._effect({name: np.full((1, 1), _STEP)}).item() / _STEP
            variance, rest = variance + (rest * rho + slope * sd) ** 2, rest * np.sqrt(1 - rho**2)
        return np.sqrt(variance + rest**2) if sets.variations() else rest
