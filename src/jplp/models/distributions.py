"""The distributions that a prior can have."""

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.errors import InputError, unknown


@dataclass(frozen=True)
class Family:
    """`code` is the family's number in `stan/fast/functions/priors.stan`.

    `kernel` is the log density up to a constant, as there; `scipy` names the same distribution
    in `scipy.stats`, with its arguments.
    """

    code: int
    arguments: tuple[str, ...]
    support: tuple[float, float]
    kernel: Callable[..., Any]
    scipy: Callable[..., tuple[Any, ...]]


_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
FAMILIES = {
    "uniform": Family(
        1, ("lower", "upper"), _REAL,
        lambda x, lower, upper: np.zeros_like(x),
        lambda lower, upper: ("uniform", lower, upper - lower),
    ),
    "normal": Family(
        2, ("mean", "sd"), _REAL,
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda mean, sd: ("norm", mean, sd),
    ),
    "student_t": Family(
        3, ("df", "location", "scale"), _REAL,
        lambda x, df, at, scale: -0.5 * (df + 1) * np.log1p(((x - at) / scale) ** 2 / df),
        lambda df, at, scale: ("t", df, at, scale),
    ),
    "lognormal": Family(
        4, ("meanlog", "sdlog"), _POSITIVE,
        lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
        lambda mean, sd: ("lognorm", sd, 0, math.exp(mean)),
    ),
    "gamma": Family(
        5, ("shape", "rate"), _POSITIVE,
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        lambda shape, rate: ("gamma", shape, 0, 1 / rate),
    ),
    "exponential": Family(
        6, ("rate",), _POSITIVE,
        lambda x, rate: -rate * x,
        lambda rate: ("expon", 0, 1 / rate),
    ),
    "beta": Family(
        7, ("a", "b"), (0.0, 1.0),
        lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
        lambda a, b: ("beta", a, b),
    ),
}  # fmt: skip
_ANY_SIGN = ("lower", "upper", "mean", "meanlog", "location")
_EXAMPLE = 'Write it like "normal(0, 1)", "gamma(shape=2, rate=2)" or "normal(1, 0.5, lower=0.2)".'


@dataclass(frozen=True)
class Prior:
    """A distribution, truncated to the interval from `lower` to `upper`."""

    family: str
    arguments: tuple[float, ...]
    lower: float
    upper: float

    def __str__(self) -> str:
        parts = [_shortest(value) for value in self.arguments]
        natural = self.arguments if self.family == "uniform" else FAMILIES[self.family].support
        for name, bound, usual in zip(("lower", "upper"), self.bounds, natural, strict=True):
            if bound != usual:
                parts.append(f"{name}={_shortest(bound)}")
        return f"{self.family}({', '.join(parts)})"

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        return self.lower, self.upper

    def within(self, lower: float, upper: float) -> "Prior":
        """This prior, cut down to the values that a parameter can take."""
        bounds = max(self.lower, lower), min(self.upper, upper)
        if not bounds[0] < bounds[1]:
            raise InputError(f"{self} has no mass between {lower:g} and {upper:g}.")
        arguments = bounds if self.family == "uniform" else self.arguments
        return replace(self, arguments=arguments, lower=bounds[0], upper=bounds[1])

    def kernel(self, x: Floats) -> Floats:
        """The log density, up to a constant, at values inside the support."""
        return np.asarray(FAMILIES[self.family].kernel(x, *self.arguments))

    def quantile(self, p: Any) -> Floats:
        """The inverse of the distribution function."""
        (name, *arguments), p = FAMILIES[self.family].scipy(*self.arguments), np.asarray(p)
        if name in ("uniform", "norm", "lognorm", "expon") and "=" not in str(self):
            # The usual priors, untruncated, do without scipy.stats, which is slow to import.
            from scipy.special import ndtri

            with np.errstate(divide="ignore"):
                x = p if name == "uniform" else -np.log1p(-p) if name == "expon" else ndtri(p)
            x = np.exp(arguments[0] * x) if name == "lognorm" else x
            return np.asarray(x * arguments[-1] + arguments[-2])
        from scipy import stats

        whole = getattr(stats, name)
        if whole.cdf(self.lower, *arguments) > 0.5:  # the upper tail is precise only from above
            above, beyond = whole.sf(self.bounds, *arguments)
            return np.asarray(whole.isf(above + np.asarray(p) * (beyond - above), *arguments))
        below, under = whole.cdf(self.bounds, *arguments)
        return np.asarray(whole.ppf(below + np.asarray(p) * (under - below), *arguments))


def parse_prior(written: object) -> Prior:
    """A prior from text like "gamma(2, 2)", or a table like {dist: "gamma", shape: 2, rate: 2}."""
    if isinstance(written, Prior):
        return written
    positional: list[Any] = []
    if isinstance(written, Mapping) and "dist" in written:
        named = dict(written)
        name = str(named.pop("dist"))
    else:
        name, positional, named = _parse_call(written)
    name = name.lower()
    if name not in FAMILIES:
        raise unknown("distribution", name, FAMILIES)
    family = FAMILIES[name]
    given = dict(zip(family.arguments, positional, strict=False))
    if (
        len(positional) > len(family.arguments)
        or given.keys() & named.keys()
        or not {*family.arguments} <= {*given, *named} <= {*family.arguments, "lower", "upper"}
    ):
        raise InputError(f"{name} takes {' and '.join(family.arguments)}, once each. {_EXAMPLE}")
    given |= named
    for key, value in given.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"The {key} of {name} must be a finite number, not {value!r}.")
        if key not in _ANY_SIGN and value <= 0:
            raise InputError(f"The {key} of {name} must be positive, not {value}.")
    lower, upper = float(given.get("lower", -math.inf)), float(given.get("upper", math.inf))
    if not lower < upper:
        raise InputError(f"lower ({lower:g}) must be less than upper ({upper:g}).")
    arguments = tuple(float(given[key]) for key in family.arguments)
    return Prior(name, arguments, *family.support).within(lower, upper)


def _parse_call(written: object) -> tuple[str, list[Any], dict[str, Any]]:
    """The parts of `name(1, b=2)`. The text is parsed, never run."""
    try:
        call = ast.parse(str(written).strip()[:200], mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
            return call.func.id, [ast.literal_eval(part) for part in call.args], named
    except (SyntaxError, ValueError, TypeError):
        pass
    raise InputError(f"{written!r} is not a distribution. {_EXAMPLE}")


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")
