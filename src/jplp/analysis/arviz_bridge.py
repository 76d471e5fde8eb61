"""The only module that imports ArviZ, and only when called, since that takes a second or more.

It uses arviz-stats and arviz-plots, which exist for every supported Python; `arviz` itself is a
different library on 3.11.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jplp._arrays import Floats

# The powers of Kallioinen et al. (2024), whose ratio to 1 is the same on either side.
_POWERS = (1 / 1.01, 1.01)


def _stats() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def power_scaling(draws: Sequence[Floats], log_density: Floats) -> Floats:
    """How fast each parameter's posterior moves when a density is raised to a power near 1."""
    if np.ptp(log_density) == 0:
        return np.zeros(len(draws))
    # Powers this close to 1 give nearly equal weights, which need no smoothing.
    logs = [(power - 1) * log_density for power in _POWERS]
    weights = [np.exp(each - each.max()) for each in logs]
    sense = _stats().power_scale_sense
    return np.array([sense(x[None], *(w[None] for w in weights), *_POWERS) for x in draws])
