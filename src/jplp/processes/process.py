"""One process with known parameters, on one shift or one unit's life."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, Seed
from jplp.errors import InputError
from jplp.processes import likelihood
from jplp.processes.arguments import non_negative
from jplp.processes.recoveries import Effect, check_timing, recovery_named
from jplp.processes.sampling import draw_events
from jplp.processes.timeline import Timeline, cut


def check_parameter(model: str, name: str, value: float) -> float:
    """`value` as a float, once it is possible for beta, theta, kappa or q in this model."""
    recovery = recovery_named(model)
    if name not in ("beta", "theta", recovery.parameter):
        raise InputError(f"The model {model} has no {name}. Leave it out, or choose another model.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    if name == recovery.parameter and recovery.changes_age:
        if not 0 <= number <= recovery.upper:
            raise InputError(f"{name} must be between 0 and {recovery.upper:g}, not {value}.")
    elif not 0 < number < np.inf:
        raise InputError(f"{name} must be positive and finite, not {value}.")
    return number


@dataclass(frozen=True)
class Process:
    """A PLP, JPLP or Kijima process with known parameters.

    Parameters
    ----------
    model : "plp", "jplp", "kijima1" or "kijima2"
    beta, theta : float
        Shape and scale of the power law, whose mean function is `(t / theta) ** beta`.
    kappa, q : float
        What a recovery does: `kappa` for the JPLP, `q` for Kijima's models.
    at : "rests" or "events"
        When recoveries happen.

    Examples
    --------
    >>> process = Process("jplp", beta=1.5, theta=4, kappa=0.8)
    >>> process.mean([3.1, 12], recoveries=[3.5, 6.2, 9]).round(4)
    array([0.6823, 3.5649])
    """

    model: str
    _: KW_ONLY
    beta: float
    theta: float
    kappa: float | None = None
    q: float | None = None
    at: str = "rests"

    def __post_init__(self) -> None:
        check_timing(self.at)
        needed = ("beta", "theta", recovery_named(self.model).parameter)
        for name in ("beta", "theta", "kappa", "q"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, check_parameter(self.model, name, value))
            elif name in needed:
                raise InputError(f"The model {self.model} needs a value for {name}.")

    def intensity(self, t: ArrayLike, recoveries: ArrayLike | None = None) -> Floats:
        """The intensity at times `t`, given the times of the recoveries.

        At the very time of a recovery it is still the intensity before it.
        """
        times = non_negative(t, "t")
        since, age, log_multiplier, _ = self._epochs(recoveries)
        k = np.searchsorted(since[1:], times)
        now = age[k] + (times - since[k])
        return np.exp(
            likelihood.log_intensity(now, self.beta, np.log(self.theta), log_multiplier[k])
        )

    def mean(self, t: ArrayLike, recoveries: ArrayLike | None = None) -> Floats:
        """The mean function: the intensity's integral up to `t`, given the recoveries' times."""
        times = non_negative(t, "t")
        since, age, log_multiplier, before = self._epochs(recoveries)
        k = np.searchsorted(since[1:], times)
        return before[k] + likelihood.rise(
            age[k], times - since[k], self.beta, np.log(self.theta), log_multiplier[k]
        )

    def inverse_mean(self, s: ArrayLike, recoveries: ArrayLike | None = None) -> Floats:
        """The times at which the mean function reaches `s`, in closed form."""
        levels = non_negative(s, "s")
        since, age, log_multiplier, before = self._epochs(recoveries)
        k = np.searchsorted(before[1:], levels)
        return since[k] + likelihood.time_to_rise(
            age[k], levels - before[k], self.beta, np.log(self.theta), log_multiplier[k]
        )

    def log_likelihood(
        self, events: ArrayLike, end: float | None = None, rests: ArrayLike = ()
    ) -> float:
        """The log-likelihood of one shift's event times.

        Without `end` the record is failure-truncated: it ends at its last event.
        """
        times = non_negative(events, "events").ravel()
        if end is None and not len(times):
            raise InputError("A record with no events needs its `end`.")
        timeline = one_shift(float(times.max()) if end is None else end, rests)
        if len(times) and not 0 < times.min() <= times.max() <= timeline.end[-1]:
            raise InputError(f"Events must come after 0 and no later than the end, {end}.")
        stretches = cut(timeline.with_events(np.searchsorted(timeline.end, times), times), self.at)
        log_theta = np.full(len(timeline.end), np.log(self.theta))
        return float(likelihood.log_likelihood(stretches, effect_of(self), self.beta, log_theta))

    def simulate(
        self,
        end: float | None = None,
        *,
        events: int | None = None,
        rests: ArrayLike = (),
        method: str = "auto",
        seed: Seed = None,
    ) -> Floats:
        """The event times of one shift, up to the time `end` or up to a number of `events`.

        `method` is "inversion" or "order-statistics"; "auto" takes the latter where it applies.
        """
        if (end is None) == (events is None):
            raise InputError("Give either `end` or `events`, to say when the shift stops.")
        counts: Ints | None = None
        if end is None:
            if not isinstance(events, int | np.integer) or events < 1:
                raise InputError(f"events must be a whole number of at least 1, not {events!r}.")
            counts, end = (
                np.array([events]),
                2 * float(np.max(non_negative(rests, "rests"), initial=1)),
            )
        timeline = one_shift(end, rests)
        log_theta = np.full(len(timeline.end), np.log(self.theta))
        rng = np.random.default_rng(seed)
        drawn, _ = draw_events(
            timeline,
            effect_of(self),
            self.at,
            self.beta,
            log_theta,
            rng,
            method=method,
            counts=counts,
        )
        return drawn.event_time

    def _epochs(self, recoveries: ArrayLike | None) -> tuple[Floats, Floats, Floats, Floats]:
        """The clock, age, log multiplier and mean function at 0 and after each recovery."""
        if recoveries is None and self.at == "events" and recovery_named(self.model).parameter:
            raise InputError(
                "With recoveries at events this depends on the events so far: give their times as "
                "`recoveries`, or [] for none. For the expected count of a new unit, use "
                "jplp.renewal.expected_count."
            )
        times = np.sort(
            non_negative(() if recoveries is None else recoveries, "recoveries"), axis=None
        )
        whole = one_shift(2 * float(times.max(initial=1)), ())
        epochs = cut(whole.with_events(np.zeros(len(times), dtype=np.int64), times), "events")
        age = epochs.virtual_age(effect_of(self))
        log_multiplier = epochs.k * np.log(effect_of(self).jump)
        rises = likelihood.rise(
            age[:-1], np.diff(epochs.since), self.beta, np.log(self.theta), log_multiplier[:-1]
        )
        return epochs.since, age, log_multiplier, np.concatenate([[0.0], np.cumsum(rises)])


def effect_of(process: Process) -> Effect:
    """What a recovery does to the process."""
    recovery = recovery_named(process.model)
    return recovery.effect(getattr(process, recovery.parameter) if recovery.parameter else 1.0)


def one_shift(end: float, rests: ArrayLike) -> Timeline:
    """The timeline of a single shift."""
    if not 0 < end < np.inf:
        raise InputError(f"end must be positive and finite, not {end}.")
    ends = np.append(np.sort(non_negative(rests, "rests"), axis=None), end)
    if not np.all(np.diff(ends, prepend=0) > 0):
        raise InputError(f"Rests must be at distinct times between 0 and the end, {end:g}.")
    return Timeline.from_trip_ends(np.zeros(len(ends), dtype=np.int64), ends)
