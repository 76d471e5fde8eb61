"""The natural units of a data set, on which the unit-free priors are stated."""

from dataclasses import dataclass

import numpy as np

from jplp._arrays import Floats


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
    def of(cls, time: float, x: Floats, weight: Floats) -> "Scales":
        """The scales of coded covariates `x`, whose rows were observed for the times `weight`."""
        seen, weight = weight > 0, weight / weight.sum()
        centre = weight @ x
        sd = np.sqrt(weight @ (x - centre) ** 2)
        step = sd.copy()
        for j, column in enumerate(x.T):
            values = column[seen]
            low, high = values.min(), values.max()
            if np.all((values == low) | (values == high)):
                # Only a simulation can have a constant covariate.
                step[j] = high - low or 1.0
        return cls(time, centre, sd, step)

    def standard(self, x: Floats) -> Floats:
        """Coded covariates as steps from their means."""
        return (x - self.centre) / self.step
