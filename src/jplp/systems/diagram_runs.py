"""Runs of a block diagram, and what is measured in them."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from jplp._arrays import Floats
from jplp.processes import montecarlo
from jplp.systems.averages import Average, covering
from jplp.systems.batches import ENOUGH_EVENTFUL, chance_at_most
from jplp.systems.downtime import Downtime, system_downtime
from jplp.systems.interaction import interact
from jplp.systems.intervals import Intervals
from jplp.systems.lives import Renewing
from jplp.systems.outages import CURVE_POINTS, Outages, Ticks, draw_outages
from jplp.systems.results import Availability, with_errors
from jplp.systems.system import System

# Runs that share a posterior draw differ by chance alone, which lets the two be told apart.
RUNS_PER_DRAW = 20
_LARGEST_BATCH = 1_500_000
# At one instant chance swamps the parameters, so their effect is measured over this many points.
_WINDOW = 21
# What gets an interval, and whether it is a share.
_UNCERTAIN = {
    "lost": True,
    "counts": False,
    "blame": True,
    "wait": False,
    "waited": True,
    "failed": True,
    "down": True,
}
_TOO_ROUGH = (
    "There are too few runs to tell the uncertainty of the parameters from chance, so its interval "
    "is rough. Its standard deviation may be up to {:.2g}. Ask for more runs."
)


class DiagramRuns:
    """The running totals of a system's simulation; see `batches.Simulation`."""

    def __init__(self, system: System) -> None:
        self.system, self.clock = system, Ticks(system.horizon)
        self.group = RUNS_PER_DRAW if system.posteriors else 1
        # Work in whole arrays is fastest inside the cache; work in steps wants many runs a step.
        stepwise = not all(isinstance(each.life, Renewing) for each in system.components)
        stepwise |= system.queues or not system.age_while_down
        in_cache = 16_000 * (len(system.components) + 4)
        self.batch_failures = _LARGEST_BATCH if stepwise else min(in_cache, _LARGEST_BATCH)
        self._totals, self._blocks, self._shares, self._waits, self._down, self._failed = (
            Average(self.group) for _ in range(6)
        )
        self._intervals: dict[str, Intervals] = defaultdict(lambda: Intervals(self.group))
        self._lost: list[Floats] = []
        self._eventful = 0
        self._usual: Floats | None = None
        self._timeline: pd.DataFrame | None = None

    def add(self, runs: int, rng: np.random.Generator) -> int:
        alone = draw_outages(self.system, runs, self.group, rng, self._usual)
        outages = interact(self.system, alone)
        down = system_downtime(self.system.structure, outages)
        horizon, size = self.clock.end, len(self.system.components)

        lost = np.bincount(down.run, down.end - down.start, runs) / horizon
        unplanned = outages.failures(down.run, down.start)
        failures = np.bincount(down.run[unplanned], minlength=runs)
        cell = outages.run * size + outages.component
        own_lost = np.bincount(cell, outages.end - outages.start, runs * size).reshape(runs, size)
        own_failures = np.bincount(cell, minlength=runs * size).reshape(runs, size)
        self._usual, jobs = own_failures.mean(axis=0), own_failures.sum(axis=1)
        if outages.planned is not None:
            own_failures -= np.bincount(cell[outages.planned], None, runs * size).reshape(
                runs, size
            )
        waits = np.zeros((runs, 2))
        if self.system.queues:
            waits[:, 0] = np.bincount(outages.run, outages.served - outages.start, runs)
            waits[:, 1] = np.bincount(outages.run, outages.served > outages.start, runs)
        busy = (own_lost.sum(axis=1) - waits[:, 0]) / horizon
        self._totals.add(np.column_stack([lost, failures, busy]))
        self._blocks.add(np.column_stack([own_lost / horizon, own_failures]))
        self._shares.add(down.blame / horizon, lost)
        self._waits.add(waits / [self.clock.rate, 1], jobs)

        first, last = self.clock.spans(down.start, down.end)
        self._down.add_spans(runs, down.run, first, last, CURVE_POINTS)
        earliest = (np.cumsum(failures) - failures)[failures > 0]
        earliest = (
            np.arange(len(down.run))[unplanned][earliest]
            if outages.planned is not None
            else earliest
        )
        ever_after = np.full(len(earliest), CURVE_POINTS)
        self._failed.add_spans(runs, down.run[earliest], first[earliest], ever_after, CURVE_POINTS)

        if self.group > 1:
            add, shape = (
                {name: self._intervals[name].add for name in _UNCERTAIN},
                (runs, CURVE_POINTS),
            )
            add["lost"](np.column_stack([lost, own_lost / horizon]))
            add["counts"](np.column_stack([failures, busy, own_failures]))
            add["blame"](down.blame / horizon, lost)
            add["wait"](waits[:, 0] / self.clock.rate, jobs)
            add["waited"](waits[:, 1], jobs)
            add["failed"](covering(down.run[earliest], first[earliest], ever_after, shape))
            is_down = covering(down.run, first, last, shape)
            add["down"](ndimage.convolve1d(is_down, np.ones(_WINDOW, int)) / _WINDOW)

        if len(earliest) and not self._eventful:
            typical = np.flatnonzero(failures)[np.argsort(lost[failures > 0])[len(earliest) // 2]]
            self._timeline = self._one_run(typical, outages, down)
        elif self._timeline is None:
            self._timeline = self._one_run(0, outages, down)
        self._lost.append(lost)
        self._eventful += len(earliest)
        return len(alone.run)

    def precision(self) -> tuple[float, int, float]:
        return self._totals.estimate.se[0], self._eventful, 1.0

    def result(self, seed: int, warnings: list[str]) -> Availability:
        """Everything measured so far."""
        system, lost = self.system, np.concatenate(self._lost)
        totals, waits, blocks = self._totals.estimate, self._waits.estimate, self._blocks.estimate
        down, failed, shares = self._down.estimate, self._failed.estimate, self._shares.estimate
        size, crews = len(system.components), system.crews or math.nan
        (unavailable, failures, busy), (lost_se, failures_se, busy_se) = totals.value, totals.se
        if self._eventful < ENOUGH_EVENTFUL:
            warnings = [*warnings, _too_few(self._eventful, len(lost))]
        spread = split_uncertainty(1 - lost, self.group)
        if self.group > 1 and spread["parameter_sd"] < 4 * spread["parameter_sd_se"]:
            most = spread["parameter_sd"] + 2 * spread["parameter_sd_se"]
            warnings = [*warnings, _TOO_ROUGH.format(most)]
        assert self._timeline is not None
        # Runs that all agree do not show certainty: give the error of one that differed.
        least = (self.clock.grid > 0) / len(lost)
        down, failed = (replace(x, se=np.maximum(x.se, least)) for x in (down, failed))
        by_block = with_errors(
            availability=(1 - blocks.value[:size], blocks.se[:size]),
            failures=(blocks.value[size:], blocks.se[size:]),
            downtime_share=(shares.value, shares.se),
        )
        curves = with_errors(
            availability=(1 - down.value, down.se), reliability=(1 - failed.value, failed.se)
        )
        intervals = {}
        if self.group > 1:
            intervals = self._with_intervals(by_block, curves)
            spread["lower"], spread["upper"] = intervals["availability"]
        return Availability(
            runs=len(lost),
            seed=seed,
            horizon=system.horizon,
            warnings=(*system.warnings, *warnings),
            **with_errors(
                availability=(1 - unavailable, lost_se),
                reliability=(1 - failed.value[-1], failed.se[-1]),
                system_failures=(failures, failures_se),
                downtime=(unavailable * system.horizon, lost_se * system.horizon),
                crews_busy=(busy, busy_se),
                crew_use=(busy / crews, busy_se / crews),
                waiting=(waits.value[0], waits.se[0]),
                waiting_share=(waits.value[1], waits.se[1]),
            ),
            uncertainty=spread,
            blocks=pd.DataFrame({"block": [each.name for each in system.components], **by_block}),
            curves=pd.DataFrame({"time": self.clock.grid, **curves}),
            intervals=intervals,
            _timeline=self._timeline,
            _system=system,
        )

    def _with_intervals(
        self, blocks: dict[str, Any], curves: dict[str, Any]
    ) -> dict[str, tuple[float, float]]:
        """Add the parameters' intervals to the tables, and return those of the main quantities."""
        system = self.system
        ends = {name: self._intervals[name].ends(share) for name, share in _UNCERTAIN.items()}
        lost, counts, intact = ends["lost"], ends["counts"], 1 - ends["failed"][::-1]
        own = {"availability": 1 - lost[::-1, 1:], "failures": counts[:, 2:]}
        if system.age_while_down and not system.queues:
            # Blocks do not affect each other, so one with known parameters has no interval.
            known = [each.posterior is None for each in system.components]
            own = {name: np.where(known, blocks[name], each) for name, each in own.items()}
        down = 1 - curves["availability"]
        smooth = ndimage.convolve1d(down, np.ones(_WINDOW)) / _WINDOW
        working = (1 - ends["down"][::-1] * down / np.where(smooth > 0, smooth, 1)).clip(0, 1)
        for table, found in (
            (blocks, own | {"downtime_share": ends["blame"]}),
            (curves, {"availability": working, "reliability": intact}),
        ):
            for name, (lower, upper) in found.items():
                table |= {f"{name}_lower": lower, f"{name}_upper": upper}
        main = {
            "availability": 1 - lost[::-1, 0],
            "reliability": intact[:, -1],
            "system_failures": counts[:, 0],
            "downtime": lost[:, 0] * system.horizon,
            "crews_busy": counts[:, 1],
            "crew_use": (counts[:, 1] / (system.crews or math.nan)).clip(max=1),
            "waiting": ends["wait"][:, 0],
            "waiting_share": ends["waited"][:, 0],
        }
        return {name: (float(lower), float(upper)) for name, (lower, upper) in main.items()}

    def _one_run(self, run: Any, outages: Outages, down: Downtime) -> pd.DataFrame:
        """A row for each outage of a component and, as component −1, of the system."""
        own = np.column_stack([outages.start, outages.served, outages.end])[outages.run == run]
        whole = np.column_stack([down.start, down.start, down.end])[down.run == run]
        rows = pd.DataFrame(
            np.vstack([own, whole]) / self.clock.rate, None, ["start", "served", "end"]
        )
        component = np.append(outages.component[outages.run == run], np.full(len(whole), -1))
        return rows.assign(component=component).sort_values("start", ignore_index=True)


def split_uncertainty(availability: Floats, group: int) -> dict[str, float]:
    """How the availability of one run varies, by chance and with the parameters.

    This is a one-way analysis of variance over groups of runs that share a posterior draw.
    """
    run_lower, run_upper = np.quantile(availability, [0.025, 0.975])
    groups, centre = availability.reshape(-1, group), availability.mean()
    offsets = groups.mean(axis=1) - centre
    between = offsets**2 * len(groups) / (len(groups) - 1)
    within = groups.var(axis=1, ddof=1) if group > 1 else between
    chance_sd, parameter_sd = _root(within), _root(between - within / group)
    found = with_errors(chance_sd=chance_sd) | {"run_lower": run_lower, "run_upper": run_upper}
    if group > 1:
        found |= with_errors(parameter_sd=parameter_sd)
    return {name: float(value) for name, value in found.items()}


def _root(variances: Floats) -> tuple[float, float]:
    """The root of a mean of variances, with an error that stays finite when the mean is near 0."""
    mean = montecarlo.mean(variances)
    variance = max(mean.value, 0.0)
    return math.sqrt(variance), math.sqrt(variance + mean.se) - math.sqrt(variance)


def _too_few(eventful: int, runs: int) -> str:
    seen = f"only {eventful}" if eventful else "none"
    return (
        f"The system failed in {seen} of the {runs:,} runs, too few for the standard errors to be "
        f"trusted. The chance of a failure by the horizon may be up to "
        f"{chance_at_most(eventful, runs):.2g}. Ask for more runs."
    )
