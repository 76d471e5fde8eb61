"""The intensity and the mean function through one shift, with their jumps."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, run_ends
from jplp.analysis.parameters import AnyFit, fitted, interval, require_fit
from jplp.data.dataset import contents
from jplp.errors import InputError, unknown
from jplp.inference.result import setting_of
from jplp.processes.likelihood import entry_state, log_intensity, rise
from jplp.processes.process import Process, effect_of, one_shift
from jplp.processes.recoveries import Effect
from jplp.processes.timeline import cut
from jplp.report.plots.parts import axes, legend
from jplp.report.plots.style import BLUE, GREEN, GREY, ORANGE, RED
from jplp.report.words import Words

Source = Process | AnyFit
_NAMES = {"plp": "PLP", "jplp": "JPLP", "kijima1": "Kijima I", "kijima2": "Kijima II"}
_LOOKS = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (RED, ":"))
_MOST_RECOVERIES = 200


class _Shift(TypedDict, total=False):
    end: float | None
    recoveries: ArrayLike | None
    driver: str | None
    covariates: Mapping[str, Any] | None
    ax: Axes | None


class _Curve(NamedTuple):
    """Parameters as columns, with a row a draw."""

    label: str
    beta: Floats
    log_theta: Floats
    effect: Effect


def intensity(source: Source | Sequence[Source], **shift: Unpack[_Shift]) -> Axes:
    """The event rate through one shift (or one unit's life), with a jump at each recovery.

    Parameters
    ----------
    source : Process, fit, or a list of them
        A posterior gets its median and 95% band. One source alone is drawn beside the PLP with the
        same beta and theta, which is what would happen without recoveries.
    end : float, optional
    recoveries : list of float, optional
        The shift's length, and the times of its recoveries. A fit's default is the median length
        and number of its data, evenly spaced; or, if it has only one shift, that one.
    driver : str, optional
        A driver of a fit's data; by default the typical one, whose effect is `mu`.
    covariates : mapping, optional
        A value for each of a fit's covariates; by default their means.
    ax : Axes, optional
    """
    return _plot(source, False, shift)


def mean_function(source: Source | Sequence[Source], **shift: Unpack[_Shift]) -> Axes:
    """The integral of the intensity through one shift. The arguments are those of `intensity`."""
    return _plot(source, True, shift)


def typical_shift(fit: AnyFit) -> tuple[float, Floats]:
    """The length and the recoveries' times of a shift that stands for a fit's data."""
    timeline = contents(fit.data).timeline
    end = float(np.median(timeline.shift_ends))
    counts: Ints
    if fit.model.at == "events":
        counts = np.bincount(timeline.shift[timeline.event_row], minlength=timeline.shifts)
        own = np.unique(timeline.event_time)
    else:
        counts = timeline.trip[run_ends(timeline.shift)]
        own = timeline.end[run_ends(timeline.trip)]
    if timeline.shifts == 1 and len(own) <= _MOST_RECOVERIES:
        return end, own[own < end]
    number = min(max(round(np.median(counts)), int(counts.any())), _MOST_RECOVERIES)
    return end, end * np.arange(1, number + 1) / (number + 1)


def _curve(source: Source, shift: _Shift) -> _Curve:
    if isinstance(source, Process):
        beta, log_theta = np.array([[[source.beta]], [[np.log(source.theta)]]])
        return _Curve(_NAMES[source.model], beta, log_theta, effect_of(source))
    setting, sets = setting_of(require_fit(source)), fitted(source, 1000)
    setting.require_plain("This plot")
    log_rate, drivers = sets.level, source.data.drivers
    if (driver := shift.get("driver")) is not None:
        if str(driver) not in drivers:
            raise unknown("driver", driver, drivers)
        log_rate = log_rate + sets.deviation[:, drivers.index(str(driver))]
    if covariates := shift.get("covariates"):
        for name in covariates.keys() - set(setting.coding.columns):
            raise unknown("covariate", name, setting.coding.columns)
        x = setting.coding.matrix(pd.DataFrame([covariates]))[0]
        log_rate = log_rate + sets.slope @ setting.scales.standard(x)
    log_theta = (np.log(setting.clock.time) - log_rate / sets.beta)[:, None]
    recovery = setting.recoveries.effect(sets.recovery)
    return _Curve(_NAMES[source.model.name], sets.beta[:, None], log_theta, recovery)


def _plot(source: Source | Sequence[Source], cumulative: bool, shift: _Shift) -> Axes:
    for name in shift.keys() - _Shift.__annotations__.keys():
        raise unknown("option", name, _Shift.__annotations__)
    sources = list(source) if isinstance(source, Sequence) else [source]
    if not sources:
        raise InputError("There is nothing to plot. Give a Process or a fit, or a list of them.")
    curves = [_curve(each, shift) for each in sources]
    fit = next((each for each in sources if not isinstance(each, Process)), None)
    usual_end, usual = (None, np.zeros(0)) if fit is None else typical_shift(fit)
    if (end := shift.get("end") or usual_end) is None:
        raise InputError("Give `end`, the length of the shift to plot.")
    given = shift.get("recoveries")
    times = usual[usual < end] if given is None else np.sort(np.asarray(given, float), axis=None)
    parts = cut(one_shift(end, times), "rests")
    words = Words.for_layout("trips") if fit is None else Words.of(fit.data, fit.model.at)
    plain = [curve.label == "PLP" for curve in curves]
    alone = len(curves) == 1 and not plain[0] and len(times) > 0
    if alone:
        curves.append(curves[0]._replace(label=f"PLP: no {words.recovery}s", effect=Effect()))

    # Every stretch has both its ends among the points, so that a jump is drawn upright.
    share = np.linspace(0, 1, max(5, 150 // len(parts.end)))
    stretch = np.repeat(np.arange(len(parts.end)), len(share))
    length = parts.end - parts.start
    into = np.outer(length, share).ravel()
    time, ax = parts.start[stretch] + into, axes(shift.get("ax"))
    tops: list[float] = []
    for index, (curve, (colour, dashes)) in enumerate(zip(curves, cycle(_LOOKS), strict=False)):
        age, multiplier = entry_state(parts, curve.effect)
        law = curve.beta, curve.log_theta
        with np.errstate(over="ignore", invalid="ignore"):
            if cumulative:
                whole = rise(age, length, *law, multiplier)
                values = rise(age[..., stretch], into, *law, multiplier[..., stretch])
                values += (np.cumsum(whole, axis=1) - whole)[:, stretch]
            else:
                now = age[..., stretch] + into
                values = np.exp(log_intensity(now, *law, multiplier[..., stretch]))
        middle, lower, upper = np.where(np.isfinite(b := interval(values)), b, np.nan)
        ax.plot(time, middle, dashes, color=colour, linewidth=1.7, label=curve.label)
        banded = len(values) > 1 and not (alone and index)
        if banded:
            ax.fill_between(time, lower, upper, color=colour, alpha=0.18, linewidth=0)
        # A falling intensity starts at infinity, and a vague band can dwarf its median.
        late = np.nan_to_num(np.array([middle, upper if banded else middle])[:, time > end / 40])
        top = min(late[1].max(), 4 * late[0].max())
        tops.append(min(top, 2.5 * tops[0]) if alone and index else top)
    if not all(plain):
        look = {"color": GREY, "linewidth": 0.7, "linestyles": ":", "zorder": 1}
        reach = 1 if len(times) <= 12 else 0.04
        ax.vlines(times, 0, reach, transform=ax.get_xaxis_transform(), **look)  # type: ignore[arg-type]
    events = words.event.capitalize() + "s"
    label = f"{events} expected so far" if cumulative else f"{events} per {words.time_unit}"
    ax.set(xlabel="Time" if fit is None else words.clock, ylabel=label)
    ax.set(xlim=(0, end), ylim=(0, 1.06 * max(tops) or None))
    legend(ax)
    return ax
