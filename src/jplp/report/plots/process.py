"""The intensity and the mean function through one shift, with their jumps."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints
from jplp.analysis.parameters import LEVEL, AnyFit, fitted, interval, require_fit
from jplp.errors import InputError, unknown
from jplp.inference.result import bound_model
from jplp.models.draws import DRIVER_KAPPA, DRIVER_RATE
from jplp.processes.arguments import either
from jplp.processes.likelihood import entry_state, log_intensity, rise
from jplp.processes.process import Process, effect_of, one_shift
from jplp.processes.recoveries import Effect
from jplp.processes.timeline import Timeline, cut
from jplp.report.plots.parts import axes, legend
from jplp.report.plots.style import BLUE, GREEN, GREY, ORANGE, RED
from jplp.report.plots.typical import recovery_design, term_columns, typical_shift
from jplp.report.words import Words

Source = Process | AnyFit
_NAMES = {"plp": "PLP", "jplp": "JPLP", "kijima1": "Kijima I", "kijima2": "Kijima II"}
_LOOKS = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (RED, ":"))


class _Shift(TypedDict, total=False):
    end: float | None
    recoveries: ArrayLike | None
    driver: str | None
    unit: str | None
    level: float
    covariates: Mapping[str, Any] | None
    ax: Axes | None


class _Curve(NamedTuple):
    """Parameters as columns, with a row a draw."""

    label: str
    beta: Floats
    log_theta: Floats
    effect: Effect
    #: What the covariates and the other terms add to the log rate, at each point of the plot.
    terms: Floats


def intensity(source: Source | Sequence[Source], **shift: Unpack[_Shift]) -> Axes:
    """The event rate through one shift (or one unit's life), with a jump at each recovery.

    Parameters
    ----------
    source : Process, fit, or a list of them
        A posterior gets its median and a band. One source alone is drawn beside what would happen
        without recoveries.
    end : float, optional
    recoveries : list of float, optional
        The shift's length, and the times of its recoveries. A fit's default is the median length
        and number of its data, evenly spaced; or, if it has only one shift, that one. Rests are of
        average length, and kinds of repair come in the order that a typical unit had.
    driver, unit : str, optional
        A driver or unit of a fit's data; by default the typical one, whose effect is `mu`.
    covariates : mapping, optional
        Values for a fit's covariates. The others, and the time of day, are averaged over.
    level : float
        The share of the posterior that a band holds; by default 0.95.
    ax : Axes, optional
    """
    return _plot(source, False, shift)


def mean_function(source: Source | Sequence[Source], **shift: Unpack[_Shift]) -> Axes:
    """The integral of the intensity through one shift. The arguments are those of `intensity`."""
    return _plot(source, True, shift)


def _curve(source: Source, shift: _Shift, line: Timeline, row: Ints, time: Floats) -> _Curve:
    """A source's law at some moments of a shift, which has a row for each span of `line`."""
    if isinstance(source, Process):
        beta, log_theta = np.array([[[source.beta]], [[np.log(source.theta)]]])
        return _Curve(_NAMES[source.model], beta, log_theta, effect_of(source), 0 * time[None])
    bound, draws = bound_model(source), fitted(source, 1000)
    log_rate, drivers = draws.intercept[:, None], source.data.drivers
    beta, log_kappa = draws.beta[:, None], 0 * log_rate
    if (driver := either(driver=shift.get("driver"), unit=shift.get("unit"))) is not None:
        if str(driver) not in drivers:
            raise unknown(Words.of(source.data).driver, driver, drivers)
        which = np.array([drivers.index(str(driver))])
        log_rate, beta = log_rate + draws.effect(DRIVER_RATE, which), draws.betas(which)
        log_kappa = draws.effect(DRIVER_KAPPA, which)
    log_theta = np.log(bound.clock.time) - log_rate / beta
    effect = bound.recoveries.effect(draws.recovery, recovery_design(bound, len(line.end) - 1))
    effect = effect._replace(jump=effect.jump * np.exp(log_kappa))
    if source.model.at == "events":  # Only rests end a trip.
        line, row = one_shift(line.end[-1], []), 0 * row
    terms = draws.slope @ term_columns(bound, line, row, time, shift.get("covariates") or {}).T
    return _Curve(_NAMES[source.model.name], beta, log_theta, effect, terms)


def _plot(source: Source | Sequence[Source], cumulative: bool, shift: _Shift) -> Axes:
    for name in shift.keys() - _Shift.__annotations__.keys():
        raise unknown("option", name, _Shift.__annotations__)
    sources = list(source) if isinstance(source, Sequence) else [source]
    if not sources:
        raise InputError("There is nothing to plot. Give a Process or a fit, or a list of them.")
    fits = [require_fit(each) for each in sources if not isinstance(each, Process)]
    fit = fits[0] if fits else None
    usual_end, usual = (None, np.zeros(0)) if fit is None else typical_shift(fit)
    if (end := shift.get("end") or usual_end) is None:
        raise InputError("Give `end`, the length of the shift to plot.")
    given = shift.get("recoveries")
    times = usual[usual < end] if given is None else np.sort(np.asarray(given, float), axis=None)
    parts = cut(line := one_shift(end, times), "rests")
    words = Words.for_layout("trips") if fit is None else Words.of_fit(fit)

    # Every stretch has both its ends among the points, so that a jump is drawn upright.
    share = np.linspace(0, 1, max(5, 300 // len(parts.end)))
    stretch = np.repeat(np.arange(len(parts.end)), len(share))
    length = parts.end - parts.start
    into = np.outer(length, share).ravel()
    time = parts.start[stretch] + into
    inside = time + length[stretch] * np.tile(0.5 - share, len(length)) * 1e-6
    curves = [_curve(each, shift, line, stretch, inside) for each in sources]
    plain = [curve.label == "PLP" for curve in curves]
    if alone := len(curves) == 1 and not plain[0] and len(times) > 0:
        label = f"PLP: no {words.recovery}s" if curves[0].terms.std(axis=1).max() < 1e-9 else None
        label = label or f"If {words.recovery}s did nothing"
        curves.append(curves[0]._replace(label=label, effect=Effect()))
    ax = axes(shift.get("ax"))
    tops: list[float] = []
    for index, (curve, (colour, dashes)) in enumerate(zip(curves, cycle(_LOOKS), strict=False)):
        age, multiplier = entry_state(parts, curve.effect)
        law = curve.beta, curve.log_theta
        with np.errstate(over="ignore", invalid="ignore"):
            if cumulative:
                values = rise(age[..., stretch], into, *law, multiplier[..., stretch])
                steps = np.where(into > 0, np.diff(values, prepend=0), 0)
                between = (curve.terms + np.roll(curve.terms, 1, axis=1)) / 2
                values = np.cumsum(steps * np.exp(between), axis=1)
            else:
                now = age[..., stretch] + into
                values = np.exp(log_intensity(now, *law, multiplier[..., stretch]) + curve.terms)
        band = interval(values, shift.get("level", LEVEL))
        middle, lower, upper = np.where(np.isfinite(band), band, np.nan)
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
