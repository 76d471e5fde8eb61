"""Plots of events as they happened."""

import numpy as np
from matplotlib.axes import Axes

from jplp._arrays import Floats, Seed, run_ends
from jplp.analysis.checks import nonparametric
from jplp.analysis.checks.predictive import Replay, replay
from jplp.analysis.parameters import AnyFit, interval, require_fit, spaced
from jplp.data.dataset import Data, contents
from jplp.errors import InputError, unknown
from jplp.processes.arguments import either, whole
from jplp.processes.nhpp import Events
from jplp.report.plots.parts import axes, legend
from jplp.report.plots.style import BLUE, GREY, INK, PALETTE, RED, find_fonts, literal
from jplp.report.words import Words

_PATHS = 20
_HEADROOM = 3


def shifts(
    data: Data,
    *,
    driver: str | None = None,
    unit: str | None = None,
    most: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Shifts (or units) as arrows along the clock, with their rests and events.

    Parameters
    ----------
    data : Data
    driver, unit : str, optional
        Show only this driver's shifts, or this unit. They are two names for one argument.
    most : int
        With more shifts than this, as many are shown, evenly spaced through the data.
    ax : Axes, optional
    """
    timeline, words = contents(nonparametric.require_data(data)).timeline, Words.of(data)
    pool = np.arange(timeline.shifts)
    if (driver := either(driver=driver, unit=unit)) is not None:
        if str(driver) not in data.drivers:
            raise unknown(words.driver, driver, data.drivers)
        pool = pool[contents(data).shift_driver == data.drivers.index(str(driver))]
    shown = pool[spaced(len(pool), min(len(pool), whole(most, "most")))]
    ax = axes(ax, 1.2 + 0.2 * len(shown))
    place = np.full(timeline.shifts, -1)
    place[shown] = np.arange(len(shown))
    y = place[timeline.shift]

    for seen, style in ((True, "solid"), (False, "dotted")):
        if (rows := (y >= 0) & (timeline.observed == seen)).any():
            label = None if seen else "Not observed"
            spans = y[rows], timeline.start[rows], timeline.end[rows]
            ax.hlines(*spans, color=GREY, linewidth=1.1, linestyles=style, label=label)  # type: ignore[arg-type]
    ax.plot(timeline.shift_ends[shown], place[shown], ">", color=GREY, markersize=5)
    rests = (y >= 0) & run_ends(timeline.shift, timeline.trip) & ~run_ends(timeline.shift)
    if rests.any():
        label = "Rest" if data.layout == "trips" else "Planned action"
        ax.plot(timeline.end[rests], y[rests], "|", color=BLUE, ms=8, mew=1.6, label=label)
    events = y[timeline.event_row] >= 0
    spots = timeline.event_time[events], y[timeline.event_row][events]
    ax.plot(*spots, "o", color=RED, ms=4.5, mec="white", mew=0.4, label=words.event.capitalize())

    labels = [literal(data.drivers[contents(data).shift_driver[i]], 14) for i in shown]
    if data.layout == "trips":
        labels = [
            f"{d} / {literal(contents(data).shift_ids[i], 10)}"
            for d, i in zip(labels, shown, strict=True)
        ]
    ax.set_yticks(place[shown], labels, fontsize=8)
    ax.set(xlabel=words.clock, xlim=(0, None), ylim=(len(shown) - 0.3, -0.7))
    some = f" ({len(shown)} of {len(pool):,})" if len(shown) < len(pool) else ""
    ax.set_ylabel(("Driver / shift" if data.layout == "trips" else "Unit") + some)
    ax.grid(axis="y", visible=False)
    legend(ax, ncols=3)
    find_fonts(ax)
    return ax


def mcf(
    source: Data | AnyFit, *, by: str | None = None, seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """The observed mean cumulative function; for a fit, against the fitted one.

    The fitted curve is the mean of the same estimate over data simulated from the fit, and its band
    holds 95% of them. They are cut off at three times the observed curve's height. Data alone get
    their robust 95% interval. Where a fit merges bursts, both curves count incidents. With `by`,
    each value of that covariate gets its observed function.
    """
    if by is not None:
        data = (
            source if isinstance(source, Data) else nonparametric.counted_data(require_fit(source))
        )
        return _draw_groups(data, by, axes(ax))
    if isinstance(source, Data):
        return draw_mcf(source, None, axes(ax))
    return draw_mcf(require_fit(source), replay(source, seed=seed), axes(ax))


def draw_mcf(source: Data | AnyFit, simulated: Replay | None, ax: Axes) -> Axes:
    """`mcf`, from simulations that have been made."""
    if isinstance(source, Data):
        data, words = source, Words.of(source)
    else:
        data, words = nonparametric.used_data(source), Words.of_fit(source)
    time, value, lower, upper = _mcf_steps(data)
    ax.step(time, value, where="post", color=INK, linewidth=1.3, label="Observed", zorder=3)
    if simulated is not None:
        band = interval(simulated.mcf)[1:]
        ax.fill_between(simulated.times, *band, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(simulated.times, simulated.mcf.mean(axis=0), "--", color=BLUE, label="Fitted (95%)")
        # Simulations that run away must not flatten the observed curve.
        if 0 < (top := _HEADROOM * value.max()) < ax.get_ylim()[1]:
            ax.set_ylim(top=top)
    elif not np.isnan(lower).any() and len(time) > 2:
        look = {"color": GREY, "alpha": 0.25, "linewidth": 0, "label": "95% interval"}
        ax.fill_between(time, lower, upper, step="post", **look)  # type: ignore[arg-type]
    label = f"{words.event.capitalize()}s per {words.shift} so far"
    ax.set(xlabel=words.clock, ylabel=label, xlim=(0, time[-1]), ylim=(0, None))
    legend(ax)
    return ax


def _draw_groups(data: Data, by: str, ax: Axes) -> Axes:
    if len(groups := nonparametric.groups(data, by)) > len(PALETTE):
        raise InputError(f"{by} has {len(groups)} values; a plot takes {len(PALETTE)}. Band them.")
    for (name, own), colour in zip(groups, PALETTE, strict=False):
        time, value, lower, upper = _mcf_steps(own)
        ax.step(time, value, where="post", color=colour, linewidth=1.3, label=literal(name))
        ax.fill_between(time, lower, upper, step="post", color=colour, alpha=0.15, linewidth=0)
    words = Words.of(data)
    label = f"{words.event.capitalize()}s per {words.shift} so far"
    ax.set(xlabel=words.clock, ylabel=label, xlim=(0, None), ylim=(0, None))
    legend(ax, ncols=4, title=f"{literal(by)} (95% intervals)", alignment="left", title_fontsize=9)
    return ax


def _mcf_steps(data: Data) -> list[Floats]:
    """The times, values and interval of the mean cumulative function, from 0 to the last end."""
    table, end = nonparametric.mcf(data), nonparametric.RiskSet(contents(data).timeline).end.max()
    steps = (
        np.pad(np.append(0.0, table[name]), (0, 1), "edge") for name in ("mcf", "lower", "upper")
    )
    return [np.concatenate([[0], table["time"], [end]]), *steps]


def repair_time(events: Events, *, end: float | None = None, ax: Axes | None = None) -> Axes:
    """Cumulative repair time against time, for events whose marks are their repair times.

    Up to 20 runs are drawn as steps. Several runs also get their mean and central 95% range.

    Parameters
    ----------
    events : jplp.nhpp.Events
        From `NHPP.simulate(..., marks=...)`, or your own record as `Events(1, run, time, mark)`.
    end : float, optional
        Where the time axis ends; by default at the last event.
    ax : Axes, optional
    """
    if not isinstance(events, Events):
        raise InputError(f"Expected jplp.nhpp.Events with marks, not a {type(events).__name__}.")
    total, ax = events.running_total, axes(ax)
    start = float(events.time.min(initial=0))
    end = float(events.time.max(initial=start) or 1) if end is None else end
    one = events.runs == 1
    for run in range(min(events.runs, _PATHS)):
        own = slice(*np.searchsorted(events.run, [run, run + 1]))
        time = np.concatenate([[start], events.time[own], [end]])
        steps = np.pad(np.append(0.0, total[own]), (0, 1), "edge")
        label = None if run else "Single runs"
        look = {"color": BLUE} if one else {"color": GREY, "lw": 0.6, "alpha": 0.6, "label": label}
        ax.step(time, steps, where="post", **look)  # type: ignore[arg-type]
    if not one:
        grid = np.linspace(start, end, 61)
        cell = events.run * (len(grid) + 1) + np.searchsorted(grid, events.time)
        sums = np.bincount(cell, events.mark, events.runs * (len(grid) + 1))
        curves = sums.reshape(events.runs, -1).cumsum(axis=1)[:, :-1]
        ax.plot(grid, curves.mean(axis=0), color=BLUE, linewidth=2, label="Mean (95% of runs)")
        ax.fill_between(grid, *interval(curves)[1:], color=BLUE, alpha=0.18, linewidth=0)
        legend(ax)
    ax.set(xlabel="Time", ylabel="Cumulative repair time", xlim=(start, end), ylim=(0, None))
    return ax
