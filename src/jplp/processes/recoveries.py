"""The table of models: what a recovery does to a process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Bools, Ints
from jplp.errors import unknown

# Histories with planned actions have recoveries at "both", which follows from the data.
TIMINGS = ("rests", "events")


class Effect(NamedTuple):
    """One recovery, as coefficients; each is a number or an array.

    After running for `x` since the last recovery, the virtual age `v` becomes
    `keep * v + gain * x`, and the intensity is multiplied by `jump`.
    """

    keep: Any = 1.0
    gain: Any = 1.0
    jump: Any = 1.0

    def pick(self, *index: Any) -> "Effect":
        """Some elements of the coefficients that are arrays."""
        return Effect(*(each[index] if np.ndim(each) else each for each in self))


class Kinds(NamedTuple):
    """Which recovery is which, where they differ: positions in the coefficients of an `Effect`.

    `rest` has the kind of the recovery that opened each row's trip. New events take their kinds
    from `pool`, which is in a random order.
    """

    rest: Ints
    pool: Ints

    def of_events(self, run: Ints, number: Ints) -> Ints:
        """The kind of the repair after the event with this number in each run or shift."""
        return self.pool[(run * 7919 + number) % len(self.pool)]

    def after(self, event: Bools, row: Ints, run: Ints, number: Ints) -> Ints:
        """The kind of the recovery after an `event`, or else after the end of a `row`."""
        following = self.rest[np.minimum(row + 1, len(self.rest) - 1)]
        return np.where(event, self.of_events(run, number), following)


def recovers(at: str, event: Bools, rest_follows: Bools) -> Bools:
    """Whether a recovery follows a step that ended in an `event`, or else at a row's end."""
    return np.where(event, at != "rests", rest_follows & (at != "events"))


@dataclass(frozen=True)
class Recovery:
    """A row of the table. Its Stan program is `stan/<name>.stan`.

    `parameter` names the number that `effect` takes. At 1 it always gives the PLP, and it cannot
    exceed `upper`. `changes_age` is False when age is simply the time on the clock.
    """

    name: str
    title: str
    parameter: str | None
    upper: float
    changes_age: bool
    effect: Callable[[Any], Effect]
    formula: str


RECOVERIES = {
    row.name: row
    for row in (
        Recovery(
            "plp", "power law process", None, 1.0, False,
            lambda _: Effect(),
            "(beta/theta) (t/theta)^(beta-1)",
        ),
        Recovery(
            "jplp", "jump power law process", "kappa", float("inf"), False,
            lambda kappa: Effect(jump=kappa),
            "kappa^k (beta/theta) (t/theta)^(beta-1)",
        ),
        Recovery(
            "kijima1", "Kijima I virtual age process", "q", 1.0, True,
            lambda q: Effect(gain=q),
            "(beta/theta) ((v_k + t - t_k)/theta)^(beta-1), v_k = v_(k-1) + q x_k",
        ),
        Recovery(
            "kijima2", "Kijima II virtual age process", "q", 1.0, True,
            lambda q: Effect(keep=q, gain=q),
            "(beta/theta) ((v_k + t - t_k)/theta)^(beta-1), v_k = q (v_(k-1) + x_k)",
        ),
    )
}  # fmt: skip


def recovery_named(name: str) -> Recovery:
    """The table's row for a model name."""
    if name not in RECOVERIES:
        raise unknown("model", name, RECOVERIES)
    return RECOVERIES[name]


def check_timing(at: str) -> str:
    """`at`, once it is known to say when recoveries happen."""
    if at not in TIMINGS:
        raise unknown("time of recovery", at, TIMINGS)
    return at
