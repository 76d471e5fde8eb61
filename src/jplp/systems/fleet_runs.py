"""Runs of a fleet whose failures arrive as an NHPP, and what is measured in them."""

import math

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Ints, position_in_run, run_ends, run_starts
from jplp.errors import InputError
from jplp.processes.nhpp import order_statistics, table_of
from jplp.systems.averages import Average, covering
from jplp.systems.batches import ENOUGH_EVENTFUL
from jplp.systems.downtime import changes_of, in_order, run_and_tick
from jplp.systems.lives import MAX_FAILURES_IN_A_RUN
from jplp.systems.outages import CURVE_POINTS, Outages, Ticks
from jplp.systems.results import FleetLoad, with_errors
from jplp.systems.system import Fleet


class FleetRuns:
    """The running totals of a fleet's simulation; see `batches.Simulation`."""

    group = 1
    batch_failures = 500_000

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.clock = fleet, Ticks(fleet.horizon)
        self._table = table_of(fleet.failures, 0.0, fleet.horizon, straight=True)
        self._expected = self._table.total * (fleet.units or 1)
        if self._expected > MAX_FAILURES_IN_A_RUN:
            raise InputError(
                f"The fleet would have about {self._expected:.3g} failures in one run, and the "
                f"limit is {MAX_FAILURES_IN_A_RUN:,}. Check that the failures and the horizon are "
                "in the same unit of time, or shorten the horizon."
            )
        self._totals, self._waits, self._curves, self._at_end, self._time_share, self._peak = (
            Average() for _ in range(6)
        )
        self._work: list[Floats] = []
        self._eventful = 0

    def add(self, runs: int, rng: np.random.Generator) -> int:
        clock = self.clock
        run, amount = order_statistics(self._expected, runs, rng)
        time = self._table.time_at(amount / (self.fleet.units or 1))
        with np.errstate(over="ignore"):
            repair = self.fleet.repair.draw(rng, len(run))
        if not np.all(repair < 1e150):
            raise InputError(f"A repair of {self.fleet.repair.label} can take for ever. Check it.")
        start = np.minimum(clock.ticks(time), clock.end - 1).astype(np.int64)
        length = clock.ticks(repair).astype(np.int64)
        served = _first_come(run, start, length, runs, self.fleet.crews, clock.end)
        end = np.minimum(served + length, clock.end)

        outages = Outages(runs, run, np.zeros_like(run), start, served, end)
        changes, step = in_order(changes_of(outages))
        (change_run, tick), level = run_and_tick(changes), np.cumsum(step, dtype=np.int64)
        width = int(level.max(initial=0)) + 1
        lasts = np.where(run_ends(change_run), 0, np.diff(tick, append=0)) / clock.end
        time_share = np.bincount(change_run * width + level, lasts, runs * width).astype(float)
        time_share = time_share.reshape(runs, width)
        time_share[:, 0] = 1 - time_share[:, 1:].sum(axis=1)
        peak = np.zeros(runs, dtype=np.int64)
        np.maximum.at(peak, change_run, level)
        first, last = clock.spans(start, end)
        under_repair = covering(run, first, last, (runs, CURVE_POINTS))
        ordered = np.bincount(run * CURVE_POINTS + first, repair, runs * CURVE_POINTS)
        work = ordered.reshape(runs, -1).cumsum(axis=1, dtype=float)

        failures, mean_level = np.bincount(run, minlength=runs), time_share @ np.arange(width)
        self._totals.add(np.column_stack([failures, work[:, -1], mean_level, peak]))
        waits = [np.bincount(run, x, runs) for x in ((served - start) / clock.rate, served > start)]
        self._waits.add(np.column_stack(waits), failures)
        self._curves.add(np.column_stack([under_repair, work]))
        self._time_share.add(time_share)
        self._at_end.add(under_repair[:, -1:] == np.arange(width))
        self._peak.add(peak[:, None] == np.arange(width))
        self._work.append(work[:, -1].copy())
        self._eventful += int(np.count_nonzero(failures))
        return len(run)

    def precision(self) -> tuple[float, int, float]:
        return self._totals.estimate.se[1], self._eventful, math.inf if self._expected else 0.0

    def result(self, seed: int, warnings: list[str]) -> FleetLoad:
        """Everything measured so far."""
        totals, waits, curves = self._totals.estimate, self._waits.estimate, self._curves.estimate
        work, points = np.concatenate(self._work), CURVE_POINTS
        said, busiest = list(warnings), curves.value[:points].max()
        if self._eventful < ENOUGH_EVENTFUL:
            said.append(
                f"{self._eventful} of the {len(work):,} runs had a failure, too few for the "
                "standard errors to be trusted. Ask for more runs."
            )
        if self.fleet.units and busiest > 0.1 * self.fleet.units:
            said.append(
                f"On average up to {busiest:.3g} of the {self.fleet.units:,} units are under "
                "repair, but in this model they go on failing, which overstates the load. Describe "
                "the units as the components of a diagram instead."
            )
        chances = {"at_end": self._at_end, "time_share": self._time_share, "peak": self._peak}
        by_count = with_errors(
            **{name: (each.estimate.value, each.estimate.se) for name, each in chances.items()}
        )
        over_time = with_errors(
            under_repair=(curves.value[:points], curves.se[:points]),
            repair_time=(curves.value[points:], curves.se[points:]),
        )
        names = ("failures", "repair_time", "under_repair", "peak")
        lower, upper = np.quantile(work, [0.025, 0.975]).tolist()
        return FleetLoad(
            runs=len(work),
            seed=seed,
            horizon=self.fleet.horizon,
            warnings=tuple(said),
            **with_errors(
                **dict(zip(names, zip(totals.value, totals.se, strict=True), strict=True)),
                waiting=(waits.value[0], waits.se[0]),
                waiting_share=(waits.value[1], waits.se[1]),
            ),
            uncertainty={"run_lower": lower, "run_upper": upper},
            distribution=pd.DataFrame(by_count).rename_axis("under_repair").reset_index(),
            curves=pd.DataFrame({"time": self.clock.grid, **over_time}),
            _fleet=self.fleet,
        )


def _first_come(
    run: Ints, start: Ints, length: Ints, runs: int, crews: int | None, horizon: int
) -> Ints:
    """When each repair, in order of run and time, gets the crew that is free soonest."""
    place = position_in_run(run_starts(run))
    if crews is None or crews > place.max(initial=0):
        return start
    served, free = start.copy(), np.zeros((runs, crews), dtype=np.int64)
    for job in np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1]):
        crew = run[job], free[run[job]].argmin(axis=1)
        served[job] = np.maximum(start[job], free[crew])
        free[crew] = np.minimum(served[job] + length[job], horizon)
    return served
