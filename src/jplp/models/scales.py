"""The natural units of a data set, on which the unit-free priors are stated."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats
from jplp.processes.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Scales:
    """The mean shift length, and the covariates' means and standard deviations.

    They come from the schedule alone, never from the events. Rows count by the time that they
    last, so splitting a row in two changes nothing.
    """

    time: float
    centre: Floats
    sd: Floats

    @classmethod
    def of(cls, timeline: Timeline, x: Floats) -> "Scales":
        """The scales of a timeline, whose rows have the coded covariates `x`."""
        weight = np.where(timeline.observed, timeline.end - timeline.start, 0.0)
        weight /= weight.sum()
        centre = weight @ x
        return cls(float(timeline.shift_ends.mean()), centre, np.sqrt(weight @ (x - centre) ** 2))
