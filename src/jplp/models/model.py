"""What is to be fitted or simulated: a kind of recovery, covariates, driver effects and priors."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.data.dataset import Data, contents
from jplp.errors import InputError, unknown
from jplp.models.distributions import Prior
from jplp.models.formulas.coding import Coding, check_formula, learn_coding
from jplp.models.priors import MEANINGS, UNIT_FREE, JointPrior, PriorsLike, choose_priors, split_key
from jplp.models.scales import Scales
from jplp.processes.process import check_parameter
from jplp.processes.recoveries import Recovery, check_timing, recovery_named


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A model of recurrent events. Print it to see its formula and priors.

    Parameters
    ----------
    name : "plp", "jplp", "kijima1" or "kijima2"
        What a recovery does.
    at : "rests" or "events", optional
        When recoveries happen. The default is rests for trips, and events for unit histories.
    covariates : list of str
        Columns of the data that enter log θ.
    formula : str, optional
        In place of `covariates`, a formula such as `"wind * C(road) + log(load)"`.
    pooled : bool
        Leave out driver effects. Data with one driver are always pooled.
    priors : "default", "published", the path of a TOML file, or a mapping
        A file or mapping changes single priors, as in `{"kappa": "uniform(0, 2)"}`, of the set
        named by its key `base` (the default set when absent).
    fixed : mapping, optional
        Values at which to hold `beta`, `kappa` or `q`.

    Examples
    --------
    >>> Model("kijima1", at="events", pooled=True, fixed={"beta": 2}).parameters
    ('q', 'mu')
    """

    name: str
    at: str | None
    covariates: tuple[str, ...]
    formula: str | None
    pooled: bool
    fixed: dict[str, float]
    _priors: dict[str, Prior]

    def __init__(
        self,
        name: str = "jplp",
        *,
        at: str | None = None,
        covariates: Sequence[str] = (),
        formula: str | None = None,
        pooled: bool = False,
        priors: PriorsLike = "default",
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        holdable = [key for key in ("beta", recovery_named(name).parameter) if key]
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        if len(set(names)) < len(names):
            raise InputError(f"A covariate is listed twice in {', '.join(names)}. List each once.")
        if formula is not None:
            if names:
                raise InputError("Give covariates or a formula, not both.")
            check_formula(formula)
        held = dict(fixed or {})
        for key, value in held.items():
            if key not in holdable:
                raise unknown(f"parameter of {name} to hold fixed", key, holdable)
            held[key] = check_parameter(name, key, value)
        vars(self).update(
            name=name,
            at=at if at is None else check_timing(at),
            covariates=names,
            formula=formula,
            pooled=bool(pooled),
            fixed=held,
            _priors=choose_priors(priors),
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The free population parameters, apart from the covariates' `gamma`."""
        names = ("beta", recovery_of(self).parameter, "mu", None if self.pooled else "sigma")
        return tuple(name for name in names if name and name not in self.fixed)

    @property
    def priors(self) -> dict[str, str]:
        """The priors that this model uses, in the form that the argument `priors` takes."""
        used = [*self.parameters, *(["gamma"] if self.covariates or self.formula else [])]
        return {
            key: str(prior)
            for name in used
            for key, prior in self._priors.items()
            if split_key(key)[0] in (name, UNIT_FREE.get(name))
        }

    def to_dict(self) -> dict[str, Any]:
        """The model as plain values: `Model(**model.to_dict())` is the same model."""
        return {
            "name": self.name,
            "at": self.at,
            "covariates": list(self.covariates),
            "formula": self.formula,
            "pooled": self.pooled,
            "priors": self.priors,
            "fixed": dict(self.fixed),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.at, self.covariates, self.formula, self.pooled))

    def __repr__(self) -> str:
        recovery = recovery_of(self)
        when = self.at or "rests (trips) or events (unit histories)"
        terms = [f"gamma[{name}] {name}" for name in self.covariates]
        terms += [f"gamma . ({self.formula})"] if self.formula else []
        scale = " + ".join(["mu" if self.pooled else "u[driver]", *terms])
        lines = [
            f"{self.name}: {recovery.title}"
            + (f", with recoveries at {when}" if recovery.parameter else ""),
            f"  intensity = {recovery.formula}",
            f"  log theta = {scale}" + ("" if self.pooled else ",  u ~ normal(mu, sigma)"),
            *(f"  {name} = {value:g} (fixed)" for name, value in self.fixed.items()),
            "Priors:",
        ]
        for key, prior in self.priors.items():
            meaning = MEANINGS.get(split_key(key)[0])
            lines.append(f"  {key} ~ {prior}" + (f"  [{meaning}]" if meaning else ""))
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class Setting:
    """A model on a data set: `at` and `pooled` settled, covariates coded as `x`, priors matched."""

    model: Model
    data: Data
    coding: Coding
    x: Floats
    prior: JointPrior

    @property
    def recovery(self) -> Recovery:
        """What a recovery does."""
        return recovery_of(self.model)

    @property
    def at(self) -> str:
        """When recoveries happen. The PLP has none, and is cheapest to cut at rests."""
        return str(self.model.at) if self.recovery.parameter else "rests"

    @cached_property
    def one_sided(self) -> tuple[str, ...]:
        """The coded covariates at whose lowest or highest value every event happened, and the
        levels of a category whose reference level has no events.

        The likelihood then has no peak: it levels off as the rate elsewhere goes to 0.
        """
        line = contents(self.data).timeline
        at_events = self.x[line.event_row[line.observed[line.event_row]]]
        found = []
        for name, column, values in zip(self.coding.names, self.x.T, at_events.T, strict=True):
            if len(values) and np.ptp(values) == 0:
                seen = column[line.observed]
                found += [name] if values[0] in (seen.min(), seen.max()) else []
        for members in self.coding.categories():
            # The reference level has no column, and every other level is measured against it.
            if len(at_events) and at_events[:, members].any(axis=1).all():
                found += [self.coding.names[j] for j in members]
        return tuple(dict.fromkeys(found))


def priors_of(model: Model) -> dict[str, Prior]:
    """Every prior that the model was given, with those that it does not use."""
    return model._priors  # noqa: SLF001


def recovery_of(model: Model) -> Recovery:
    """What a recovery does in this model."""
    return recovery_named(model.name)


def default_timing(data: Data) -> str:
    """When recoveries happen unless a model says otherwise."""
    return "events" if data.layout == "units" else "rests"


def settle(model: Model, data: Data, coding: Coding | None = None) -> Setting:
    """Put a model on a data set, with the `coding` of an earlier fit or one learnt here."""
    if not isinstance(model, Model):
        raise InputError(f'Expected a jplp.Model such as jplp.Model("jplp"), not {model!r:.60}.')
    if not isinstance(data, Data):
        raise InputError(f"Expected data from jplp.read, not a {type(data).__name__}.")
    settled = copy(model)
    vars(settled).update(
        at=model.at or default_timing(data), pooled=model.pooled or len(data.drivers) == 1
    )
    coding = coding or learn_coding(data, model.covariates, model.formula)
    x = coding.of(data)
    scales = Scales.of(contents(data).timeline, x)
    prior = JointPrior.of(priors_of(model), settled.parameters, model.fixed, coding.names, scales)
    return Setting(settled, data, coding, x, prior)
