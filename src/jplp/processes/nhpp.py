"""Any non-homogeneous Poisson process, from its intensity or its mean function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jplp._arrays import Floats, Ints, Seed, position_in_run, run_starts
from jplp.errors import InputError, unknown
from jplp.processes import mean_table
from jplp.processes.arguments import counts, finite, number, positive, together, whole
from jplp.processes.count_laws import PoissonLaw
from jplp.processes.durations import drawing_from, is_distribution
from jplp.processes.mean_table import Function, MeanTable, evaluate, tabulate
from jplp.processes.sampling import MAX_EVENTS, MAX_EVENTS_IN_SEQUENCE

METHODS = ("order-statistics", "inversion", "sequential", "thinning")


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """The events of independent runs of a process, sorted by run and then by time.

    Attributes
    ----------
    runs : int
        How many runs there were, including those without events.
    run, time : ndarray
        Each event's run, from 0, and its time. `time[run == 3]` is one run.
    mark : ndarray or None
        Each event's mark, if marks were asked for.
    """

    runs: int
    run: Ints
    time: Floats
    mark: Floats | None = None

    @property
    def counts(self) -> Ints:
        """The number of events in each run."""
        return np.bincount(self.run, minlength=self.runs)

    @property
    def totals(self) -> Floats:
        """The sum of the marks in each run."""
        return np.bincount(self.run, self._marks, self.runs).astype(float)

    @property
    def running_total(self) -> Floats:
        """For each event, the sum of its run's marks up to and including its own."""
        # Summed by doubling within each run, so that a huge mark costs later runs no digits.
        total, place, reach = self._marks.copy(), position_in_run(run_starts(self.run)), 1
        while reach <= place.max(initial=0):
            total[reach:] += np.where(place[reach:] >= reach, total[:-reach], 0)
            reach *= 2
        return total

    @property
    def _marks(self) -> Floats:
        if self.mark is None:
            raise InputError("These events have no marks. Simulate them with `marks`.")
        return self.mark

    def __repr__(self) -> str:
        marked = "" if self.mark is None else ", with marks"
        return f"<Events: {len(self.time):,} in {self.runs:,} run{'s' * (self.runs > 1)}{marked}>"


@dataclass(frozen=True, kw_only=True)
class NHPP:
    """A non-homogeneous Poisson process.

    Parameters
    ----------
    intensity, mean : callable
        One of the two: the rate of events at a time, or its integral. A function that takes an
        array of times is fastest, but one that takes a single time will do.

    Examples
    --------
    >>> process = NHPP(intensity=lambda t: 14 * t**0.4)
    >>> round(process.expected_count(4, 5), 5)
    25.53865
    >>> round(process.probability_at_least(11, 0, 1), 7)
    0.4169602
    """

    intensity: Function | None = None
    mean: Function | None = None

    def __post_init__(self) -> None:
        if (self.intensity is None) == (self.mean is None):
            raise InputError("Give either `intensity` or `mean`.")
        if not callable(self.mean if self.intensity is None else self.intensity):
            raise InputError("Give a function of time. A constant rate of 3 is `lambda t: 3`.")

    def expected_count(self, start: ArrayLike, end: ArrayLike) -> Any:
        """The expected number of events after `start` and up to `end`, which may be arrays."""
        first, last = together(start=finite(start, "start"), end=finite(end, "end"))
        if np.any(last < first):
            raise InputError("An interval's end cannot be before its start.")
        expected = np.zeros(first.shape)
        # Each interval is worked out alone, so that a far one costs a near one no accuracy.
        for index in np.ndindex(first.shape):
            if first[index] < last[index]:
                expected[index] = table_of(self, first.item(index), last.item(index)).total
        return _plain(expected)

    def probability_exactly(self, n: ArrayLike, start: ArrayLike, end: ArrayLike) -> Any:
        """The chance of just `n` events after `start` and up to `end`."""
        return _plain(PoissonLaw().exactly(*self._poisson(n, start, end)))

    def probability_at_least(self, n: ArrayLike, start: ArrayLike, end: ArrayLike) -> Any:
        """The chance of `n` or more events after `start` and up to `end`."""
        return _plain(PoissonLaw().at_least(*self._poisson(n, start, end)))

    def simulate(
        self,
        start: float,
        end: float,
        *,
        runs: int = 1,
        method: str = "order-statistics",
        bound: float | None = None,
        marks: Any = None,
        seed: Seed = None,
    ) -> Events:
        """The events after `start` and up to `end`, in each of `runs` independent runs.

        Parameters
        ----------
        method : "order-statistics", "inversion", "sequential" or "thinning"
            All give the same distribution. "inversion" draws the gaps of a run in blocks, and
            "sequential" is inversion one event at a time.
        bound : float
            For thinning, a rate that the intensity never exceeds in the window.
        marks : SciPy distribution or callable
            Gives each event a mark, such as its repair time. A function takes the events' times
            and a NumPy generator, and returns a mark for each.
        """
        if method not in METHODS:
            raise unknown("simulation method", method, METHODS)
        if (method == "thinning") != (bound is not None):
            raise InputError('A `bound` on the intensity goes with method="thinning": give both.')
        if not number(start, "start") < number(end, "end"):
            raise InputError(f"end ({end}) must be after start ({start}).")
        runs, rng = whole(runs, "runs", most=MAX_EVENTS), np.random.default_rng(seed)
        marking = None if marks is None else _marking(marks)
        if bound is not None:
            run, time = self._thin(start, end, positive(bound, "bound"), runs, rng)
        else:
            table = table_of(self, start, end, straight=True)
            run, amount = _UNIT_RATE[method](table.total, runs, rng)
            time = table.time_at(amount)
        if marking is None:
            return Events(runs, run, time)
        mark = finite(marking(time.copy(), rng), "Every mark")
        if mark.shape != time.shape:
            raise InputError("The `marks` function must return one mark for each time.")
        return Events(runs, run, time, mark)

    def _poisson(self, n: ArrayLike, start: ArrayLike, end: ArrayLike) -> tuple[Any, ...]:
        return together(n=counts(n, "n"), intervals=np.asarray(self.expected_count(start, end)))

    def _thin(
        self, start: float, end: float, bound: float, runs: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Candidates at the rate `bound`, each kept with the chance intensity / bound."""
        if self.intensity is None:
            raise InputError("Thinning needs the intensity. Give it, or use another method.")
        run, amount = order_statistics(bound * (end - start), runs, rng)
        time = np.clip(start + amount / bound, np.nextafter(start, np.inf), end)
        # Few candidates could miss the place where the bound fails, so a grid is checked too.
        grid = np.linspace(start + 1e-9 * (end - start), np.nextafter(end, start), 20_011)
        points = np.append(time, grid)
        rate = evaluate(self.intensity, points, "intensity")
        if rate.max() > bound * (1 + 1e-12):
            raise InputError(
                f"The intensity is {rate.max():.8g} at t = {points[rate.argmax()]:g}, above the "
                f"bound of {bound:.8g}, so thinning would give too few events. Raise the bound, or "
                "use another method."
            )
        kept = bound * rng.random(len(time)) < rate[: len(time)]
        return run[kept], time[kept]


def order_statistics(total: float, runs: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A unit-rate process up to `total`: a Poisson count for each run, spread uniformly."""
    _check_size(total, runs)
    count = rng.poisson(total, runs)
    points = rng.random((runs, count.max()))
    used = np.arange(points.shape[1]) < count[:, None]
    points[~used] = np.inf
    points.sort(axis=1)
    return np.repeat(np.arange(runs), count), total * points[used]


def _inversion(
    total: float, runs: int, rng: np.random.Generator, width: int | None = None
) -> tuple[Ints, Floats]:
    """A unit-rate process as sums of exponential gaps, drawn `width` at a time for every run."""
    _check_size(total, runs)
    width = width or int(total + 2 * np.sqrt(total) + 1)
    going, reached = np.arange(runs), np.zeros(runs)
    found_runs, found = [], []
    while len(going):
        sums = reached[:, None] + rng.standard_exponential((len(going), width)).cumsum(axis=1)
        inside = sums <= total
        found_runs.append(np.repeat(going, inside.sum(axis=1)))
        found.append(sums[inside])
        going, reached = going[inside[:, -1]], sums[inside[:, -1], -1]
    run = np.concatenate(found_runs)
    order = np.argsort(run, kind="stable")
    return run[order], np.concatenate(found)[order]


def _sequential(total: float, runs: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    if total > MAX_EVENTS_IN_SEQUENCE:
        raise InputError(
            f"This would draw more than {MAX_EVENTS_IN_SEQUENCE:,} events one after another. Use "
            'method="inversion".'
        )
    return _inversion(total, runs, rng, width=1)


_UNIT_RATE = {
    "order-statistics": order_statistics,
    "inversion": _inversion,
    "sequential": _sequential,
}


def _check_size(total: float, runs: int) -> None:
    if not total * runs <= MAX_EVENTS:
        raise InputError(
            f"This would draw about {total * runs:.3g} events, and the limit is {MAX_EVENTS:,}. "
            "Ask for fewer runs or a shorter window (or, in thinning, a tighter bound)."
        )


def _marking(marks: Any) -> Callable[[Floats, np.random.Generator], ArrayLike]:
    if is_distribution(marks):
        draw = drawing_from(marks)
        return lambda time, rng: draw(rng, len(time))
    if not callable(marks):
        raise InputError("marks must be a SciPy distribution, or a function of (times, rng).")
    return marks


def _plain(values: Floats) -> Any:
    return values if np.ndim(values) else float(values)


def table_of(process: NHPP, start: float, end: float, *, straight: bool = False) -> MeanTable:
    """The mean function between two times, tabulated."""
    if process.intensity is not None:
        mass = mean_table.mass_of_intensity(process.intensity)
    else:
        assert process.mean is not None
        mass = mean_table.mass_of_mean(process.mean)
    return tabulate(mass, start, end, straight=straight)
