"""One driver's shifts under a random intercept and shift factors, apart from any data."""

import numpy as np

from jplp.models.draws import DRIVER_RATE, SHIFT_RATE, Draws
from jplp.models.random.base import Counts, Statistics
from jplp.models.random.driver_intercept import DriverIntercept
from jplp.models.random.hierarchy import RandomEffects
from jplp.models.random.quadrature import Quadrature
from jplp.models.random.shift_factors import ShiftFactors

EFFECTS = RandomEffects((ShiftFactors(), DriverIntercept()))


def statistics(count, exposure, driver_sd, shift_sd, rule, powers=0):
    ones = np.ones(exposure.shape[-1])
    none = np.zeros((len(ones), 0))
    sd = {DRIVER_RATE: driver_sd * ones, SHIFT_RATE: shift_sd * ones}
    counts, draws = Counts(count, np.zeros(len(count), int)), Draws(ones, 0 * ones, *[none] * 3, sd)
    return Statistics(counts, draws, exposure, 0.0, Quadrature(rule), powers)
