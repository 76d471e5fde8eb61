"""What the data say without any model: the mean cumulative function, and tests for a trend."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jplp._arrays import Floats, Ints, position_in_run, run_ends, run_starts
from jplp.analysis.parameters import LEVEL, AnyFit, tails
from jplp.data.dataset import Data, contents, with_contents
from jplp.errors import InputError, unknown
from jplp.inference.result import bound_model
from jplp.models.windows import used_until
from jplp.processes.timeline import Timeline, incidents

MAX_GROUPS = 50


def require_data(data: object) -> Data:
    """`data`, once it is known to be data."""
    if not isinstance(data, Data):
        raise InputError(
            f"Expected data from jplp.read, or a fit's .data, not a {type(data).__name__}."
        )
    return data


def observed_events(timeline: Timeline) -> tuple[Ints, Floats]:
    """The row and time of the events that count."""
    seen = timeline.observed[timeline.event_row]
    return timeline.event_row[seen], timeline.event_time[seen]


def counted_data(fit: AnyFit) -> Data:
    """A fit's data as its model counts them: if it merges bursts, only the first event of each."""
    if not (within := bound_model(fit).dead_time):
        return fit.data
    line, actions = contents(fit.data).timeline, contents(fit.data).actions
    kept = incidents(line, line.event_row, line.event_time, within)
    line = replace(line, event_row=line.event_row[kept], event_time=line.event_time[kept])
    actions = actions and replace(actions, event=actions.event[kept])
    return with_contents(fit.data, timeline=line, actions=actions)


def used_data(fit: AnyFit) -> Data:
    """`counted_data`, with any minutes that the model leaves out before stops as not observed."""
    data, bound = counted_data(fit), bound_model(fit)
    if not bound.stop_window:
        return data
    until = used_until(bound.clock, bound.stop_window)
    line, row = contents(data).timeline.refined(until)
    line = replace(line, observed=(line.start + line.end) / 2 < until[row])
    return Data(contents(data).on(line, row), data.layout, data.time_unit)


class RiskSet:
    """The spans `(start, end]` in which each `shift` was observed without a break."""

    def __init__(self, timeline: Timeline) -> None:
        opens = run_starts(timeline.shift, timeline.observed) & timeline.observed
        closes = run_ends(timeline.shift, timeline.observed) & timeline.observed
        self.shift = timeline.shift[opens]
        self.start, self.end = timeline.start[opens], timeline.end[closes]
        self._sorted = np.sort(self.start), np.sort(self.end)

    def size(self, time: Floats) -> Ints:
        """How many shifts were under observation at each time."""
        return np.searchsorted(self._sorted[0], time) - np.searchsorted(self._sorted[1], time)


def groups(data: Data, by: str) -> list[tuple[Any, Data]]:
    """For each value of a covariate, the data as if nothing else had been observed."""
    inside = contents(require_data(data))
    if by not in inside.covariates:
        raise unknown("covariate", by, data.covariates)
    line = inside.timeline
    code, values = pd.factorize(inside.covariates[by].where(line.observed), sort=True)
    if missing := int(np.sum(line.observed & (code < 0))):
        raise InputError(f"{by} is missing on {missing:,} rows. Fill it in, or use --drop-missing.")
    if len(values) > MAX_GROUPS:
        raise InputError(f"{by} has {len(values):,} values; the limit is {MAX_GROUPS}. Band them.")
    return [
        (value, with_contents(data, timeline=replace(line, observed=code == i)))
        for i, value in enumerate(values)
    ]


def mcf(
    data: Data, *, cluster: str = "driver", by: str | None = None, level: float = LEVEL
) -> pd.DataFrame:
    """Nelson's mean cumulative function: the events per shift (or unit) up to each time.

    Parameters
    ----------
    data : Data
    cluster : "driver" (or "unit") or "shift"
        What the robust (Lawless–Nadeau) standard errors take to be independent. They assume
        nothing within a cluster. With a single cluster there are none.
    by : str, optional
        A covariate. Each of its values gets its own function, from the time spent under it.
    level : float
        The confidence of the interval.

    Returns
    -------
    DataFrame
        A row for each time with an event: `time`, `at_risk`, `events`, `mcf`, `se`, and the
        pointwise interval `lower` to `upper`, from Student's t on the log scale. With `by`, the
        first column is the `group`.

    Examples
    --------
    >>> import jplp
    >>> history = pd.DataFrame({"unit": list("aaab"), "time": [2, 5, 6, 4], "event": [1, 1, 0, 0]})
    >>> mcf(jplp.read(history))["mcf"].tolist()
    [0.5, 1.5]
    """
    if cluster not in ("driver", "unit", "shift"):
        raise unknown("cluster", cluster, ("driver", "unit", "shift"))
    if by is not None:
        tables = {name: mcf(own, cluster=cluster, level=level) for name, own in groups(data, by)}
        return pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)
    timeline = contents(require_data(data)).timeline
    risk, (row, event_time) = RiskSet(timeline), observed_events(timeline)
    time, place, events = np.unique(event_time, return_inverse=True, return_counts=True)
    at_risk = risk.size(time)
    estimate = np.cumsum(events / at_risk)

    # A cluster's residual is own(t) - open(t) * common(t), where `open` counts its shifts at risk.
    # `own` and `open` change only at its entries, exits and events, and so do the sums of their
    # squares and products. That avoids a table of clusters by times.
    common = np.append(0, np.cumsum(events / at_risk**2.0))
    enters, leaves = (np.searchsorted(time, edge, side="right") for edge in (risk.start, risk.end))
    shift = np.concatenate([risk.shift, risk.shift, timeline.shift[row]])
    group = contents(data).shift_driver[shift] if cluster != "shift" else shift
    when = np.concatenate([enters, leaves, place])
    order = np.lexsort((when, group))
    own_step = np.concatenate([common[enters], -common[leaves], 1 / at_risk[place]])[order]
    open_step = np.repeat([1.0, -1.0, 0.0], [len(enters), len(leaves), len(place)])[order]
    starts = run_starts(group[order])
    own, opened = _running(own_step, starts), _running(open_step, starts)

    def total(a: Floats, a_step: Floats, b: Floats, b_step: Floats) -> Floats:
        change = a * b - (a - a_step) * (b - b_step)
        return np.bincount(when[order], change, len(time) + 1).cumsum(dtype=float)[:-1]

    variance = (
        total(own, own_step, own, own_step)
        - 2 * common[1:] * total(own, own_step, opened, open_step)
        + common[1:] ** 2 * total(opened, open_step, opened, open_step)
    )
    clusters = int(starts.sum())
    se = np.sqrt(np.maximum(variance, 0)) * (1 if clusters > 1 else np.nan)
    reach = np.exp(special.stdtrit(clusters - 1, tails(level)[1]) * se / estimate)
    columns = {"time": time, "at_risk": at_risk, "events": events, "mcf": estimate, "se": se}
    return pd.DataFrame(columns | {"lower": estimate / reach, "upper": estimate * reach})


def _running(steps: Floats, starts: np.ndarray) -> Floats:
    """Cumulative sums that begin afresh at every start."""
    total = np.cumsum(steps)
    return total - (total - steps)[np.arange(len(steps)) - position_in_run(starts)]


def trend_tests(data: Data) -> pd.DataFrame:
    """The Laplace and MIL-HDBK-189 tests of a rate that is constant within each shift (or unit).

    Both compare where events fall in their shift's observed time with a uniform distribution, so
    each shift may have its own rate. An event that ended its record is left out. The tests know
    nothing of rests or covariates, and events that come in bursts make them reject too often.

    Returns
    -------
    DataFrame
        Indexed by `test`: the `events` used, the `statistic` (standard normal for Laplace,
        chi-squared on twice the events for MIL-HDBK-189), the two-sided `p_value`, and the
        `direction` in which the rate tends, "rising" or "falling".
    """
    timeline = contents(require_data(data)).timeline
    row, time = observed_events(timeline)
    shift = timeline.shift[row]
    if (truncated := contents(data).failure_truncated) is not None:
        free = ~(run_ends(shift) & truncated[shift])
        row, time, shift = row[free], time[free], shift[free]
    length = (timeline.end - timeline.start) * timeline.observed
    earlier = _running(length, run_starts(timeline.shift)) - length
    elapsed = np.maximum(earlier[row], 0) + (time - timeline.start[row])
    whole, n = np.bincount(timeline.shift, length)[shift], len(row)
    rows = dict.fromkeys(("Laplace", "MIL-HDBK-189"), (0, np.nan, np.nan, ""))
    if n:
        z = np.sum(elapsed - whole / 2) / np.sqrt(np.sum(whole**2) / 12)
        chi = 2 * np.sum(np.log(whole / elapsed))
        below, above = special.chdtr(2 * n, chi), special.chdtrc(2 * n, chi)
        ways = {True: "rising", False: "falling"}
        rows["Laplace"] = (n, z, 2 * special.ndtr(-abs(z)), ways[z > 0])
        rows["MIL-HDBK-189"] = (n, chi, 2 * min(below, above), ways[below < above])
    columns = ["events", "statistic", "p_value", "direction"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="test"), columns)
