"""Estimates that carry their simulation error, and the few samplers that go with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from jplp._arrays import Floats, Seed
from jplp.errors import InputError
from jplp.processes.arguments import finite, number, positive, whole
from jplp.processes.mean_table import evaluate

MAX_DRAWS = 100_000_000


@dataclass(frozen=True)
class Estimate:
    """A number, or an array of them, with its simulation error.

    Attributes
    ----------
    value, se : float or ndarray
        The estimate and its standard error, which is 0 when nothing was simulated.
    method : "simulation", "numerical" or "exact"
    """

    value: Any
    se: Any
    method: str = "simulation"

    def __post_init__(self) -> None:
        for name in ("value", "se"):
            if np.ndim(getattr(self, name)) == 0:
                object.__setattr__(self, name, float(getattr(self, name)))

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The normal confidence interval. It needs some tens of hits to hold for a probability."""
        margin = _normal_quantile(confidence) * self.se
        return self.value - margin, self.value + margin


def mean(samples: ArrayLike) -> Estimate:
    """The mean of independent samples, which lie along the first axis.

    Examples
    --------
    >>> mean([1, 3])
    Estimate(value=2.0, se=1.0, method='simulation')
    """
    values = _samples(samples, "samples")
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(len(values)))


def probability(hits: ArrayLike) -> Estimate:
    """The share of independent trials, along the first axis, that are True.

    Examples
    --------
    >>> probability([True, False, False, True])
    Estimate(value=0.5, se=0.25, method='simulation')
    """
    values = _samples(hits, "hits")
    if np.any((values != 0) & (values != 1)):
        raise InputError("hits must be True or False. For other numbers, use `mean`.")
    share = values.mean(axis=0)
    return Estimate(share, np.sqrt(share * (1 - share) / len(values)))


def integrate(
    function: Callable[[Floats], ArrayLike],
    start: float,
    end: float,
    *,
    runs: int = 100_000,
    bound: float | None = None,
    seed: Seed = None,
) -> Estimate:
    """The integral of a function from `start` to `end`, from `runs` uniform points.

    Parameters
    ----------
    function : callable
        Takes a point, or an array of them, and returns the value at each.
    bound : float, optional
        Without it, the method is crude Monte Carlo: the mean height times the width. With it, the
        method is hit-or-miss under that ceiling, and the function must stay between 0 and `bound`.
    """
    width = number(end, "end") - number(start, "start")
    if width <= 0:
        raise InputError(f"end ({end}) must be after start ({start}).")
    rng = np.random.default_rng(seed)
    points = rng.uniform(start, end, whole(runs, "runs", 2, MAX_DRAWS))
    heights = evaluate(function, points, "function")
    if bound is None:
        return mean(width * heights)
    outside = (heights < 0) | (heights > positive(bound, "bound"))
    if outside.any():
        raise InputError(
            f"Hit-or-miss needs a function between 0 and the bound, {bound:g}, but it is "
            f"{heights[outside][0]:g} at {points[outside][0]:g}. Change the bound, or leave it out."
        )
    share = probability(bound * rng.random(len(points)) < heights)
    return Estimate(width * bound * share.value, width * bound * share.se)


def runs_needed(sd: float, margin: float, *, confidence: float = 0.95) -> int:
    """How many runs bring a mean within `margin` of the truth, with this confidence.

    `sd` is the standard deviation of one run: `sqrt(p (1 - p))` for a probability (0.5 at worst),
    that times the box's area for hit-or-miss, and `se * sqrt(runs)` after a pilot.

    Examples
    --------
    >>> runs_needed(0.5, 0.01)
    9604
    """
    if number(sd, "sd") < 0:
        raise InputError(f"sd cannot be negative, as {sd} is.")
    ratio = _normal_quantile(confidence) * sd / positive(margin, "margin")
    if not ratio < 1e150:
        raise InputError(f"No number of runs reaches a margin of {margin:g}. Widen it.")
    return max(1, math.ceil(ratio**2))


def correlated_normal(
    size: int, means: ArrayLike, sds: ArrayLike, correlations: ArrayLike, *, seed: Seed = None
) -> Floats:
    """`size` draws of k correlated normal variables, as an array of shape (size, k).

    Parameters
    ----------
    means, sds : array_like, shape (k,)
    correlations : array_like
        The k by k matrix, or its upper triangle row by row: (ρ12, ρ13, ρ23) for three variables.

    Examples
    --------
    >>> correlated_normal(5, [90, 48], [30, 10], [-0.8], seed=1).shape
    (5, 2)
    """
    centre, spread = np.atleast_1d(finite(means, "means"), finite(sds, "sds"))
    if centre.ndim != 1 or centre.shape != spread.shape or not len(centre):
        raise InputError("means and sds must be two lists with one number for each variable.")
    if np.any(spread < 0):
        raise InputError(f"sds cannot be negative, as {spread.min():g} is.")
    # The symmetric root is unique, so a seed gives the same draws on any linear algebra library,
    # and unlike Cholesky's it exists for a correlation of 1.
    values, vectors = np.linalg.eigh(_correlation_matrix(correlations, len(centre)))
    if values[0] < -1e-10:
        raise InputError(
            "These correlations contradict each other: no variables can have them all at once "
            "(the matrix is not positive semi-definite). Check their signs and their order."
        )
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    shape = (whole(size, "size", 0, MAX_DRAWS // len(centre)), len(centre))
    return centre + spread * (np.random.default_rng(seed).standard_normal(shape) @ root)


def _correlation_matrix(correlations: ArrayLike, k: int) -> Floats:
    given = finite(correlations, "correlations")
    pairs = np.triu_indices(k, 1)
    if given.ndim < 2 and given.size == len(pairs[0]):
        matrix: Floats = np.eye(k)
        matrix[pairs] = matrix[pairs[::-1]] = given
    elif given.shape == (k, k):
        matrix = given
    else:
        raise InputError(
            f"For {k} variables, correlations must be a {k} by {k} matrix or the "
            f"{len(pairs[0])} numbers of its upper triangle, not an array of shape {given.shape}."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError("A correlation matrix must be symmetric, with 1 along its diagonal.")
    if np.abs(matrix).max() > 1 + 1e-12:
        raise InputError("correlations must be between -1 and 1.")
    return matrix


def _samples(samples: ArrayLike, name: str) -> Floats:
    values = finite(samples, name)
    if values.ndim == 0 or len(values) < 2:
        raise InputError(f"A standard error needs at least two {name}.")
    return values


def _normal_quantile(confidence: float) -> float:
    if not 0 < number(confidence, "confidence") < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}.")
    return float(ndtri((1 + confidence) / 2))
