"""Simulating a model's events on a design, or on the schedule of the user's own data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, Seed
from jplp.data.dataset import Data, contents
from jplp.errors import InputError, unknown
from jplp.models.design import Design, positive_poisson
from jplp.models.formulas.coding import Coding, learn_coding
from jplp.models.model import Model, default_timing, recovery_of
from jplp.processes.arguments import finite, whole
from jplp.processes.process import check_parameter
from jplp.processes.sampling import MAX_EVENTS, draw_events

# The simulation study of Cai et al. (2021), which has no q.
STUDY = {"beta": 1.2, "kappa": 0.8, "q": 0.5, "mu": 0.2, "sigma": 0.5}
STUDY_GAMMA = {"x1": 1.0, "x2": 0.3, "x3": 0.2}
Gamma = Mapping[str, float] | Sequence[float] | Floats


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedData(Data):
    """Data that know the `truth`: the model, its parameters, and each driver's effect `u`."""

    truth: dict[str, Any] = field(default_factory=dict)


def simulate(
    model: Model | str = "jplp",
    design: Design | Data | None = None,
    *,
    beta: float | None = None,
    kappa: float | None = None,
    q: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    gamma: Gamma | None = None,
    u: ArrayLike | Mapping[str, float] | None = None,
    events: int | ArrayLike | None = None,
    mean_events: float | None = None,
    method: str = "auto",
    seed: Seed = None,
) -> SimulatedData:
    """Simulate events. The result is data that `fit` takes, with the values used in `.truth`.

    Parameters
    ----------
    model : Model or str
        A `Model` uses its own covariates. A model's name uses those named in `gamma`, or else all
        those of a `Design`.
    design : Design or Data, optional
        A design to draw a schedule from, or data whose schedule and covariates get new events.
    beta, kappa, q, mu, sigma : float, optional
        The defaults are the model's fixed values, then 1.2, 0.8, 0.5, 0.2 and 0.5.
    gamma : mapping or list, optional
        A coefficient for each covariate. For x1, x2 and x3 the defaults are 1, 0.3 and 0.2.
    u : list or mapping, optional
        Each driver's effect on log θ, in place of draws from Normal(mu, sigma).
    events, mean_events : optional
        End each shift at an event, not at a time: after `events` events (one number, or one a
        shift), or after a Poisson number with this mean, drawn given that it is at least 1.
    method : "auto", "inversion" or "order-statistics"
    seed : int, optional

    Examples
    --------
    >>> data = simulate("jplp", Design(drivers=5), kappa=0.7, seed=1)
    >>> data.counts["drivers"], data.truth["kappa"]
    (5, 0.7)
    """
    rng = np.random.default_rng(whole(seed, "seed", least=0) if isinstance(seed, int) else seed)
    design = Design() if design is None else design
    if not isinstance(design, Design | Data):
        raise InputError(f"design must be a jplp.Design or data, not a {type(design).__name__}.")
    schedule = design.schedule(rng) if isinstance(design, Design) else design
    if isinstance(model, str):
        designed = contents(schedule).covariates.columns if isinstance(design, Design) else ()
        model = Model(model, covariates=list(gamma if isinstance(gamma, Mapping) else designed))
    at = model.at or default_timing(schedule)
    truth = _parameters(model, {"beta": beta, "kappa": kappa, "q": q, "mu": mu, "sigma": sigma})

    coding = _coding(model, schedule)
    slopes = _slopes(gamma, coding.names)
    effects = _driver_effects(u, truth, schedule.drivers, rng)
    log_theta = effects[contents(schedule).row_driver] + coding.of(schedule) @ slopes

    recovery = recovery_of(model)
    counts = _counts(events, mean_events, contents(schedule).timeline.shifts, rng)
    timeline, rows = draw_events(
        contents(schedule).timeline,
        recovery.effect(truth.get(recovery.parameter or "", 1.0)),
        at,
        truth["beta"],
        log_theta,
        rng,
        method=method,
        counts=counts,
    )
    truncated = None if counts is None else np.ones(len(counts), dtype=bool)
    return SimulatedData(
        contents(schedule).on(timeline, rows, failure_truncated=truncated),
        schedule.layout,
        schedule.time_unit,
        schedule.excluded.iloc[:0],
        truth={"model": model.name, "at": at, **truth}
        | {"gamma": dict(zip(coding.names, slopes.tolist(), strict=True))}
        | {"u": dict(zip(schedule.drivers, effects.tolist(), strict=True))},
    )


def _parameters(model: Model, given: dict[str, float | None]) -> dict[str, float]:
    names = [*model.parameters, *model.fixed]
    values = {name: (STUDY | model.fixed)[name] for name in STUDY if name in names}
    for name, value in given.items():
        if value is None:
            continue
        if name == "sigma" and model.pooled:
            if value != 0:
                raise InputError("A pooled model has no sigma. Leave it out.")
        elif name in ("mu", "sigma"):
            if not np.isfinite(value) or (name == "sigma" and value < 0):
                sign = " and not negative" if name == "sigma" else ""
                raise InputError(f"{name} must be finite{sign}, not {value}.")
            values[name] = float(value)
        elif model.fixed.get(name, value) != value:
            raise InputError(f"The model holds {name} at {model.fixed[name]:g}, not at {value}.")
        else:
            values[name] = check_parameter(model.name, name, value)
    return values


def _coding(model: Model, schedule: Data) -> Coding:
    """Plain numbers need no coding, and may be constant or collinear, which a fit would refuse."""
    numeric = contents(schedule).covariates.select_dtypes("number").columns
    if model.formula is None and all(name in numeric for name in model.covariates):
        return Coding(model.covariates)
    return learn_coding(schedule, model.covariates, model.formula)


def _slopes(gamma: Gamma | None, names: tuple[str, ...]) -> Floats:
    if gamma is None:
        gamma = {name: STUDY_GAMMA[name] for name in names if name in STUDY_GAMMA}
    return _one_each(gamma, names, "gamma", "covariate")


def _driver_effects(
    u: Any, truth: dict[str, float], drivers: tuple[str, ...], rng: np.random.Generator
) -> Floats:
    if u is None:
        return rng.normal(truth["mu"], truth.get("sigma", 0.0), len(drivers))
    return _one_each(u, drivers, "u", "driver")


def _one_each(given: Any, names: tuple[str, ...], argument: str, what: str) -> Floats:
    """A finite number for each name, from a mapping or a list."""
    if isinstance(given, Mapping):
        for name in given.keys() - set(names):
            raise unknown(f"{what} in {argument}", name, names)
        given = [given[name] for name in names if name in given]
    values = np.atleast_1d(finite(given, argument))
    if values.shape != (len(names),):
        listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "") or "none"
        raise InputError(
            f"{argument} needs one finite number for each {what} ({listed}); it has {values.size}."
        )
    return values


def _counts(
    events: Any, mean_events: float | None, shifts: int, rng: np.random.Generator
) -> Ints | None:
    if mean_events is not None:
        if events is not None:
            raise InputError("Give events or mean_events, not both.")
        if not 0 < mean_events <= MAX_EVENTS:
            raise InputError(
                f"mean_events must be between 0 and {MAX_EVENTS:,}, not {mean_events}."
            )
        return positive_poisson(mean_events, rng, shifts)
    if events is None:
        return None
    counts = np.asarray(events)
    if counts.shape not in ((), (shifts,)) or counts.dtype.kind not in "iu" or np.any(counts < 1):
        raise InputError("events must be a whole number of at least 1, or one for each shift.")
    return np.broadcast_to(counts, shifts).astype(np.int64)
