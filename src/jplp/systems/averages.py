"""Means and ratios with standard errors, built up batch by batch in constant memory."""

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.processes.montecarlo import Estimate


class Average:
    """The ratio Σx / Σy over runs, for each column of x; with no y, the mean of x.

    Runs come in groups that share a posterior draw. Only the groups are independent, so errors are
    worked out from their totals, by the delta method. Columns that appear late were 0 until then.
    """

    def __init__(self, group: int = 1) -> None:
        self._group = group
        self._groups, self._y, self._yy = 0, 0.0, 0.0
        # A first guess at the ratio, and the sums of d, d² and d y for d = x − guess · y.
        self._sums = np.zeros((4, 0))

    def add(self, x: Floats | Ints, y: Floats | Ints | None = None) -> None:
        """Take in whole groups of runs: x has a row for each run, and y a number."""
        x = x.reshape(len(x) // self._group, self._group, -1).sum(axis=1, dtype=float)
        if y is None:
            self.add_groups(x, np.full(len(x), float(self._group)))
        else:
            self.add_groups(x, y.reshape(len(x), -1).sum(axis=1, dtype=float))

    def add_groups(self, x: Floats, y: Floats) -> None:
        """Take in the totals of groups."""
        x = self._widen(x)
        if not self._groups and y.any():
            self._sums[0] = x.sum(axis=0) / y.sum()
        d = x - self._sums[0] * y[:, None]
        self._sums[1:] += d.sum(axis=0), np.einsum("ij,ij->j", d, d), y @ d
        self._groups += len(y)
        self._y, self._yy = self._y + float(y.sum()), self._yy + float(y @ y)

    def add_spans(self, runs: int, run: Ints, first: Ints, last: Ints, width: int) -> None:
        """Take in runs whose x is 1 from column `first` up to `last` of each span, and otherwise 0.

        A run's spans must not overlap. This takes time for each span, not for each run and column.
        """
        rows = 1 if self._group == 1 else runs // self._group
        row = 0 if self._group == 1 else run // self._group
        counts = covering(row, first, last, (rows, width)).astype(float)
        if self._group > 1:
            self.add_groups(counts, np.full(rows, float(self._group)))
        else:
            self._widen(counts)
            self._sums[1:] += counts  # With the guess at 0 and x 0 or 1, the three sums are equal.
            self._groups, self._y, self._yy = self._groups + runs, self._y + runs, self._yy + runs

    def _widen(self, x: Floats) -> Floats:
        extra = x.shape[1] - self._sums.shape[1]
        if extra > 0:
            self._sums = np.pad(self._sums, ((0, 0), (0, extra)))
        return np.pad(x, ((0, 0), (0, -extra))) if extra < 0 else x

    @property
    def estimate(self) -> Estimate:
        """An element for each column; NaN where Σy is 0."""
        guess, d, dd, dy = self._sums
        with np.errstate(invalid="ignore", divide="ignore"):
            shift = d / self._y
            squares = np.maximum(dd - 2 * shift * dy + shift**2 * self._yy, 0)
            se = np.sqrt(squares * self._groups / (self._groups - 1)) / self._y
        # Rounding can leave a true 0 slightly below it.
        return Estimate(np.maximum(guess + shift, 0), se)


def covering(row: Ints | int, first: Ints, last: Ints, shape: tuple[int, int]) -> Ints:
    """How many spans cover each cell, where a span is the columns `first` up to `last` of a row."""
    rows, width = shape[0], shape[1] + 1
    steps = np.bincount(row * width + first, minlength=rows * width)
    steps -= np.bincount(row * width + last, minlength=rows * width)
    return steps.reshape(rows, width).cumsum(axis=1)[:, :-1]
