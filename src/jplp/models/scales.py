"""The natural units of a data set, on which the unit-free priors are stated."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats
from jplp.processes.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Scales:
    """The mean shift length, and the covariates' means and standard deviations.

    They come from the schedule alone, never from the events. Rows count by the time that they
    last, so splitting a row in two changes nothing. `step` is the change in a covariate that its
    prior speaks of: one standard deviation, or the gap between its values if it has only two. A
    rare category's standard deviation is tiny, and would make its prior absurdly wide.
    """

    time: float
    centre: Floats
    sd: Floats
    step: Floats

    @classmethod
    def of(cls, timeline: Timeline, x: Floats) -> "Scales":
        """The scales of a timeline, whose rows have the coded covariates `x`."""
        weight = np.where(timeline.observed, timeline.end - timeline.start, 0.0)
        weight /= weight.sum()
        centre = weight @ x
        sd = np.sqrt(weight @ (x - centre) ** 2)
        step = sd.copy()
        for j, column in enumerate(x.T):
            seen = column[timeline.observed]
            low, high = seen.min(), seen.max()
            if np.all((seen == low) | (seen == high)):
                step[j] = high - low
        return cls(float(timeline.shift_ends.mean()), centre, sd, step)
