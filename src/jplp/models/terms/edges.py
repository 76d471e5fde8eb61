"""Factors for the first and last minutes of a trip."""

import numpy as np

from jplp._arrays import Floats
from jplp.models.clock import Clock, Cut, Moments
from jplp.models.parameters import Parameter
from jplp.models.terms.base import Columns, Curve, Term

HOURS = 0.25
_EDGES = ("first", "last")


class TripEdges(Term):
    """Log rate ratios for a trip's first and last 15 minutes. In a short trip both can apply."""

    name = "trip_edges"

    def __init__(self, clock: Clock) -> None:
        super().__init__(*(Parameter(self.name, "slope", edge) for edge in _EDGES))
        self.length = HOURS / (clock.hours or 1)

    def cuts(self, clock: Clock) -> list[Cut]:
        start, end = clock.trip_span
        return [Cut(start + self.length), Cut(end - self.length)]

    def columns(self, at: Moments) -> Columns:
        first, last = (at.time < cut.at[at.row] for cut in self.cuts(at.clock))
        return Columns(np.array([[0.0, 1], [1, 1], [0, 0], [1, 0]]), first + 2 * last.view(np.int8))

    def curve(self, values: Floats | None = None) -> Curve:
        return Curve([f"{edge} 15 min" for edge in _EDGES], np.eye(2))
