"""Checks of the plain arguments that the samplers and calculators take."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jplp._arrays import Floats, Ints
from jplp.errors import InputError

#: The level of every interval for which no other is asked.
LEVEL = 0.95


def number(value: Any, name: str) -> float:
    """`value` as a finite float. Text and booleans are not numbers."""
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not real or not abs(value) <= sys.float_info.max:
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """`value` as a finite float above 0."""
    if number(value, name) <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return float(value)


def tails(level: Any) -> list[float]:
    """The quantiles that bound a central interval."""
    if not 0 < number(level, "level") < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.9, not {level}.")
    return [round((1 - level) / 2, 15), round((1 + level) / 2, 15)]


def either(**names: Any) -> Any:
    """The value of an argument that has two names, or None if neither was given."""
    if len(given := [value for value in names.values() if value is not None]) > 1:
        raise InputError(f"{' and '.join(names)} are two names for one argument. Give one.")
    return given[0] if given else None


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """`value` as an int between `least` and `most`."""
    if number(value, name) % 1 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}.")
    if most is not None and value > most:
        raise InputError(f"{name} can be at most {most:,}, not {int(value):,}.")
    return int(value)


def finite(values: ArrayLike, name: str) -> Floats:
    """`values` as an array of finite floats."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a regular array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def counts(values: ArrayLike, name: str, least: int = 0) -> Ints:
    """`values` as an array of whole numbers of at least `least`."""
    array = finite(values, name)
    if np.any((array % 1 != 0) | (array < least) | (array > 2**53)):
        raise InputError(f"{name} must be whole numbers of at least {least}.")
    return array.astype(np.int64)


def together(**arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """The arrays broadcast to one shape."""
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The shapes of {shapes} do not match. For every pair, give one of them as a column."
        ) from None


def non_negative(values: ArrayLike, name: str = "t") -> Floats:
    """`values` as an array of finite floats, none below 0."""
    times = finite(values, name)
    if np.any(times < 0):
        raise InputError(f"{name} cannot be negative, as {times.min():g} is.")
    return times
