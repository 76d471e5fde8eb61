"""Where each unit stands at the end of its record, and when it will fail next."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Seed, run_ends
from jplp.analysis.parameters import AnyFit, Parameters, fitted, generator, interval, require_fit
from jplp.errors import InputError, JplpWarning
from jplp.inference.result import MleFit
from jplp.models.model import Setting
from jplp.processes.arguments import whole
from jplp.processes.likelihood import log_intensity, time_to_rise
from jplp.processes.recoveries import Effect
from jplp.processes.timeline import cut

# Parameter sets times units (or epochs) that are held at once.
_BUDGET = 2_000_000
MAX_FAILURES = 100


@dataclass(frozen=True, eq=False)
class State:
    """Units at the `end` of their records, under their last covariates. Rows are sets.

    `age` includes the time `ran` since the last repair, on which the next repair will act.
    """

    sets: Parameters
    end: Floats
    ran: Floats
    age: Floats
    log_multiplier: Floats
    log_theta: Floats

    @property
    def rate(self) -> Floats:
        """The intensity, once any failure at the very end is repaired. Its inverse is the MTBF."""
        beta = self.sets.beta[:, None]
        with np.errstate(over="ignore"):
            return np.exp(log_intensity(self.age, beta, self.log_theta, self.log_multiplier))


def state_at_end(setting: Setting, sets: Parameters) -> State:
    """The state of every unit of unit histories."""
    data, timeline = setting.data, setting.data._timeline
    epochs, effect = cut(timeline, setting.at), setting.model._recovery.effect
    last, end = np.flatnonzero(np.roll(epochs.k == 0, -1)), timeline.shift_ends
    age, step = np.empty((len(sets), len(end))), max(1, _BUDGET // len(epochs.k))
    for start in range(0, len(sets), step):
        some = slice(start, start + step)
        age[some] = epochs.virtual_age(effect(sets.recovery[some, None]))[..., last]
    ran = end - epochs.since[last]
    log_multiplier = (
        epochs.k[last] * np.log(effect(sets.recovery[:, None]).jump) * np.ones(age.shape)
    )
    seen = np.flatnonzero(timeline.observed)
    latest = seen[run_ends(timeline.shift[seen])]
    x = np.tile(setting.prior.scales.centre, (len(end), 1))
    x[timeline.shift[latest]] = setting.x[latest]
    log_theta = sets.u[:, data._shift_driver] + sets.gamma @ x.T
    return State(sets, end, ran, age + ran, log_multiplier, log_theta)


def present_state(fit: AnyFit) -> State:
    """The state under as many draws as the memory budget allows, but at least 400."""
    most = max(400, _BUDGET // len(fit.data.drivers))
    return state_at_end(fit._setting, fitted(fit).thinned(most))


def next_failures(fit: AnyFit, *, failures: int = 3, seed: Seed = None) -> pd.DataFrame:
    """When each unit will fail next, given its own history and its last covariates.

    Parameters
    ----------
    fit : Fit or MleFit
        A fit of unit histories.
    failures : int
        How many failures to look ahead.
    seed : int, optional
        By default the fit's own.

    Returns
    -------
    DataFrame
        A row for each `unit` and coming `failure` (1, 2, ...): the `end` of its record, and the
        median `time` of that failure on the unit's own clock, with the 95% prediction interval
        `lower` to `upper`.
    """
    if require_fit(fit).data.layout != "units":
        raise InputError("Next failures are for unit histories. For trips, predict on schedules.")
    failures = whole(failures, "failures", most=MAX_FAILURES)
    if isinstance(fit, MleFit):
        warnings.warn(
            "These intervals take the maximum likelihood estimates as exact, so they are too "
            "narrow. Fit with --method nuts to allow for their uncertainty.",
            JplpWarning,
            stacklevel=2,
        )
    return failure_times(fit, present_state(fit), failures, generator(fit, seed))


def failure_times(
    fit: AnyFit, state: State, failures: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The table of `next_failures`, from simulated futures."""
    sets, units = state.sets, len(state.end)
    paths = np.tile(np.arange(len(sets)), max(1, min(40_000, _BUDGET // 4 // units) // len(sets)))
    effect = fit.model._recovery.effect(sets.recovery[paths, None])
    keep, gain, jump = effect if fit._setting.at == "events" else Effect()
    beta, log_theta = sets.beta[paths, None], state.log_theta[paths]
    time, age, log_multiplier = state.end, state.age[paths], state.log_multiplier[paths]
    ran, tables = state.ran, []
    for failure in range(1, failures + 1):
        amount = rng.standard_exponential(age.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            wait = time_to_rise(age, amount, beta, log_theta, log_multiplier)
            time = np.where(np.isnan(wait), np.inf, time + wait)
            age = keep * np.maximum(age - ran, 0) + gain * (ran + wait)
        ran, log_multiplier = 0 * ran, log_multiplier + np.log(jump)
        middle, lower, upper = interval(time)
        columns = {"unit": fit.data.drivers, "failure": failure, "end": state.end}
        tables.append(pd.DataFrame(columns | {"time": middle, "lower": lower, "upper": upper}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
