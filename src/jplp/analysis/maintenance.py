"""`maintain`: whether to overhaul, and how often."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from jplp import __version__
from jplp._arrays import Floats, Seed, run_ends, run_starts
from jplp._files import PathLike, refuse_foreign, whole_folder, write_table
from jplp.analysis.assess import Assessment, assess
from jplp.analysis.parameters import AnyFit, generator, interval, is_steady, plausible, require_fit
from jplp.analysis.prediction.overhauls import CYCLES, failures_in
from jplp.analysis.prediction.period import with_centre
from jplp.analysis.prediction.unit_draws import UnitDraws, extrapolation, unit_draws
from jplp.data.dataset import contents, headline
from jplp.data.problems import counted
from jplp.errors import InputError, JplpWarning
from jplp.inference.result import bound_model
from jplp.processes.arguments import positive
from jplp.processes.count_laws import refuse_explosion
from jplp.processes.recoveries import Effect

FILES = ("maintenance.json", "costs.csv")
#: An interval is nearly as good as the best if it costs at most this much more.
NEARLY = 0.05
# The draws that are used; the points of the curve of costs, and those searched for its least.
_DRAWS, _POINTS, _SEARCHED = 512, 200, 50_000
# More cycles are not tried once their overhauls alone cost this multiple of the best plan so far.
_HOPELESS = 1.5
# With fewer overhauls than this in the horizon, the best interval is far from dividing it.
_FEW = 3
_COLUMNS = ["interval", "failures", "cost", "lower", "upper"]
_RIVAL = (
    "These costs are from the model as fitted, and the data call for another. See the fit's "
    "report, and try whether the answer holds under other models."
)
_UNSTEADY = (
    "The expected cost is ruled by a few extreme draws, so this answer is unsteady. Shorten the "
    "horizon, or collect more data."
)
_LONGER = "For a unit that is kept longer, give --horizon."
Three = tuple[float, float, float]


def short(value: float) -> str:
    """A number to three digits, without an exponent where it is of an ordinary size."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e12 else f"{rounded:#.3g}"


@dataclass(frozen=True, eq=False, repr=False)
class Maintenance:
    """Whether to overhaul and how often, as `jplp.maintain` returns it. Print it for the answer.

    Attributes
    ----------
    verdict : "overhaul", "does_not_pay", "no_wear" or "no_benefit"
        The last two say that the data do not show wear, or a benefit from an overhaul. There are
        then no costs.
    answer : str
        The same in words.
    interval : float or None
        The running time between overhauls that costs least; None unless the verdict is "overhaul".
    nearly : (float, float) or None
        The intervals that cost at most 5% more.
    overhauls : int
        The best whole number of them within the horizon, at equal intervals.
    chance : float or None
        The chance that the best plan with overhauls costs less than none.
    cost, without : (float, float, float) or None
        The cost per unit of time with that many, and with none, each with its 95% interval.
    curve : DataFrame
        For each `interval`: the expected `failures` over the horizon, and the `cost` per unit of
        time, with its 95% interval `lower` to `upper`.
    """

    failure_cost: float
    planned_cost: float
    horizon: float
    action: str
    time_unit: str | None
    #: The model, the data and the unit that were asked about.
    about: str
    verdict: str
    answer: str
    interval: float | None = None
    nearly: tuple[float, float] | None = None
    overhauls: int = 0
    chance: float | None = None
    cost: Three | None = None
    without: Three | None = None
    warnings: tuple[str, ...] = ()
    curve: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_COLUMNS))

    def __repr__(self) -> str:
        return self.answer

    def save(self, folder: PathLike) -> None:
        """Write `maintenance.json`, and the curve as `costs.csv`, into a folder."""
        refuse_foreign(folder, FILES[0], FILES)
        found = {each.name: getattr(self, each.name) for each in fields(self)[:-1]}
        text = json.dumps({"format": 1, "version": __version__, **found}, indent=2)
        with whole_folder(folder, FILES[0]) as scratch:
            (scratch / FILES[0]).write_text(text + "\n", encoding="utf-8")
            write_table(self.curve, scratch / FILES[1])


def maintain(
    fit: AnyFit,
    *,
    failure_cost: float,
    planned_cost: float,
    horizon: float | None = None,
    action: str | None = None,
    unit: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    seed: Seed = None,
) -> Maintenance:
    """The interval between overhauls that costs least, for a unit that starts new.

    Parameters
    ----------
    fit : Fit or MleFit
        A fit of unit histories.
    failure_cost, planned_cost : float
        The whole cost of a failure with its repair, and of an overhaul.
    horizon : float, optional
        How long the unit will be kept; by default, as long as the longest record.
    action : str, optional
        Which planned action of the data is the overhaul, if they have several. "new" assumes that
        it leaves a unit as good as new, and is the default if they have none.
    unit : str, optional
        For a fit with unit effects, a unit like this one of the data. Else the mean over new ones.
    covariates : mapping, optional
        A value for each covariate of the fit.
    seed : int, optional
        By default the fit's own.
    """
    if require_fit(fit).data.layout != "units":
        raise InputError("Overhauls are for unit histories. For trips, predict on schedules.")
    costs = positive(failure_cost, "failure_cost"), positive(planned_cost, "planned_cost")
    longest = float(contents(fit.data).timeline.end.max())
    horizon = longest if horizon is None else positive(horizon, "horizon")
    draws = unit_draws(fit, unit, covariates, plausible(fit, _DRAWS))
    action, effect = draws.overhaul(action)
    whose = [] if unit is None else [f"a unit like {unit}"]
    whose += [f"{name} = {value}" for name, value in (covariates or {}).items()]
    about = "; ".join([f"{fit.model.name} on {headline(fit.data)}", *whose])
    result = Maintenance(*costs, horizon, action, fit.data.time_unit, about, "", "")

    said = [f"The fit: {each}" for each in fit.warnings if each not in fit.data.warnings]
    assessed = assess(fit)
    if doubt := _no_wear(assessed, said):
        result = replace(result, verdict="no_wear", answer=doubt)
    elif effect is not None and (doubt := _no_benefit(assessed, action, said)):
        result = replace(result, verdict="no_benefit", answer=doubt)
    else:
        result = _costed(result, fit, draws, effect, generator(fit, seed))
        said += [*result.warnings, *_beyond_data(result, fit, effect, longest)]
        said += assessed.misgivings() or ([_RIVAL] if assessed.robustness.selection else [])
        said += extrapolation(fit, covariates, new=True)
    for sentence in said:
        warnings.warn(sentence, JplpWarning, stacklevel=2)
    return replace(result, warnings=tuple(said))


def _no_wear(assessed: Assessment, said: list[str]) -> str | None:
    """Why wear is not shown, unless it is, or is assumed."""
    if (beta := assessed.fit.model.fixed.get("beta")) is not None:
        if beta > 1:
            said.append(f"Wear is assumed, not shown: beta was held at {beta:g}.")
            return None
        why = f"This fit assumes that there is no wear, by holding beta at {beta:g}"
        return f"{why}. No overhaul is recommended."
    hidden = ""
    if assessed.robustness.selected.bound.recovery.changes_age:
        hidden = ", though failures soon after a job can hide later wear"
    doubt = {
        "grows": None,
        "falls": f"wear: the failure rate falls with age{hidden}",
        "mixed": "wear alone: the failure rate rises at some ages and falls at others, which "
        "these costs cannot allow for",
        "fragile": "wear: whether the failure rate rises with age depends on the model",
    }.get(assessed.verdicts.growth.verdict, "that the failure rate rises with age")
    return doubt and f"These data do not show {doubt}. No overhaul is recommended."


def _no_benefit(assessed: Assessment, action: str, said: list[str]) -> str | None:
    """Why the overhaul is not shown to lower the rate, unless it is, or is assumed to."""
    fit = assessed.fit
    bound, end = bound_model(fit), "No overhaul is recommended."
    name, of_action = bound.recovery.parameter, f"{bound.recovery.parameter}[{action}]"
    if name is None:
        return (
            f"The model plp assumes that {action} does nothing. {end} To learn what it does, fit "
            "with --model kijima2 --recovery action; or assume a renewal with --action new."
        )
    if (held := fit.model.fixed.get(of_action, fit.model.fixed.get(name))) is not None:
        if held >= 1:
            return f"This fit assumes that {action} does no good: its {name} is {held:g}. {end}"
        said.append(f"What {action} does is assumed, not shown: its {name} was held at {held:g}.")
        return None
    if bound.at == "both" and not fit.model.recovery:
        return (
            f"This fit does not show a benefit from {action} itself, which shares its {name} with "
            f"repairs. {end} Fit again with --recovery action."
        )
    verdict = assessed.verdicts.recovery
    side = sum(size.side for size in verdict.sizes if size.label in (action, None))
    if not side or not (verdict.shown or verdict.reason == "disagree"):
        return f"These data do not show that {action} lowers the failure rate. {end}"
    return None if side < 0 else f"In these data the failure rate is higher after {action}. {end}"


def _costed(
    asked: Maintenance,
    fit: AnyFit,
    draws: UnitDraws,
    effect: Effect | None,
    rng: np.random.Generator,
) -> Maintenance:
    """Failures are worked out for whole numbers of cycles, and interpolated in logs between them.

    For a power law that an overhaul renews, that is a straight line, and so exact.
    """
    if draws.repairs:
        refuse_explosion(draws.repairs.effect.jump.max())
    horizon, size = asked.horizon, len(draws.beta)
    which, centre = with_centre(fit, size)

    def cost(cycles: Any, failures: Any) -> Floats:
        return (
            np.asarray(asked.planned_cost * (cycles - 1) + asked.failure_cost * failures) / horizon
        )

    by_cycles, totals = [], []
    about = failures_in(horizon, 1, draws, effect, which, rng, np.inf).mean()
    for n in CYCLES:
        by_cycles.append(failures_in(horizon, n, draws, effect, which, rng, about))
        totals.append(cost(n, about := by_cycles[-1][centre].mean()))
        if n > 3 and cost(n, 0) > _HOPELESS * min(totals):
            break
    if np.argmin(totals) == len(CYCLES) - 1:
        raise InputError(
            f"The cheapest plan has over {CYCLES[-1]:,} overhauls in the horizon of {horizon:g}, "
            "the limit. Check the costs, or shorten the horizon."
        )
    knots, failures = np.log(CYCLES[: len(by_cycles)]), np.array(by_cycles)
    mean = CubicSpline(knots, np.log(failures[:, centre].mean(axis=1)))
    each = CubicSpline(knots, np.log(failures[:, :size]))

    def at(cycles: Floats) -> pd.DataFrame:
        drawn, expected = np.exp(each(np.log(cycles))).T, np.exp(mean(np.log(cycles)))
        ends = interval(cost(cycles, drawn))[1:]
        values = [horizon / cycles, expected, cost(cycles, expected), *ends]
        return pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))

    fine = np.exp(np.linspace(0, knots[-1], _SEARCHED))
    costs = cost(fine, np.exp(mean(np.log(fine))))
    best, near = fine[costs.argmin()], horizon / fine[costs <= (1 + NEARLY) * costs.min()]
    # A plan is set against none with a whole number of overhauls, and at least one.
    plans = at(np.maximum([np.floor(best), np.ceil(best)], 2))
    plan = horizon / plans["interval"].to_numpy()[plans["cost"].argmin()]
    chance = float(np.mean(cost(plan, np.exp(each(np.log(plan)))) < cost(1, failures[0, :size])))
    chosen, without = (
        tuple(row) for row in at(np.array([plan, 1]))[_COLUMNS[2:]].to_numpy().tolist()
    )
    curve = at(np.exp(np.linspace(knots[-1], 0, _POINTS)))
    unsteady = (_UNSTEADY,) if centre.start is None and not is_steady(failures[0]) else ()
    result = replace(asked, chance=chance, without=without, curve=curve, warnings=unsteady)
    if plans["cost"].min() < without[0]:
        ends = float(near.min()), float(near.max())
        result = replace(result, interval=float(horizon / best), nearly=ends, cost=chosen)
        result = replace(result, overhauls=round(plan) - 1)
    verdict = "overhaul" if result.interval else "does_not_pay"
    return replace(result, verdict=verdict, answer=_answer(result))


def _answer(result: Maintenance) -> str:
    assert result.chance is not None
    assert result.without is not None
    unit = f" {result.time_unit}" if result.time_unit else ""
    per = f"per {unit.strip().removesuffix('s') or 'unit of time'}"
    without, within = (
        "{} ({} to {})".format(*map(short, result.without)),
        f"{short(result.horizon)}{unit}",
    )
    chance = f"{result.chance:.0%}"
    if not 0.01 <= result.chance <= 0.99:
        chance = "over 99%" if result.chance > 0.5 else "under 1%"
    chance = f"The chance that overhauling beats not doing so is {chance}."
    if not (result.interval and result.nearly and result.cost):
        return (
            f"At these costs, overhauls do not pay within {within}. Without them the cost {per} is "
            f"{without}. {chance} {_LONGER}"
        )
    best, low, high = map(short, (result.interval, *result.nearly))
    cost = (
        f"the cost {per} is {'{} ({} to {})'.format(*map(short, result.cost))}, against {without}"
    )
    little = result.without[0] <= (1 + NEARLY) * result.cost[0]
    lead = "At these costs, overhauls save little. " if little else ""
    if result.overhauls >= _FEW:
        return (
            f"{lead}Overhaul every {best}{unit}. Any interval from {low} to {high} costs at most "
            f"{NEARLY:.0%} more. Over {within}, {cost} without overhauls. {chance}"
        )
    return (
        f"{lead}For a unit that is retired at {within}, the best plan is "
        f"{counted(result.overhauls, 'overhaul')}, at "
        f"{short(result.horizon / (result.overhauls + 1))}{unit}"
        f"{' apart' if result.overhauls > 1 else ''}: {cost} without. {chance} The curve of costs "
        f"is lowest at {best}, and within {NEARLY:.0%} of that from {low} to {high}. {_LONGER}"
    )


def _beyond_data(
    result: Maintenance, fit: AnyFit, effect: Effect | None, longest: float
) -> Iterator[str]:
    if effect is None:
        yield "An overhaul is assumed to leave a unit as good as new. These data do not test that."
    if result.horizon > 1.1 * longest:
        yield (
            f"The horizon is beyond the longest record, {short(longest)}. Past that age the costs "
            "rest on the model's form, not on data."
        )
    if effect and bound_model(fit).recovery.parameter == "kappa":
        yield (
            "Under the jump model each overhaul cuts the rate by the same factor for ever, however "
            "soon it follows the last. That favours short intervals: try --model kijima2 too."
        )
    line = contents(fit.data).timeline
    trips = line.shift, line.trip
    ended = ~run_ends(line.shift)[run_ends(*trips)]
    seen = (line.end[run_ends(*trips)] - line.start[run_starts(*trips)])[ended]
    if effect and result.interval and len(seen) and result.interval < seen.min():
        yield (
            f"The data have no overhaul that came sooner than {short(seen.min())} after the last, "
            "so what one does at the best interval rests on the model's form."
        )
