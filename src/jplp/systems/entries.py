"""The small tables of a system's description: keys, distributions and recoveries."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jplp.errors import InputError, unknown
from jplp.processes.arguments import number, positive
from jplp.processes.durations import Draw, Duration, from_scipy, is_distribution
from jplp.processes.process import check_parameter
from jplp.processes.recoveries import Recovery, recovery_named

# For each distribution: its keys, and how to draw it. NumPy draws several times as fast as SciPy.
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], Callable[..., Draw]]] = {
    "weibull": (
        ("shape", "scale"),
        lambda shape, scale: lambda rng, n: scale * rng.standard_exponential(n) ** (1 / shape),
    ),
    "exponential": (("scale",), lambda scale: lambda rng, n: rng.exponential(scale, n)),
    "gamma": (("shape", "scale"), lambda shape, scale: lambda rng, n: rng.gamma(shape, scale, n)),
    "lognormal": (
        ("mu", "sigma"),
        lambda mu, sigma: lambda rng, n: np.exp(rng.normal(mu, sigma, n)),
    ),
    "fixed": (("value",), lambda value: lambda _, n: np.full(n, value)),
}


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Begin the message of any InputError with where it was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def table(written: Any, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """`written`, once it is a table with these keys and no others. A None counts as absent."""
    if not isinstance(written, Mapping):
        raise InputError(f"Expected a table with the keys {', '.join(required)}, not {written!r}.")
    for key in written:
        if key not in (*required, *optional):
            raise unknown("key", key, (*required, *optional))
    given = {key: value for key, value in written.items() if value is not None}
    for key in required:
        if key not in given:
            raise InputError(f"The key {key} is missing. Add it.")
    return given


def distribution(written: Any) -> tuple[str, dict[str, float]]:
    """The name and the checked parameters of a distribution that is written as a table."""
    if not isinstance(written, Mapping):
        raise InputError(
            f'{written!r} is not a distribution. Write, say, {{ dist = "fixed", value = 5 }}.'
        )
    every = dict.fromkeys(key for keys, _ in _DISTRIBUTIONS.values() for key in keys)
    name = written.get("dist") or table(written, ["dist"], list(every))["dist"]
    if not isinstance(name, str) or name not in _DISTRIBUTIONS:
        raise unknown("distribution", name, _DISTRIBUTIONS)
    keys = _DISTRIBUTIONS[name][0]
    given = table(written, ["dist", *keys])
    values = {
        key: (number if key in ("mu", "value") else positive)(given[key], key) for key in keys
    }
    if values.get("value", 0) < 0:
        raise InputError(f"value is a time and cannot be negative, as {given['value']} is.")
    if abs(values.get("mu", 0)) > 230:
        raise InputError(
            f"mu = {given['mu']} is out of range. It is the mean of the time's logarithm."
        )
    return name, values


def duration(written: Any, *, with_hazard: bool = False) -> Duration:
    """A table or a SciPy distribution as a duration. A table gets its hazard only if asked."""
    if is_distribution(written):
        return from_scipy(written)
    name, values = distribution(written)
    label = f"{name}({', '.join(f'{key} {value:g}' for key, value in values.items())})"
    if with_hazard and name in ("gamma", "lognormal"):
        from scipy import stats

        if name == "gamma":
            frozen = stats.gamma(values["shape"], scale=values["scale"])
        else:
            frozen = stats.lognorm(values["sigma"], scale=np.exp(values["mu"]))
        return replace(from_scipy(frozen), label=label)
    return Duration(label, _DISTRIBUTIONS[name][1](**values))


def recovery(written: Any) -> tuple[Recovery, float]:
    """A row of the table of models, and its κ or q."""
    model = table(written, ["model"], ["kappa", "q"])["model"]
    row = recovery_named(str(model))
    if row.parameter is None:
        table(written, ["model"])
        return row, 1.0
    value = number(table(written, ["model", row.parameter])[row.parameter], row.parameter)
    return row, check_parameter(row.name, row.parameter, value)
