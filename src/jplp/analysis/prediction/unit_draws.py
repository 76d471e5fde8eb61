"""The parameters of one repairable unit, as a fit or a known process gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jplp._arrays import Floats
from jplp.analysis.prediction.experience import Experience
from jplp.errors import InputError, unknown
from jplp.inference.result import Fit, MleFit, setting_of
from jplp.processes.process import Process
from jplp.processes.recoveries import Recovery, recovery_named

Source = Process | Fit | MleFit


@dataclass(frozen=True, eq=False)
class UnitDraws:
    """Equally long arrays, with an element for each posterior draw or just one.

    `value` is κ or q. The unit's log θ is Normal(`log_theta`, `spread`): the spread is σ for a new
    unit of a model with unit effects, and otherwise 0.
    """

    recovery: Recovery
    beta: Floats
    value: Floats
    log_theta: Floats
    spread: Floats


def unit_draws(
    source: Source, unit: str | None = None, covariates: Mapping[str, Any] | None = None
) -> UnitDraws:
    """The parameters of a unit of the fit's data, or else of a new one, under these covariates."""
    if isinstance(source, Process):
        if unit is not None or covariates:
            raise InputError("unit and covariates go with a fit. A Process has its own theta.")
        recovery = _at_events(source.model, source.at, 'Give the Process at="events"')
        value = getattr(source, recovery.parameter) if recovery.parameter else 1.0
        return known_unit(recovery, source.beta, value, np.log(source.theta))
    if not isinstance(source, Fit | MleFit):
        raise InputError(f"Give a jplp.Process or a fit, not a {type(source).__name__}.")
    setting_of(source).require_plain("A repairable unit's law")
    recovery = _at_events(source.model.name, source.model.at, "Fit it with --at events")
    if unit is not None and str(unit) not in source.data.drivers:
        raise unknown("unit", unit, source.data.drivers)
    if isinstance(source, MleFit):
        return _at_estimate(source, recovery, dict(covariates or {}))
    beta = source.draws("beta")
    value = source.draws(recovery.parameter) if recovery.parameter else np.ones(len(beta))
    spread: Floats
    if unit is not None or source.model.pooled:
        log_theta, spread = source.log_theta(unit, covariates), np.zeros(len(beta))
    else:
        shift = source.log_theta(source.data.drivers[0], covariates) - source.draws("u")[:, 0]
        log_theta, spread = source.draws("mu") + shift, source.draws("sigma")
    return UnitDraws(recovery, beta, value, log_theta, spread)


def extrapolation(source: Source, covariates: Mapping[str, Any] | None, new: bool) -> list[str]:
    """A warning, if the covariates, or a `new` unit's early life, are beyond a fit's data."""
    if isinstance(source, Process):
        return []
    seen = Experience(setting_of(source))
    found = seen.of_new_unit() if new else []
    if covariates:
        found += seen.of_covariates(setting_of(source).coding.matrix(pd.DataFrame([covariates])))
    said = f"This unit is unlike the data, and rests on the model's form alone: {'; '.join(found)}."
    return [said] if found else []


def _at_events(model: str, at: str | None, remedy: str) -> Recovery:
    recovery = recovery_named(model)
    if recovery.parameter and at != "events":
        raise InputError(
            f"This {model} model recovers at {at}, but a repairable unit recovers at its events. "
            f"{remedy}, or use a schedule of rests."
        )
    return recovery


def _at_estimate(fit: MleFit, recovery: Recovery, covariates: dict[str, Any]) -> UnitDraws:
    estimate = fit.summary()["estimate"].to_dict() | fit.model.fixed
    coding = setting_of(fit).coding
    if covariates.keys() != set(coding.columns):
        needed = ", ".join(coding.columns) or "none"
        raise InputError(f"This fit needs a value for each of its covariates, no more: {needed}.")
    gamma = np.array([estimate[f"gamma[{name}]"] for name in coding.names])
    log_theta = estimate["mu"] + coding.matrix(pd.DataFrame([covariates]))[0] @ gamma
    return known_unit(recovery, estimate["beta"], estimate.get(recovery.parameter, 1.0), log_theta)


def known_unit(recovery: Recovery, beta: float, value: float, log_theta: float) -> UnitDraws:
    """Known parameters, as a single draw."""
    return UnitDraws(recovery, *np.array([[beta], [value], [log_theta], [0.0]]))
