"""The results of simulating a system or a fleet, and their file."""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from jplp import __version__
from jplp._files import REPORT, PathLike, check_folder, whole_folder
from jplp.errors import InputError
from jplp.systems.system import Fleet, System

FORMAT = 1
_NUMBERS = "availability.json"


def with_errors(**pairs: tuple[Any, Any]) -> dict[str, Any]:
    """Each (value, standard error) under its name, and its name with `_se`."""
    return {
        name + ending: each if np.ndim(each) else float(each)
        for name, pair in pairs.items()
        for ending, each in zip(("", "_se"), pair, strict=True)
    }


def to_interval(value: float, lower: float, upper: float, share: bool = False) -> tuple[str, str]:
    """A value and its interval as text, to the second digit of the interval's width.

    A value near 1 gets the places that keep its upper end from rounding to 1.

    Examples
    --------
    >>> to_interval(0.99512, 0.98703, 0.99968, share=True)
    ('99.51%', '98.70% to 99.97%')
    """
    scale, sign = (100, "%") if share else (1, "")
    if not upper - lower > 1e-11 * abs(value):
        return f"{scale * value:,.6g}{sign}", "–"
    places = 1 - math.floor(math.log10(scale * (upper - lower)))
    if upper < 1:
        places = max(places, min(places + 2, -math.floor(math.log10(scale * (1 - upper)))))
    middle, *ends = (f"{scale * x:,.{max(0, places)}f}{sign}" for x in (value, lower, upper))
    return middle, " to ".join(ends)


def check_destination(folder: PathLike) -> None:
    """Refuse a folder that cannot be written, or that holds the report of something else."""
    numbers, report = (check_folder(folder) / name for name in (_NUMBERS, REPORT))
    if report.exists() and not numbers.exists():
        raise InputError(
            f"{folder} holds the report.html of another result, which would be replaced. Choose "
            "another folder."
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Result:
    runs: int
    seed: int
    horizon: float
    warnings: tuple[str, ...]
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)

    def summary(self) -> pd.DataFrame:
        """The main quantities, each with its `value` and the simulation's standard error `se`.

        With a posterior, `lower` and `upper` bound the 95% interval that the parameters give.
        """
        rows = {
            name: (value, getattr(self, f"{name}_se"))
            for name, value in vars(self).items()
            if hasattr(self, f"{name}_se") and not math.isnan(value)
        }
        table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="quantity"), ["value", "se"])
        ends = pd.DataFrame(self.intervals, ["lower", "upper"]).T
        return table.join(ends) if self.intervals else table

    def save(self, folder: PathLike) -> None:
        """Write `availability.json` into a folder. An earlier result there is replaced."""
        check_destination(folder)
        public = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        kind = "fleet" if isinstance(self, FleetLoad) else "system"
        about = _plain({"format": FORMAT, "kind": kind, "version": __version__, **public})
        text = json.dumps(about, indent=2, ensure_ascii=False, allow_nan=False)
        with whole_folder(folder, _NUMBERS) as scratch:
            (scratch / _NUMBERS).write_text(text + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        table = self.summary().rename_axis(None)
        text = table[["value"]].map("{:.6g}".format)
        note = "The parameters are taken as known."
        if self.intervals:
            note = "The 95% interval is from the uncertain parameters: quote it."
            rows = [to_interval(*row) for row in table[["value", "lower", "upper"]].to_numpy()]
            text = pd.DataFrame(rows, table.index, ["value", "95% interval"])
        text["simulation error"] = table["se"].map("{:.2g}".format)
        title = f"{self.runs:,} runs to a horizon of {self.horizon:g} (seed {self.seed})"
        return f"{title}. {note}\n{text.to_string(col_space=10)}"


@dataclass(frozen=True, eq=False, repr=False)
class Availability(_Result):
    """How a block diagram fares, as `jplp.availability` returns it.

    Every quantity is a mean over runs, and has a twin ending in `_se`, the simulation's standard
    error. One that is undefined, such as the share of a downtime that never happened, is NaN.

    Attributes
    ----------
    availability : float
        The share of the time up to the horizon in which the system works.
    reliability : float
        The chance that it does not fail before the horizon.
    system_failures, downtime : float
        How often it fails, and how long it is down in all.
    crews_busy, crew_use : float
        The repairs in progress at a time; and that number over the crews, if they are limited.
    waiting, waiting_share : float
        The mean wait of a repair for a crew, and the share of repairs that wait at all.
    intervals : dict
        With a posterior, the 95% interval that the parameters give each of those quantities: the
        uncertainty to quote. The tables then have columns ending in `_lower` and `_upper`.
    uncertainty : dict
        `chance_sd`, and the central 95% range `run_lower` to `run_upper`, of one run's
        availability. With a posterior, also `parameter_sd` and the 95% interval `lower` to `upper`
        of the mean availability.
    blocks : DataFrame
        Each block's own `availability` and `failures`, and its `downtime_share` of the system's.
    curves : DataFrame
        `availability` and `reliability` at 201 values of `time`.
    """

    availability: float
    availability_se: float
    reliability: float
    reliability_se: float
    system_failures: float
    system_failures_se: float
    downtime: float
    downtime_se: float
    crews_busy: float
    crews_busy_se: float
    crew_use: float
    crew_use_se: float
    waiting: float
    waiting_se: float
    waiting_share: float
    waiting_share_se: float
    uncertainty: dict[str, float]
    blocks: pd.DataFrame
    curves: pd.DataFrame
    _timeline: pd.DataFrame
    _system: System


@dataclass(frozen=True, eq=False, repr=False)
class FleetLoad(_Result):
    """The repair work of a fleet, as `jplp.availability` returns it.

    Every quantity is a mean over runs, and has a twin ending in `_se`, its standard error. A unit
    that is waiting for a crew counts as under repair.

    Attributes
    ----------
    failures, repair_time : float
        The failures up to the horizon, and the whole length of all their repairs.
    under_repair, peak : float
        The number under repair at once: its average over time, and its highest in a run.
    waiting, waiting_share : float
        The mean wait of a repair for a crew, and the share of repairs that wait at all.
    uncertainty : dict
        The central 95% range, `run_lower` to `run_upper`, of one run's repair time.
    distribution : DataFrame
        For each number `under_repair`: its chance `at_end`, its `time_share`, and its chance of
        being the `peak`.
    curves : DataFrame
        `under_repair`, and the `repair_time` so far, at 201 values of `time`.
    """

    failures: float
    failures_se: float
    repair_time: float
    repair_time_se: float
    under_repair: float
    under_repair_se: float
    peak: float
    peak_se: float
    waiting: float
    waiting_se: float
    waiting_share: float
    waiting_share_se: float
    uncertainty: dict[str, float]
    distribution: pd.DataFrame
    curves: pd.DataFrame
    _fleet: Fleet


def _plain(value: Any) -> Any:
    """A value as JSON has it: a table as its columns, and null for NaN."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("list"))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def system_of(result: Availability) -> System:
    """The system that was simulated, for its page."""
    return result._system  # noqa: SLF001


def fleet_of(result: FleetLoad) -> Fleet:
    """The fleet that was simulated, for its page."""
    return result._fleet  # noqa: SLF001


def timeline_of(result: Availability) -> pd.DataFrame:
    """The outages of one typical run, for its page."""
    return result._timeline  # noqa: SLF001
