"""Renewal quantities for known parameters or over a posterior. `jplp.renewal` describes them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Seed, run_ends
from jplp._progress import progress_bar
from jplp.analysis.parameters import fitted, is_steady, plausible, summarised
from jplp.analysis.prediction.unit_draws import (
    NO_PLANNED,
    Source,
    extrapolation,
    has_planned,
    unit_draws,
)
from jplp.data.dataset import contents
from jplp.errors import InputError, JplpWarning, unknown
from jplp.inference.result import Fit, MleFit, bound_model
from jplp.models.draws import Draws
from jplp.processes.arguments import counts, non_negative, together, whole
from jplp.processes.count_laws import PoissonLaw
from jplp.processes.histories import check_steps, event_times
from jplp.processes.montecarlo import Estimate
from jplp.processes.process import Process
from jplp.processes.recoveries import Effect
from jplp.processes.renewal_methods import Question, Unit
from jplp.processes.sampling import MAX_EVENTS

MAX_ELEMENTS = 10_000
# The draws that stand for a maximum's uncertainty, and those of a posterior whose answers are dear.
_PLAUSIBLE, _DEAR_DRAWS = 1024, 400
# The default runs of a simulation: for each posterior draw, and for known parameters.
_RUNS_A_DRAW, _RUNS = 2_000, 100_000
_METHODS = ("exact", "numerical", "simulation")
_UNSTEADY = (
    "The posterior mean is ruled by a few extreme draws, or is infinite: go by the interval. Just "
    "after a good repair, time_to_next says more than mtbf."
)


class _Which(TypedDict, total=False):
    unit: str | None
    covariates: Mapping[str, Any] | None
    draws: int | None
    seed: Seed


class _Options(_Which, total=False):
    method: str
    runs: int


@dataclass(frozen=True)
class PosteriorEstimate:
    """A quantity over a posterior.

    Attributes
    ----------
    value, lower, upper : float or ndarray
        Its posterior mean and central 95% interval. The mean of a probability is the predictive
        probability.
    se : float or ndarray
        The Monte Carlo error of `value`. It is the interval that shows the uncertainty.
    method : "exact", "numerical" or "simulation"
        How each draw was worked out; the least exact, if they differ.
    draws : ndarray
        The quantity for each posterior draw that was used, along the first axis.
    """

    value: Any
    lower: Any
    upper: Any
    se: Any
    method: str
    draws: Floats = field(repr=False)


@dataclass(frozen=True)
class MleEstimate(Estimate):
    """A quantity at the maximum of the likelihood, with its 95% confidence interval."""

    lower: Any = None
    upper: Any = None


Answer = Estimate | PosteriorEstimate


def expected_count(source: Source, t: ArrayLike, **options: Unpack[_Options]) -> Answer:
    """E[N(t)]: the expected number of events of a new unit by the time `t`.

    Examples
    --------
    >>> weibull = Process("kijima1", beta=2, theta=1, q=0, at="events")
    >>> round(expected_count(weibull, 10).value, 4)
    10.9204
    """
    return _answer("expected_count", source, 0, t, options)


def probability_exactly(
    source: Source, n: ArrayLike, t: ArrayLike, **options: Unpack[_Options]
) -> Answer:
    """P(N(t) = n): the chance that a new unit has just `n` events by the time `t`."""
    return _answer("exactly", source, n, t, options)


def probability_at_least(
    source: Source, n: ArrayLike, t: ArrayLike, **options: Unpack[_Options]
) -> Answer:
    """P(N(t) ≥ n): the chance that a new unit's n-th event comes by the time `t`."""
    return _answer("at_least", source, n, t, options)


def expected_time(source: Source, n: ArrayLike, **options: Unpack[_Options]) -> Answer:
    """The expected time of a new unit's n-th event, which is not the time when E[N] = n.

    Examples
    --------
    >>> round(expected_time(Process("plp", beta=2, theta=1), 4).value, 4)  # E[N(2)] = 4
    1.9386
    """
    return _answer("expected_time", source, counts(n, "n", 1), 0, options)


def mtbf(
    source: Source,
    t: ArrayLike | None = None,
    *,
    events: ArrayLike | None = None,
    **options: Unpack[_Which],
) -> Answer:
    """The current (instantaneous) MTBF: one over the intensity at `t`, given the events so far.

    An event at `t` itself counts as repaired. For a unit of a fit, `t` defaults to the end of its
    record and `events` to the events in it.

    Examples
    --------
    >>> round(mtbf(Process("plp", beta=0.5, theta=4), 100).value, 6)
    40.0
    """
    return _from_history(Unit.mtbf, source, t, events, options)


def time_to_next(
    source: Source,
    t: ArrayLike | None = None,
    *,
    events: ArrayLike | None = None,
    **options: Unpack[_Which],
) -> Answer:
    """The expected wait from `t` to the next event. The arguments are those of `mtbf`.

    Unlike `mtbf`, it allows for the change in intensity during the wait.
    """
    return _from_history(Unit.time_to_next, source, t, events, options)


def simulate(process: Process, *, events: int, runs: int = 1, seed: Seed = None) -> Floats:
    """The times of the first `events` events of `runs` new units, with a row a unit.

    Examples
    --------
    >>> process = Process("kijima2", beta=2, theta=100, q=0.5, at="events")
    >>> simulate(process, events=25, runs=1000, seed=1).shape
    (1000, 25)
    """
    if not isinstance(process, Process):
        raise InputError(f"Give a jplp.Process, not a {type(process).__name__}.")
    (unit,) = _units(process, {}, 1, np.random.default_rng(0))
    events = whole(events, "events")
    check_steps(events, 1)
    runs = whole(runs, f"With {events:,} events each, runs", most=2 * MAX_EVENTS // events)
    times = event_times(unit.effect, unit.beta, runs, events, np.random.default_rng(seed))
    times *= process.theta
    if not np.isfinite(times[:, -1]).all():
        raise InputError("An event time is too large for a number to hold. Ask for fewer events.")
    return times


def _answer(name: str, source: Source, n: ArrayLike, t: ArrayLike, options: _Options) -> Answer:
    _check_names(options, _Options)
    method = options.get("method", "auto")
    if method not in ("auto", "simulation"):
        raise unknown("method", method, ("auto", "simulation"))
    wanted, times = together(n=counts(n, "n"), t=non_negative(t))
    _check_size(wanted)
    question, posterior = Question(name, wanted.ravel(), times.ravel()), isinstance(source, Fit)
    runs = whole(options.get("runs", _RUNS_A_DRAW if posterior else _RUNS), "runs", 2)
    rng = np.random.default_rng(options.get("seed"))
    units = _units(source, options, None, rng)
    _warn(extrapolation(source, options.get("covariates"), new=True))
    if has_planned(source):
        _warn([NO_PLANNED])
    cheap = method == "auto" and all(isinstance(unit.law(), PoissonLaw) for unit in units)
    if not cheap:
        units = _units(source, options, _DEAR_DRAWS, rng)
    # All draws share their random numbers, so that noise does not widen the interval.
    seed = int(rng.integers(2**63))
    answers: dict[int, Estimate] = {}
    with progress_bar("Posterior draws", posterior) as show:
        for index, answer in _worked_out(question, units, method, runs, seed):
            answers[index] = answer
            if show:
                show(len(answers) / len(units))
    return _summarise(source, [answers[i] for i in range(len(units))], wanted.shape)


def _worked_out(
    question: Question, units: list[Unit], method: str, runs: int, seed: int
) -> Iterator[tuple[int, Estimate]]:
    """The index and answer of each unit that can be solved, and then of those to be simulated."""
    left, tolerance = [], 1e-4 if len(units) > 1 else 1e-6
    for index, unit in enumerate(units):
        if solved := method == "auto" and question.solve(unit, tolerance):
            yield index, solved
        else:
            left.append(index)
    for place, answer in question.simulate([units[i] for i in left], runs, seed):
        yield left[place], answer


def _from_history(
    quantity: Callable[[Unit, Floats, Floats, Effect], Floats],
    source: Source,
    t: ArrayLike | None,
    events: ArrayLike | None,
    options: _Which,
) -> Answer:
    _check_names(options, _Which)
    unit, record, draws = options.get("unit"), None, None
    if isinstance(source, Fit | MleFit):
        draws = plausible(source, _PLAUSIBLE) if isinstance(source, MleFit) else fitted(source)
        draws = draws.thinned(
            whole(len(draws) if (n := options.get("draws")) is None else n, "draws", 2)
        )
        if unit is None and len(source.data.drivers) == 1:
            unit = source.data.drivers[0]
        if events is None and unit is not None and str(unit) in source.data.drivers:
            end, *record = _record(source, str(unit), draws)
            t = end if t is None else t
    units = _units(source, options, None, np.random.default_rng(options.get("seed")), draws)
    if t is None:
        raise InputError("Say when: give the time t, or name a unit of a fit's data with `unit`.")
    times = non_negative(t)
    _check_size(times)
    if record is None:
        if events is None and any(np.any(x != 1) for unit in units for x in unit.effect):
            raise InputError(
                "In this model the intensity depends on the events so far. Give their times as "
                "`events` ([] for none), or name a unit of a fit's data with `unit`."
            )
        past = np.sort(non_negative([] if events is None else events, "events"), axis=None)
        if len(past) and len(units[0].shares) > 1:
            raise InputError(
                "This fit has several kinds of repair, and `events` does not say which followed "
                "each failure. Name a unit of the fit's data with `unit`, and leave out `events`."
            )
        effects = [each.effect if len(past) else Effect() for each in units]
        if has_planned(source):
            _warn(["The data have planned maintenance, and this unit is taken to have had none."])
    else:
        past, effects = record
    _warn(extrapolation(source, options.get("covariates"), new=False))
    values = [quantity(u, times.ravel(), past, e) for u, e in zip(units, effects, strict=True)]
    if isinstance(source, MleFit):
        value, *ends = summarised(source, np.reshape(values, (-1, *times.shape)))
        return MleEstimate(value, np.zeros(times.shape), "exact", *ends)
    if isinstance(source, Fit) and not all(map(is_steady, np.transpose(values))):
        _warn([_UNSTEADY])
    return _summarise(source, [Estimate(x, np.zeros(len(x)), "exact") for x in values], times.shape)


def _warn(sentences: list[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, JplpWarning, stacklevel=4)


def _record(fit: Fit | MleFit, unit: str, draws: Draws) -> tuple[float, Any, Any]:
    """The end of a unit's record (of its last shift, if it has several), the times of the
    recoveries in it, and what they did under each draw."""
    frame = bound_model(fit).frame
    last = np.flatnonzero(run_ends(contents(fit.data).shift_driver))[fit.data.drivers.index(unit)]
    k = frame.whole.k
    epochs = np.flatnonzero((np.cumsum(k == 0) - 1 == last) & (k > 0))
    design = None if frame.epoch_design is None else frame.epoch_design[epochs]
    effect = frame.recoveries.effect(draws.recovery, design)
    effects = [effect.pick(i) for i in range(len(draws))]
    return frame.timeline.shift_ends[last], frame.whole.since[epochs], effects


def _units(
    source: Source,
    which: _Which,
    most: int | None,
    rng: np.random.Generator,
    draws: Draws | None = None,
) -> list[Unit]:
    """The parameters of evenly spaced posterior draws: as many as asked for, or else `most`."""
    given = unit_draws(source, which.get("unit"), which.get("covariates"), draws)
    size, asked = len(given.beta), which.get("draws")
    taken = min(size, (most or size) if asked is None else whole(asked, "draws", 2))
    log_theta = rng.normal(given.log_theta, given.sigma)
    effect, shares = given.repairs or (Effect(), np.ones(1))
    kinds, beta, trend = slice(None) if len(shares) > 1 else 0, given.beta, given.trend
    return [
        Unit(effect.pick(i, kinds), float(beta[i]), log_theta[i], float(trend[i]), (*shares,))
        for i in np.arange(taken) * size // taken
    ]


def _summarise(source: Source, answers: list[Estimate], shape: tuple[int, ...]) -> Answer:
    values = np.reshape([answer.value for answer in answers], (-1, *shape))
    se = np.mean([answer.se for answer in answers], axis=0).reshape(shape)
    method = max((answer.method for answer in answers), key=_METHODS.index)
    if not isinstance(source, Fit):
        return Estimate(values[0], se, method)
    effective = min(len(values), source.summary()["ess_bulk"].min())
    with np.errstate(invalid="ignore", over="ignore"):
        se = np.sqrt(se**2 + values.var(axis=0, ddof=1) / effective)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0, method="closest_observation")
    mean, lower, upper, se = (x if shape else float(x) for x in (values.mean(0), lower, upper, se))
    return PosteriorEstimate(mean, lower, upper, se, method, values)


def _check_size(values: np.ndarray) -> None:
    if not 0 < values.size <= MAX_ELEMENTS:
        raise InputError(f"Ask for 1 to {MAX_ELEMENTS:,} values at a time, not {values.size:,}.")


def _check_names(options: Mapping[str, Any], kind: type) -> None:
    for name in options.keys() - kind.__annotations__.keys():
        raise unknown("option", name, kind.__annotations__)
