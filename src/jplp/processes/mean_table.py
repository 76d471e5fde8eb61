"""A user's intensity or mean function, checked, integrated and inverted through a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.errors import InputError

Function = Callable[[Any], Any]
Mass = Callable[[Floats, Floats], Floats]

FIRST_CELLS = 4093  # A prime, so that the points do not fall in step with a cycle.
MAX_CELLS = 4_000_000
# Lobatto's five points see a jump anywhere in a cell. The outer two are moved in by a hair, since
# an intensity may be infinite at the very end of a window.
_POINTS = 0.5 + 0.5 * np.array([-1 + 1e-10, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1 - 1e-10])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def evaluate(function: Function, t: Floats, name: str) -> Floats:
    """`function` at every time in `t`, even if it takes only one time or returns a constant."""
    flat = t.ravel()
    with np.errstate(all="ignore"):
        try:
            values = function(flat.copy())
        except (TypeError, ValueError):
            values = [function(time) for time in flat.tolist()]
        if np.ndim(values) == 0:
            # It is a constant, or else it has summed over the times that it was given.
            seen = {function(time) for time in flat[:: max(1, len(flat) // 500)].tolist()}
            values = seen.pop() if len(seen) == 1 else [function(time) for time in flat.tolist()]
    if np.shape(values) not in ((), flat.shape) or np.asarray(values).dtype.kind not in "fiub":
        raise InputError(f"The {name} must return one real number for each time that it is given.")
    values = np.broadcast_to(np.asarray(values, dtype=float), flat.shape)
    bad = ~np.isfinite(values) | ((values < 0) & (name == "intensity"))
    if bad.any():
        rule = "finite and not negative" if name == "intensity" else "finite"
        raise InputError(
            f"The {name} is {values[bad][0]:g} at t = {flat[bad][0]:g}. It must be {rule} "
            "throughout the window."
        )
    return values.reshape(t.shape)


def mass_of_intensity(intensity: Function) -> Mass:
    """The expected events in each of many short cells, by quadrature."""

    def mass(left: Floats, right: Floats) -> Floats:
        points = left[:, None] + (right - left)[:, None] * _POINTS
        inner = np.nextafter(left, right)[:, None], np.nextafter(right, left)[:, None]
        values = evaluate(intensity, np.clip(points, *inner), "intensity")
        return np.asarray((right - left) * (values @ _WEIGHTS))

    return mass


def mass_of_mean(mean: Function) -> Mass:
    """The expected events in each of many cells, as the rise in the mean function."""

    def mass(left: Floats, right: Floats) -> Floats:
        before, after = evaluate(mean, np.stack([left, right]), "mean function")
        falls = after - before < -1e-11 * np.abs([before, after]).max(initial=0)
        if falls.any():
            raise InputError(
                f"The mean function falls between t = {left[falls][0]:g} and {right[falls][0]:g}. "
                "It counts the events expected so far, so it cannot. Is it an intensity?"
            )
        return np.asarray(after - before)

    return mass


@dataclass(frozen=True, eq=False)
class MeanTable:
    """The events expected from the start of a window to each of the times `t`."""

    t: Floats
    mean: Floats

    @property
    def total(self) -> float:
        """The events expected in the whole window."""
        return float(self.mean[-1])

    def time_at(self, amount: Floats) -> Floats:
        """The inverse of the mean function, for amounts above 0 and up to the total."""
        times = np.interp(amount, self.mean, self.t)
        return np.clip(times, np.nextafter(self.t[0], np.inf), self.t[-1])


def tabulate(mass: Mass, start: float, end: float, *, straight: bool = False) -> MeanTable:
    """The mean function from `start` to `end`.

    Cells are halved until their integrals settle. If `straight`, they are then halved until the
    mean function is straight in each, to 1e-8 of the total, and so ready for inversion.
    """
    table = _halve(mass, np.unique(np.linspace(start, end, FIRST_CELLS + 1)), None)
    return _halve(mass, table.t, 1e-8 * table.total) if straight else table


def _halve(mass: Mass, edges: Floats, bend: float | None) -> MeanTable:
    left, right = edges[:-1], edges[1:]
    whole = mass(left, right)
    ends: list[Floats] = [edges[:1]]
    masses: list[Floats] = [np.zeros(1)]
    settled, cells, doubt, where = 0.0, len(left), 0.0, 0.0
    while len(left):
        middle: Floats = left + (right - left) / 2
        first, second = mass(left, middle), mass(middle, right)
        if bend is None:
            error = np.abs(first + second - whole)
            done = error <= 1e-9 * np.minimum(np.abs(first), np.abs(second)) + 1e-12 * settled
        else:
            error = np.abs(first - second) / 2
            done = error <= bend
        # Floats run out where an intensity is infinite; what is left unsettled there is counted.
        stuck = ~done & (right - left <= np.maximum(8 * np.spacing(np.abs(middle)), 1e-280))
        if bend is None and stuck.any():
            doubt, where = doubt + (first + second)[stuck].sum(), middle[stuck][0]
        done |= stuck
        ends += [middle[done], right[done]]
        masses += [first[done], second[done]]
        settled += float((first + second)[done].sum())
        left, middle, right, first, second = (
            x[~done] for x in (left, middle, right, first, second)
        )
        left, right, whole = (
            np.append(left, middle),
            np.append(middle, right),
            np.append(first, second),
        )
        cells += len(first)
        if cells > MAX_CELLS:
            raise InputError("The function varies too fast to tabulate. Take a shorter window.")
    if not doubt <= 1e-6 * settled < np.inf:
        raise InputError(
            f"The intensity cannot be integrated near t = {where:g}, where it grows without bound. "
            "Keep the window away from there, or give the mean function."
        )
    t = np.concatenate(ends)
    order = np.argsort(t, kind="stable")
    return MeanTable(t[order], np.maximum.accumulate(np.cumsum(np.concatenate(masses)[order])))
