"""`predict`: what a fit expects of schedules that the user writes down."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jplp._arrays import Floats, Seed
from jplp.analysis.evidence import Evidence
from jplp.analysis.parameters import (
    AnyFit,
    fitted,
    generator,
    interval,
    is_steady,
    require_fit,
)
from jplp.analysis.prediction.next_failures import State, state_at_end
from jplp.analysis.prediction.schedules import Experience, Schedule, read_schedules
from jplp.analysis.prediction.simulated_counts import Expectation, Simulator
from jplp.data.files.sources import Source
from jplp.data.options import Options
from jplp.data.problems import listing, quoted
from jplp.errors import JplpWarning, unknown
from jplp.inference.cautions import sees_recoveries
from jplp.inference.result import Fit, setting_of
from jplp.models.model import recovery_of
from jplp.models.parameters import Rates
from jplp.models.setting import Setting
from jplp.processes.likelihood import entry_state, rise
from jplp.processes.recoveries import Effect
from jplp.processes.timeline import cut

# The draws that are used with recoveries at events.
_SIMULATED_DRAWS = 1000
# Draws are repeated to this many, each with another new driver.
_NEW_DRIVERS = 20_000


def predict(
    fit: AnyFit,
    schedules: Source,
    *,
    baseline: str | None = None,
    seed: Seed = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Expected events, and the chance of at least one, for each of some schedules.

    Parameters
    ----------
    fit : Fit or MleFit
        A maximum likelihood fit gives no intervals.
    schedules : path or DataFrame
        A row a schedule: `schedule` (its name), `driving_time`, `rest_times` (the driving time at
        each rest, as in "2.5 5 7.5"), `driver` (empty for a new one) and the fit's covariates.
        Or a row a trip, with `start_time` and `end_time`, so that covariates can change.
        For unit histories: `time` and `unit`; a known unit goes on from the end of its record.
    baseline : str, optional
        The schedule that ratios are relative to; by default the first.
    seed : int, optional
        By default the fit's own.
    decimal, encoding : str, optional
        As in `jplp.read`.

    Returns
    -------
    DataFrame
        A row a schedule, with `expected_events` and `chance_of_event` (posterior means) and
        `ratio` (the median ratio of expected events), each with a 95% interval in `_lower` and
        `_upper`. For a new driver the intervals include how much drivers differ, and ratios are
        for one and the same new driver. `unlike_data` says why a schedule is an extrapolation.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("jplp", jplp.Design(drivers=30, covariates={}), mu=2, seed=1)
    >>> fit = jplp.fit(jplp.Model("jplp"), data, seed=1)
    >>> plans = pd.DataFrame({"driving_time": [10, 10], "rest_times": ["5", "2.5 5 7.5"]})
    >>> bool(predict(fit, plans)["ratio"][1] < 1)
    True
    """
    setting, rng = setting_of(require_fit(fit)), generator(fit, seed)
    setting.require_plain("Prediction")
    plans = read_schedules(schedules, setting, Options(decimal=decimal, encoding=encoding))
    names = [plan.name for plan in plans]
    if baseline is not None and str(baseline) not in names:
        raise unknown("baseline schedule", baseline, names)
    forecast = _Forecast.of(setting, fitted(fit), rng)
    first = plans[0 if baseline is None else names.index(str(baseline))]
    reference, experience = forecast(first), Experience(setting)

    units, rows, shaky = fit.data.layout == "units", [], []
    for plan in plans:
        events, chance = reference if plan is first else forecast(plan)
        expected = events.value
        row: dict[str, object] = {"schedule": plan.name}
        driver = "" if plan.driver is None else fit.data.drivers[plan.driver]
        if units:
            row |= {"unit": driver, "time": plan.ends[-1]}
        else:
            row |= {"driver": driver, "driving_time": plan.ends[-1], "rests": len(plan.ends) - 1}
        ratio = np.ones(len(expected)) if plan is first else events.over(reference[0])
        if not is_steady(expected):
            shaky.append(plan.name)
        quantities = {"expected_events": expected, "chance_of_event": chance, "ratio": ratio}
        for name, draws in quantities.items():
            middle, *ends = interval(draws)
            lower, upper = ends if isinstance(fit, Fit) else (np.nan, np.nan)
            value = middle if name == "ratio" else draws.mean()
            row |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        rows.append(row | {"unlike_data": "; ".join(experience.departures(plan))})
    table = pd.DataFrame(rows)
    for sentence in _cautions(fit, plans, table, shaky):
        warnings.warn(sentence, JplpWarning, stacklevel=2)
    return table


@dataclass(frozen=True, eq=False)
class _Forecast:
    """Parameter sets, each with one new driver; and where known units stand under them."""

    setting: Setting
    sets: Rates
    new_driver: Floats
    state: State | None
    # Which of `sets` each element of `new_driver` goes with.
    draw: np.ndarray
    simulator: Simulator | None

    @classmethod
    def of(cls, setting: Setting, sets: Rates, rng: np.random.Generator) -> "_Forecast":
        simulated = setting.at == "events"
        sets = sets.thinned(_SIMULATED_DRAWS) if simulated else sets
        repeats = 1 if setting.model.pooled else (4000 if simulated else _NEW_DRIVERS) // len(sets)
        draw = np.tile(np.arange(len(sets)), max(1, repeats))
        scores = ndtri((rng.permutation(len(draw)) + 0.5) / len(draw))
        state = state_at_end(setting, sets) if setting.data.layout == "units" else None
        new_driver = -sets.spread[draw] * scores
        simulator = None
        if simulated:
            simulator = Simulator(
                setting.recoveries.effect(sets.recovery[draw]), sets.beta[draw], rng
            )
        return cls(setting, sets, new_driver, state, draw, simulator)

    def __call__(self, plan: Schedule) -> tuple[Expectation, Floats]:
        """The expected events and the chance of any, for each set."""
        sets, draw, at = self.sets, self.draw, self.setting.at
        effect = self.new_driver if plan.driver is None else sets.deviation[draw, plan.driver]
        log_rate = (sets.level[:, None] + sets.slope @ self.setting.scales.standard(plan.x).T)[draw]
        log_theta = (
            np.log(self.setting.clock.time) - (log_rate + effect[:, None]) / sets.beta[draw, None]
        )
        start = np.zeros((2, len(draw)))
        ran = 0.0
        if self.state is not None and plan.driver is not None:
            start[:] = [x[draw, plan.driver] for x in (self.state.age, self.state.log_multiplier)]
            ran = float(self.state.ran[plan.driver])

        # Until the first event, a model that recovers at events has not recovered. A unit's rows
        # are changes of conditions, not rests.
        rests = at == "rests" and self.state is None
        recovery = self.setting.recoveries.effect(sets.recovery[draw])
        parts = cut(plan.timeline, "rests")
        age, log_multiplier = entry_state(parts, recovery if rests else Effect())
        age, log_multiplier = age + start[0, :, None], log_multiplier + start[1, :, None]
        length, beta = parts.end - parts.start, sets.beta[draw, None]
        hazard = rise(age, length, beta, log_theta, log_multiplier).sum(axis=1)
        chance = -np.expm1(-hazard)
        if self.simulator is None:
            return Expectation(hazard), chance
        start[0] = np.maximum(start[0] - ran, 0)
        return self.simulator(plan, log_theta, start, ran), chance


def _cautions(
    fit: AnyFit, plans: list[Schedule], table: pd.DataFrame, shaky: list[str]
) -> list[str]:
    said, model = [], fit.model
    if len(unlike := table[table["unlike_data"] != ""]):
        said.append(
            "Unlike any schedule in the data, and so resting on the model's form alone: "
            f"{listing(map(quoted, unlike['schedule']), len(unlike))}. See unlike_data."
        )
    if shaky:
        said.append(
            f"The expected events of {listing(map(quoted, shaky), len(shaky))} are ruled by a few "
            "extreme draws, or are infinite. Go by their interval, and by the chance of an event."
        )
    if not isinstance(fit, Fit):
        said.append("A maximum likelihood fit gives no intervals. Fit with --method nuts for them.")
    if not fit.data.counts["events"]:
        said.append("The data have no events, so these predictions come mostly from the priors.")
    if fit.data.layout == "units" or len({tuple(plan.ends[:-1]) for plan in plans}) == 1:
        return said
    name = recovery_of(model).parameter
    if name is None or model.at == "events":
        return [*said, "This model assumes that rests do nothing, so they change no prediction."]
    if name in model.parameters and not (
        sees_recoveries(setting_of(fit)) and Evidence(fit).sure(name)
    ):
        said.append(
            "These data do not show that rests change the risk. Differences that come from rests "
            f"may reflect the prior on {name}, and are no evidence for a schedule."
        )
    timings = {(plan.ends[-1], *plan.ends[:-1]) for plan in plans}
    if not recovery_of(model).changes_age and len({(t[0], len(t)) for t in timings}) < len(timings):
        said.append(
            "Under the jump model a rest acts on all the driving after it, so resting at once is "
            "always best. That is an assumption: do not use these ratios to time a rest."
        )
    return said
