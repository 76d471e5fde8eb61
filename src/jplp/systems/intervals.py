"""The interval that a posterior gives a mean over runs, with the noise of the runs taken out."""

import numpy as np
from scipy import special

from jplp._arrays import Floats, Ints

_ENDS = np.array([[0.025], [0.975]])
_MOST_NUMBERS = 4_000_000


class Intervals:
    """For each column of x, the 95% interval of E[x] / E[y] over the draws that groups share."""

    def __init__(self, group: int) -> None:
        self._group = group
        self._means: list[Floats] = []
        self._stored, self._noise = 0, np.zeros(1)

    def add(self, x: Floats | Ints, y: Floats | Ints | None = None) -> None:
        """Take in whole groups of runs, as `Average.add` does, until memory would be a concern."""
        if self._stored > _MOST_NUMBERS:
            return
        x = x.reshape(len(x) // self._group, self._group, -1)
        y = np.ones((*x.shape[:2], 1)) if y is None else y.reshape(len(x), -1, 1).astype(float)
        # A ratio that rests on one run cannot show its own noise.
        pairs = y.sum(axis=1) ** 2 - np.square(y).sum(axis=1)
        x, y, pairs = (each[np.count_nonzero(y, axis=(1, 2)) > 1] for each in (x, y, pairs))
        means = x.sum(axis=1) / y.sum(axis=1)
        self._noise = self._noise + (np.square(x - means[:, None] * y).sum(axis=1) / pairs).sum(0)
        self._means.append(means)
        self._stored += means.size

    def ends(self, share: bool = False) -> Floats:
        """A row of lower ends and one of upper ends; NaN with fewer than two groups.

        The variance of the groups' means, less their noise, is that of the parameters. It is never
        taken to be under its own standard error, so an interval that noise hides errs wide. Where
        there is little noise, the means give the shape too. The more there is, the more the shape
        is that of a gamma distribution, or for a `share` a beta distribution.
        """
        means = np.concatenate(self._means)
        if len(means) < 2:
            return np.full((2, means.shape[1]), np.nan)
        centre, total, noise = (
            means.mean(axis=0),
            means.var(axis=0, ddof=1),
            self._noise / len(means),
        )
        variance = np.maximum(total - noise, np.minimum(total, noise * np.sqrt(2 / len(means))))
        with np.errstate(all="ignore"):
            signal = variance / total
            seen = centre + (np.quantile(means, _ENDS[:, 0], axis=0) - centre) * np.sqrt(signal)
            if share:
                size = np.maximum(centre * (1 - centre) / variance - 1, 0.01)
                law = special.betaincinv(centre * size, (1 - centre) * size, _ENDS)
            else:
                law = special.gammaincinv(centre**2 / variance, _ENDS) * variance / centre
            ends = law + signal**2 * (seen - law)
        return np.where(total > (1e-9 * centre) ** 2, ends, centre)
