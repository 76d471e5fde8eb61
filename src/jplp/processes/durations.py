"""Random lengths of time, from any SciPy distribution of either of its two interfaces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.errors import InputError

Shape = int | tuple[int, ...]
Draw = Callable[[np.random.Generator, Shape], Floats]


@dataclass(frozen=True)
class Duration:
    """A distribution of times that are not negative.

    `hazard` is −log P(X > x) and `inverse_hazard` its inverse. They are None where the distribution
    has no density; the inverse is NaN where it cannot be worked out.
    """

    label: str
    draw: Draw
    hazard: Callable[[Floats], Floats] | None = None
    inverse_hazard: Callable[[Floats], Floats] | None = None


def is_distribution(thing: object) -> bool:
    """Whether `thing` draws as SciPy's distributions do."""
    return hasattr(thing, "cdf") and (hasattr(thing, "rvs") or hasattr(thing, "sample"))


def drawing_from(distribution: Any) -> Draw:
    """A function that draws from a SciPy distribution, whose parameters must be valid."""
    try:
        median = np.asarray(distribution.median(), dtype=float)
    except (TypeError, AttributeError):
        raise InputError(
            "Give a distribution of one variable with its parameters, such as "
            "scipy.stats.gamma(2, scale=5)."
        ) from None
    if median.ndim or np.isnan(median):
        raise InputError(f"{_label(distribution)} must have valid parameters, one number each.")
    if hasattr(distribution, "rvs"):
        return lambda rng, shape: np.asarray(distribution.rvs(size=shape, random_state=rng), float)
    return lambda rng, shape: np.asarray(distribution.sample(shape, rng=rng), float)


def from_scipy(distribution: Any) -> Duration:
    """A SciPy distribution as a duration."""
    draw, label = drawing_from(distribution), _label(distribution)
    negative = (
        float(distribution.cdf(-np.finfo(float).tiny)) if distribution.support()[0] < 0 else 0
    )
    if negative > 1e-12:
        raise InputError(
            f"{label} is negative with probability {negative:.2g}, and a time cannot be. Truncate "
            "it at 0, or choose another distribution."
        )
    classic = hasattr(distribution, "rvs")
    median = distribution.median()
    if not hasattr(distribution, "pdf") or (not classic and np.isinf(distribution.pdf(median))):
        return Duration(label, draw)
    log_survival = distribution.logsf if classic else distribution.logccdf
    below = distribution.ppf if classic else distribution.icdf
    above = distribution.isf if classic else distribution.iccdf

    def inverse_hazard(hazard: Floats) -> Floats:
        # Each tail is inverted from its own side, where its probability keeps its digits.
        times = np.full(hazard.shape, np.nan)
        early, late = hazard < 0.5, (hazard >= 0.5) & (hazard < 700)
        times[early] = below(-np.expm1(-hazard[early]))
        times[late] = above(np.exp(-hazard[late]))
        return np.where(np.isfinite(times), times, np.nan)

    return Duration(label, draw, lambda x: -np.asarray(log_survival(x)), inverse_hazard)


def _label(distribution: Any) -> str:
    if not hasattr(distribution, "dist"):
        text = str(distribution)
        return type(distribution).__name__ if text.startswith("<") else text
    named = [f"{name}={value}" for name, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join([*map(str, distribution.args), *named])})"
