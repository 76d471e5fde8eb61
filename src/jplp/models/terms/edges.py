"""Factors for the first and last minutes of a trip."""

import numpy as np

from jplp._arrays import Floats
from jplp.models.clock import Clock, Cut, Moments
from jplp.models.parameters import Parameter
from jplp.models.terms.base import Columns, Curve, Term
from jplp.models.windows import Window, in_words, on_clock

# For the columns "first" and "last", a row for each of: last, both, neither and first.
_TABLE = np.array([[0.0, 1], [1, 1], [0, 0], [1, 0]])


class TripEdges(Term):
    """Log rate ratios for the `window` at a trip's start, and for that at its end unless the model
    leaves the `last` minutes out. In a short trip both can apply."""

    name = "trip_edges"

    def __init__(self, clock: Clock, window: Window, last: bool = True) -> None:
        self.edges = ("first", "last") if last else ("first",)
        self.window, self.length = window, on_clock(window, clock)
        super().__init__(*(Parameter(self.name, "slope", edge) for edge in self.edges))

    def cuts(self, clock: Clock) -> list[Cut]:
        start, end = clock.trip_span
        return [Cut(start + self.length), Cut(end - self.length)][: len(self.edges)]

    def columns(self, at: Moments) -> Columns:
        before = [(at.time < cut.at[at.row]).view(np.int8) for cut in self.cuts(at.clock)]
        index = sum(2**j * each for j, each in enumerate(before))
        return Columns(_TABLE[: 2 ** len(before), : len(before)], np.asarray(index))

    def curve(self, values: Floats | None = None) -> Curve:
        labels = [f"{edge} {in_words(self.window)}" for edge in self.edges]
        return Curve(labels, np.eye(len(labels)))
