"""The priors of a model: the two ready-made sets, and the user's changes to them."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp._toml import read_toml
from jplp.errors import InputError, unknown
from jplp.models.distributions import Prior, parse_prior
from jplp.models.scales import Scales

PriorsLike = str | os.PathLike[str] | Mapping[str, Any]

SETS = {
    "default": {
        "beta": "lognormal(0, 0.75)",
        "kappa": "uniform(0, 1)",
        "q": "uniform(0, 1)",
        "log_events": "normal(0, 10)",
        "spread": "exponential(1)",
        "log_rate_ratio": "normal(0, 2)",
    },
    # Cai et al. (2021), Journal of Quality Technology, who have no q.
    "published": {
        "beta": "gamma(1, 1)",
        "kappa": "uniform(0, 1)",
        "q": "uniform(0, 1)",
        "mu": "normal(0, 10)",
        "sigma": "gamma(1, 1)",
        "gamma": "normal(0, 10)",
    },
}
# A parameter of log θ has its prior either itself, or through its unit-free twin.
UNIT_FREE = {"mu": "log_events", "sigma": "spread", "gamma": "log_rate_ratio"}
MEANINGS = {
    "mu": "mu at the covariates' means",
    "log_events": "beta (log mean shift length - mu at the covariates' means)",
    "spread": "beta sigma",
    "log_rate_ratio": "-beta gamma sd(covariate), or its step if it has two values",
}
_TWIN = UNIT_FREE | {free: name for name, free in UNIT_FREE.items()}
_SUPPORT = {"q": (0.0, 1.0)} | dict.fromkeys(("beta", "kappa", "sigma", "spread"), (0.0, math.inf))
_KEYS = ("beta", "kappa", "q", *_TWIN)


def split_key(key: str) -> tuple[str, str]:
    """("gamma", "[wind]") for "gamma[wind]"."""
    stem, bracket, rest = key.partition("[")
    return stem, bracket + rest


def choose_priors(choice: PriorsLike) -> dict[str, Prior]:
    """Every prior by name, from a set's name, a TOML file, or a mapping of changes to a set."""
    if isinstance(choice, Mapping):
        changes, source = dict(choice), ""
    elif isinstance(choice, str) and choice in SETS:
        changes, source = {"base": choice}, ""
    else:
        changes, source = _read_toml(choice), f"{choice}: "
    base = changes.pop("base", "default")
    try:
        if not isinstance(base, str) or base not in SETS:
            raise unknown("base set of priors", base, SETS)
        chosen = {key: _checked(key, written) for key, written in SETS[base].items()}
        for key, written in changes.items():
            stem, which = split_key(str(key))
            twin = _TWIN.get(stem, "") + which
            if twin in changes:
                raise InputError(f"{key} and {twin} are two forms of one prior. Keep one.")
            chosen.pop(twin, None)
            chosen[key] = _checked(str(key), written)
    except InputError as error:
        raise InputError(f"{source}{error}") from None
    return chosen


def _read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(
            f"The priors {str(path)!r} are neither a set ({', '.join(SETS)}) nor a TOML file."
        )
    return read_toml(path, 'kappa = "uniform(0, 2)"')


def _checked(key: str, written: object) -> Prior:
    stem, which = split_key(key)
    if stem not in _KEYS or (which and (stem not in ("gamma", "log_rate_ratio") or key[-1] != "]")):
        raise unknown("prior", key, (*_KEYS, "gamma[NAME]", "log_rate_ratio[NAME]"))
    try:
        prior = parse_prior(written)
        if stem in _SUPPORT:
            return prior.within(*_SUPPORT[stem])
        if np.isfinite(prior.bounds).any():
            raise InputError(f"{prior} has a bound. Use normal or student_t, without bounds.")
    except InputError as error:
        raise InputError(f"The prior of {key}: {error}") from None
    return prior


@dataclass(frozen=True)
class Term:
    """The prior of one free parameter, which is stated on its `unit_free` twin or on itself."""

    prior: Prior
    unit_free: bool = False


@dataclass(frozen=True, eq=False)
class JointPrior:
    """The prior of a model on one data set.

    `terms` holds the free ones among beta, kappa or q, mu and sigma; `slopes` has a term for each
    coded covariate; `fixed` holds the values of the others. Parameters are passed around as a
    dictionary of arrays with a row a draw, in which `gamma` has a column for each covariate.
    """

    terms: dict[str, Term]
    slopes: tuple[Term, ...]
    fixed: dict[str, float]
    scales: Scales

    @classmethod
    def of(
        cls,
        priors: Mapping[str, Prior],
        free: Sequence[str],
        fixed: Mapping[str, float],
        covariates: Sequence[str],
        scales: Scales,
    ) -> "JointPrior":
        """Match priors by name to the `free` parameters and to the coded covariates."""
        for key in priors:
            name = split_key(key)[1][1:-1]
            if "[" in key and name not in covariates:
                raise unknown(f"covariate in the prior {key}:", name, covariates)

        def term(name: str, which: str = "") -> Term:
            keys = [stem + end for end in (which, "") for stem in (name, UNIT_FREE.get(name, name))]
            key = next(key for key in keys if key in priors)
            return Term(priors[key], split_key(key)[0] != name)

        slopes = tuple(term("gamma", f"[{name}]") for name in covariates)
        return cls({name: term(name) for name in free}, slopes, dict(fixed), scales)

    def draw(self, size: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Parameters from the prior, with mu and gamma for the covariates as the user gave them."""
        drawn = {name: np.full(size, value) for name, value in self.fixed.items()}
        drawn |= {name: term.prior.quantile(rng.random(size)) for name, term in self.terms.items()}
        beta = drawn["beta"]
        drawn["gamma"] = np.empty((size, len(self.slopes)))
        for j, term in enumerate(self.slopes):
            value = term.prior.quantile(rng.random(size))
            drawn["gamma"][:, j] = (
                -value / (beta * self.scales.step[j]) if term.unit_free else value
            )
        if self.terms["mu"].unit_free:
            drawn["mu"] = math.log(self.scales.time) - drawn["mu"] / beta
        drawn["mu"] = drawn["mu"] - drawn["gamma"] @ self.scales.centre
        if "sigma" in self.terms and self.terms["sigma"].unit_free:
            drawn["sigma"] = drawn["sigma"] / beta
        return drawn

    def log_density(self, parameters: Mapping[str, Floats]) -> Floats:
        """The log density of beta, kappa or q, mu, sigma and gamma, up to a constant."""
        beta, gamma = parameters["beta"], parameters["gamma"]
        at_means = parameters["mu"] + gamma @ self.scales.centre
        total = np.zeros(len(beta))
        for name, term in self.terms.items():
            value = at_means if name == "mu" else parameters[name]
            if term.unit_free:
                value = beta * (math.log(self.scales.time) - value if name == "mu" else value)
                total += np.log(beta)
            total += term.prior.kernel(value)
        for term, value, step in zip(self.slopes, gamma.T, self.scales.step, strict=True):
            if term.unit_free:
                value = -beta * step * value
                total += np.log(beta * step)
            total += term.prior.kernel(value)
        return total
