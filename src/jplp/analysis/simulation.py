"""Simulating a model's events on a design, or on the schedule of the user's own data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, Seed
from jplp.analysis.effects import driving_times, ratios
from jplp.data.dataset import Data, contents
from jplp.errors import InputError, unknown
from jplp.models.design import Design, positive_poisson
from jplp.models.formulas.coding import Coding
from jplp.models.influences import Effects, Influences
from jplp.models.model import Model, changed
from jplp.models.parameters import Rates, Table
from jplp.models.parts.edges import TripEdges
from jplp.models.roster import Roster
from jplp.models.setting import Setting, settle
from jplp.models.simulation import SimulatedData, expected_events, with_new_events
from jplp.processes.arguments import finite, number, positive, whole
from jplp.processes.process import check_parameter
from jplp.processes.sampling import MAX_EVENTS

# The simulation study of Cai et al. (2021), which has no q.
STUDY = {"beta": 1.2, "kappa": 0.8, "q": 0.5, "mu": 0.2, "sigma": 0.5}
STUDY_GAMMA = {"x1": 1.0, "x2": 0.3, "x3": 0.2}
ROSTER_RATE = 0.07
Gamma = Mapping[str, float] | Sequence[float] | Floats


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
    parameters: Mapping[str, Any] | None = None,
    effects: Effects | None = None,
    rate: float | None = None,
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
    parameters : mapping, optional
        The model's other parameters by their names in a summary, such as `shift_sd`, `trend` or
        `trip_edges[first]`. Those that are left out do nothing.
    effects : list or mapping, optional
        Factors on the model's rate, of any form. Each is a name, perhaps with a size as in
        "bursts=0.2": `time_of_day`, `trip_edges`, `risky_start`, `late_fatigue`, `rest_length`,
        `bursts` or `shifts`. Or it is a formula, or a function of arrays, in `driving_time`,
        `until_rest`, the clock variables and the data's columns. One in `rest_length` gives the
        factor of each rest. A mapping gives sizes by name.
    rate : float, optional
        Set `mu` to give this mean number of events in a unit of driving time, before bursts. For
        a `Roster` without `mu` or `u` it is 0.07 an hour.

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
    setting = settle(model, schedule, _plain_coding(model, schedule))
    model = changed(setting.model, pooled=model.pooled)
    core = _parameters(model, {"beta": beta, "kappa": kappa, "q": q, "mu": mu, "sigma": sigma})
    slopes = _slopes(gamma, setting.coding.names)
    values = _values(setting.table, core | {"gamma": slopes}, parameters or {})
    influences = Influences.of(effects)
    if rate is None and mu is None and u is None and isinstance(design, Roster):
        rate = ROSTER_RATE
    if rate is not None:
        if not (mu is None and u is None and events is None and mean_events is None):
            raise InputError("rate sets mu. Leave out mu, u, events and mean_events, or rate.")
        values["mu"] = _mu_for(positive(rate, "rate"), setting, values, influences)
        core["mu"] = float(values["mu"][0])
    values["u"] = _driver_effects(u, core, schedule.drivers, rng)[None]
    counts = _counts(events, mean_events, contents(schedule).timeline.shifts, rng)
    rates = setting.table.rates(values)
    truth: dict[str, Any] = {"model": model.name, "at": model.at, **core}
    for stem, labels in (setting.table.labels | {"u": schedule.drivers}).items():
        own = values[stem][0].tolist()
        truth[stem] = own if labels is None else dict(zip(labels, own, strict=True))
    if influences:
        truth["added"] = [*(f"{k}={v:g}" for k, v in influences.sizes.items()), *influences.own]
    truth["effects"] = _true_effects(setting, rates, influences)
    return with_new_events(setting.frame, rates, rng, truth, method, counts, influences)


def _mu_for(
    rate: float, setting: Setting, values: Mapping[str, Floats], influences: Influences
) -> Floats:
    """The mu at which new drivers would have this many events in a unit of time, on average."""
    if setting.at != "rests":
        raise InputError("rate needs recoveries at rests, or the model plp. Give mu.")
    rates = setting.table.rates(values, len(setting.data.drivers))
    mean = expected_events(setting.frame, rates, influences) / setting.data.counts["exposure"]
    return np.asarray(values["mu"] + (np.log(mean / rate) + rates.spread**2 / 2) / rates.beta)


def _true_effects(setting: Setting, rates: Rates, influences: Influences) -> list[dict[str, Any]]:
    """Rows as `effects` gives them, less those that a factor in several variables leaves open."""
    found = {term: (list(x), log[0]) for term, (x, log) in ratios(setting, rates).items()}
    _, reference, unit = driving_times(setting)
    hours, day = unit * setting.clock.wall.hours, (np.arange(1440) + 0.5) / 60
    if not setting.clock.lacks("time_of_day"):
        found.setdefault("time_of_day", (list(np.arange(24.0)), np.zeros(24)))
    if size := influences.sizes.get("trip_edges"):
        edges, log = found.get("trip_edges", (TripEdges(setting.clock).curve().values, 0))
        found["trip_edges"] = (list(edges), log + np.log([size, size]))
    rows = []
    for term, (points, log) in found.items():
        if term in ("driving_time", "time_of_day", "rest_length"):
            at = np.array(points) * (hours if term == "driving_time" else 1)
            over = {"driving_time": [reference * hours], "time_of_day": day}.get(term, [])
            if (more := influences.log_ratios(term, np.append(at, over))) is None:
                continue
            log = log + more[: len(at)] - (more[len(at) :].mean() if len(over) else 0)
        for x, y in zip(points, log, strict=True):
            value = x if isinstance(x, str) else float(x)
            rows += [{"term": term, "value": value, "rate_ratio": math.exp(y)}] if y < 700 else []
    return rows


def _values(table: Table, core: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Floats]:
    """One set of values. A parameter that is given nowhere does nothing."""
    named = dict.fromkeys(table.place, 0.0)
    for key, given in (*core.items(), *more.items()):
        labels = table.labels.get(key)
        if key in more and (key in core or key not in (*named, *table.labels)) and not labels:
            others = [name for name in table.listed if name not in core]
            raise unknown("name in parameters", key, others)
        if labels is None:
            named[key] = number(given, key)
        else:
            each = given if np.ndim(given) or isinstance(given, Mapping) else [given] * len(labels)
            named |= zip(
                (f"{key}[{n}]" for n in labels), _one_each(each, labels, key, "label"), strict=True
            )
    for row in table.rows:
        value, positive = named[row.name], row.bounded and row.stem not in ("beta", "sigma")
        if row.held is not None and row.name not in more:
            named[row.name] = row.held
        elif positive and (value < 0 or (row.log and not value) or (row.stem == "q" and value > 1)):
            raise InputError(f"{row.name} cannot be {value:g}.")
    return table.by_stem({name: np.array([value]) for name, value in named.items()})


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
        elif name == "beta" and model.baseline != "power":
            if value != 1:
                raise InputError(f"The {model.baseline} baseline holds beta at 1. Leave it out.")
        elif model.fixed.get(name, value) != value:
            raise InputError(f"The model holds {name} at {model.fixed[name]:g}, not at {value}.")
        else:
            values[name] = check_parameter(model.name, name, value)
    return values


def _plain_coding(model: Model, schedule: Data) -> dict[str, Any]:
    """Plain numbers need no coding, and may be constant or collinear, which a fit would refuse."""
    numeric = contents(schedule).covariates.select_dtypes("number").columns
    plain = model.formula is None and all(name in numeric for name in model.covariates)
    return {"coding": Coding(model.covariates).to_dict()} if plain else {}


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
