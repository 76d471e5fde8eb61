"""Newton's method for functions that are cheap to evaluate at many points at once.

SciPy's optimisers ask for one point at a time. Here all the finite differences of all the starts
are one call, which on small data is many times faster, and the curvature comes with the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jplp._arrays import Bools, Floats

#: A function from rows of coordinates to values, with −inf where it is undefined.
Objective = Callable[[Floats], Floats]
#: The step of the finite differences.
STEP = 4e-4
_MOST_ITERATIONS = 80
# No coordinate moves farther than this at once, and no curvature counts as less than that.
_LONGEST_MOVE, _LEAST_CURVATURE = 3.0, 1e-3
# The line search tries these fractions of Newton's step.
_FRACTIONS = np.array([1.0, 0.5, 0.2, 0.05, 0.005])


class Taylor(NamedTuple):
    """A function's value, gradient and Hessian, with a first axis for several points."""

    value: Floats
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class Maxima:
    """For each start: where it ended, the value, and minus the Hessian in the free coordinates."""

    at: Floats
    value: Floats
    curvature: Floats
    converged: Bools


def derivatives(f: Objective, at: Floats, free: list[int]) -> Taylor:
    """Central differences in the coordinates `free`, at each row of `at`."""
    n = len(free)
    axes = STEP * np.eye(at.shape[1])[free]
    i, j = np.triu_indices(n, 1)
    moves = np.vstack([axes, axes[i] + axes[j]])
    stencil = np.vstack([np.zeros(at.shape[1]), moves, -moves])
    values = f((at[:, None] + stencil).reshape(-1, at.shape[1])).reshape(len(at), -1)
    with np.errstate(invalid="ignore"):
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        second = (up + down) / STEP**2  # Along each axis, and then along each diagonal.
        hessian = second[:, :n, None] * np.eye(n)
        hessian[:, i, j] = hessian[:, j, i] = (second[:, n:] - second[:, i] - second[:, j]) / 2
        return Taylor(values[:, 0], (up - down)[:, :n] / (2 * STEP), hessian)


def maximise(
    f: Objective,
    starts: Floats,
    free: list[int] | None = None,
    tolerance: float = 1e-3,
    local: Callable[[Floats], Objective] | None = None,
) -> Maxima:
    """Climb from each row of `starts` in the coordinates `free`, until the gain that Newton's step
    predicts is under `tolerance`.

    The Hessian's eigenvalues are taken by their size, so that the step goes uphill even away from a
    maximum (Nocedal and Wright 2006, Numerical Optimization, section 3.4). `local`, given a row,
    returns a cheaper function with the same first two derivatives there.
    """
    at = starts.astype(float)
    free = list(range(at.shape[1])) if free is None else free
    value, converged = np.full(len(at), -np.inf), np.zeros(len(at), dtype=bool)
    curvature = np.tile(np.eye(len(free)), (len(at), 1, 1))
    active = np.arange(len(at))
    for _ in range(_MOST_ITERATIONS):
        tasks = [(local(row), row[None]) for row in at[active]] if local else [(f, at[active])]
        expansions = [derivatives(g, rows, free) for g, rows in tasks]
        value[active], gradient, hessian = map(np.concatenate, zip(*expansions, strict=True))
        usable = np.isfinite(hessian).all(axis=(1, 2))
        active, gradient = active[usable], gradient[usable]
        curvature[active] = -hessian[usable]
        sizes, axes = np.linalg.eigh(curvature[active])
        along = np.einsum("bij,bi->bj", axes, gradient)
        step = np.einsum("bij,bj->bi", axes, along / np.maximum(np.abs(sizes), _LEAST_CURVATURE))
        done = np.einsum("bi,bi->b", step, gradient) / 2 < tolerance
        converged[active[done]] = (sizes[done] > 0).all(axis=1)
        active, step = active[~done], step[~done]
        if not len(active):
            break
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_MOVE)
        trials = np.repeat(at[active, None], len(_FRACTIONS), axis=1)
        trials[:, :, free] += _FRACTIONS[:, None] * step[:, None]
        values: Floats = np.full(trials.shape[:2], -np.inf)
        if local:  # Values are dear, and the full step is usually good.
            values[:, 0] = f(trials[:, 0])
        if not np.all(values[:, 0] > value[active]):
            values = f(trials.reshape(-1, at.shape[1])).reshape(len(active), -1)
        best, better = values.argmax(axis=1), values.max(axis=1) > value[active]
        active = active[better]
        at[active], value[active] = trials[better, best[better]], values.max(axis=1)[better]
        if not len(active):
            break
    return Maxima(at, value, curvature, converged)
