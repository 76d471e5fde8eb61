"""True effects for a simulation, which need not be of any form that a model can fit.

They multiply the model's intensity. Those that change within a trip are simulated by thinning.
"""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jplp._arrays import Floats, Ints, run_starts
from jplp.errors import InputError, unknown
from jplp.models.clock import VARIABLES, Clock
from jplp.models.formulas.coding import Rows
from jplp.models.formulas.expressions import Expression
from jplp.processes.arguments import number
from jplp.processes.sampling import MAX_EVENTS
from jplp.processes.timeline import Timeline

Effects = str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | Mapping[str, float]
#: The mean time from an event to one that it sets off, in hours.
BURST_DELAY = 2 / 60
#: How long the riskier edges of trips last.
EDGE, _EDGE_HOURS = "15min", 0.25
#: Each ready-made effect's usual size, and its factor on the rate as a formula of that size.
READY = {
    "time_of_day": (2.5, "{} ** (cos((time_of_day - 15) * 0.2617993877991494) / 2)"),
    "trip_edges": (
        2.5,
        f"{{0}} ** (since_rest < {_EDGE_HOURS}) * {{0}} ** (until_rest < {_EDGE_HOURS})",
    ),
    "risky_start": (2.5, "{} ** (driving_time < 0.75)"),
    "late_fatigue": (2.0, "{} ** minimum(maximum((driving_time - 6) / 4, 0), 1)"),
    "rest_length": (0.5, "{} ** (1 - 2 ** (-rest_length / 1.5))"),
    "bursts": (0.3, None),
    "shifts": (0.9, None),
    "long_shifts": (0.5, None),
    "short_shifts": (0.5, None),
    "more_rests": (1.4, None),
    "rest_after_event": (0.3, None),
    "stop_after_event": (0.2, None),
}
# The sizes that are shares or correlations.
_SHARES = ("bursts", "long_shifts", "short_shifts", "rest_after_event", "stop_after_event")
# Reactions to a bad day need shifts that differ. Without "shifts", their log rates have this sd.
_BAD_DAYS, _BAD_DAYS_SD = {"long_shifts", "short_shifts", "more_rests"}, 0.7
_MORE = ("driving_time", "until_rest", "rest_length")


class Factor(NamedTuple):
    """A factor on the rate: a `function` that takes the variables that it `reads` by name."""

    title: str
    reads: tuple[str, ...]
    function: Callable[..., Any]

    @classmethod
    def of(cls, given: Any) -> "Factor":
        """From a formula, or from a function whose arguments are named after the variables."""
        if isinstance(given, str):
            parsed = Expression.parse(given)
            names = tuple(dict.fromkeys(parsed.columns()))
            return cls(given, names, lambda **x: parsed.evaluate(lambda name, _: x[name], {}))
        if not callable(given):
            raise InputError(f"An effect is a name, a formula or a function, not {given!r:.60}.")
        arguments = inspect.signature(given).parameters.values()
        names = tuple(each.name for each in arguments if each.default is each.empty)
        return cls(f"{getattr(given, '__name__', 'function')}({', '.join(names)})", names, given)

    def __call__(self, variables: Mapping[str, Any]) -> Floats:
        factor = np.asarray(self.function(**{name: variables[name] for name in self.reads}))
        shape = np.shape(next(iter(variables.values()), 0))
        numbers = factor.dtype.kind in "fiub" and factor.shape in ((), shape)
        if not numbers or not np.all((factor > 0) & (factor < np.inf)):
            raise InputError(
                f"The effect {self.title} must give a positive, finite factor on the rate for each "
                "element of its arrays."
            )
        return np.broadcast_to(factor.astype(float), shape)


@dataclass(frozen=True, eq=False)
class Influences:
    """Factors `during` trips and `at_rests`, and the `sizes` of the ready-made effects."""

    during: tuple[Factor, ...] = ()
    at_rests: tuple[Factor, ...] = ()
    sizes: dict[str, float] = field(default_factory=dict)
    #: The user's own factors, in words.
    own: tuple[str, ...] = ()

    @classmethod
    def of(cls, effects: Effects | None) -> "Influences":
        """From names (perhaps as `name=size`), formulas and functions, or from sizes by name."""
        named, own = list[tuple[str, Any]](), []
        if isinstance(effects, Mapping):
            named, effects = list(effects.items()), None
        if not isinstance(effects, list | tuple):
            effects = [effects] if effects else []  # type: ignore[list-item]
        for each in effects:
            parts = each.split(",") if isinstance(each, str) else []
            pairs = [re.fullmatch(r"\s*([\w-]+)\s*(?:=\s*([-+]?\d*\.?\d+)\s*)?", p) for p in parts]
            if pairs and all(pairs):
                named += [(pair[1], pair[2] and float(pair[2])) for pair in pairs if pair]
            else:
                own.append(Factor.of(each))
        sizes, factors = {}, list(own)
        for name, given in named:
            if name not in READY:
                raise unknown("effect", name, READY)
            usual, formula = READY[name]
            if name in sizes:
                raise InputError(f"The effect {name} is given twice.")
            size = sizes[name] = usual if given is None else number(given, name)
            if not (
                0 <= size < 1 if name in _SHARES else size > 0 or (name, size) == ("shifts", 0)
            ):
                bounds = "at least 0 and under 1" if name in _SHARES else "positive"
                raise InputError(f"The size of {name} must be {bounds}, not {size:g}.")
            if formula:
                factors.append(Factor.of(formula.format(size))._replace(title=name))
        if sizes.keys() >= {"long_shifts", "short_shifts"}:
            raise InputError("Risky shifts cannot be both longer and shorter. Leave out one.")
        if sizes.keys() & _BAD_DAYS:
            sizes.setdefault("shifts", _BAD_DAYS_SD)
        during = tuple(each for each in factors if "rest_length" not in each.reads)
        at_rests = tuple(each for each in factors if each not in during)
        return cls(during, at_rests, sizes, tuple(each.title for each in own))

    def __bool__(self) -> bool:
        return bool(self.sizes or self.own)

    @property
    def own_variables(self) -> set[str]:
        """What the user's own factors read."""
        factors = (*self.during, *self.at_rests)
        return {name for each in factors if each.title in self.own for name in each.reads}

    def factor(self, clock: Clock, row: Ints, time: Floats) -> Floats:
        """The product of the factors that act during trips, at some moments."""
        return _product(self.during, clock, row, time)

    def log_rests(self, clock: Clock) -> Floats:
        """For each row, the log of the product of the factors of its shift's rests so far."""
        line = clock.inside.timeline
        after, steps = np.flatnonzero(clock.opens_trip), np.zeros(len(line.end))
        steps[after] = np.log(_product(self.at_rests, clock, after, line.start[after]))
        total = np.cumsum(steps)
        return np.asarray(total - total[run_starts(line.shift)][line.shift])

    def shift_scores(self, lengths: Floats, rng: np.random.Generator) -> Floats:
        """How risky each shift is, as a standard normal score; 0 if shifts do not differ.

        With long_shifts or short_shifts, a Gaussian copula joins that to the shift's length.
        """
        if not self.sizes.get("shifts"):
            return np.zeros(len(lengths))
        scores = rng.standard_normal(len(lengths))
        if not (rho := self.sizes.get("long_shifts", 0) - self.sizes.get("short_shifts", 0)):
            return scores
        ranks = np.argsort(np.lexsort((rng.random(len(lengths)), lengths)))
        return np.asarray(rho * ndtri((ranks + 0.5) / len(ranks)) + np.sqrt(1 - rho**2) * scores)

    def log_shifts(self, scores: Floats) -> Floats:
        """The normal logs of the shifts' factors, which have a mean of 1."""
        sd = self.sizes.get("shifts", 0.0)
        return -(sd**2) / 2 + sd * scores

    def with_offspring(self, clock: Clock, line: Timeline, rng: np.random.Generator) -> Timeline:
        """A Hawkes process by branching: each event sets off a Poisson number more, and so do they,
        until the trip ends."""
        if not (mean := self.sizes.get("bursts")):
            return line
        clock.require("hours", "the effect bursts")
        if len(line.event_row) > MAX_EVENTS * (1 - mean):
            raise InputError(f"These bursts would make more than {MAX_EVENTS:,} events.")
        rows, times, ends = [line.event_row], [line.event_time], line.shift + 1j * line.end
        while len(rows[-1]):
            parent = np.repeat(np.arange(len(rows[-1])), rng.poisson(mean, len(rows[-1])))
            row, delay = rows[-1][parent], BURST_DELAY / (clock.hours or 1)
            time = times[-1][parent] + rng.exponential(delay, len(row))
            kept = time <= clock.trip_span[1][row]
            row, time = np.searchsorted(ends, line.shift[row[kept]] + 1j * time[kept]), time[kept]
            rows.append(row[line.observed[row]])
            times.append(time[line.observed[row]])
        return line.with_events(np.concatenate(rows), np.concatenate(times))

    def log_ratios(self, term: str, values: Floats) -> Floats | None:
        """The log factor at some values of one variable; None if it also depends on others."""
        total = np.zeros(len(values))
        for each in (*self.during, *self.at_rests):
            if term in each.reads and len(each.reads) > 1:
                return None
            total += np.log(each({term: values})) if term in each.reads else 0
        return total


def _product(factors: Sequence[Factor], clock: Clock, row: Ints, time: Floats) -> Floats:
    total = np.ones(len(row))
    for each in factors if len(row) else ():
        total *= each({name: _variable(clock, name, row, time) for name in each.reads})
    return total


def _variable(clock: Clock, name: str, row: Ints, time: Floats) -> Any:
    """Lengths are in hours, where the unit is known. A user's own column wins, as in a formula."""
    own = clock.inside.covariates.columns
    if name == "rest_length" and not (clock.lacks(name) and name in own):
        clock.require(name)
        return clock.wall.pause[row]
    if name in own:
        return Rows.of(clock.data).take(row, [name]).column(name)
    if name in VARIABLES:
        return clock.variable(name, row, time)
    if name not in _MORE:
        raise unknown("variable in an effect", name, [*VARIABLES, *_MORE, *own])
    return (time if name == "driving_time" else clock.trip_span[1][row] - time) * clock.wall.hours
