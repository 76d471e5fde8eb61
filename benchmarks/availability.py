"""Time `jplp.availability` beside RePyability and SimPy, and compare their answers.

    pip install repyability numba simpy
    python benchmarks/availability.py [--scale 1]

Each line is the CPU time of a run, the best of three rounds, after a warm-up that leaves out
imports and compilation. `z` is the difference in mean availability, in standard errors.
"""

import argparse
import math
import random
import sys
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import surpyval
from repyability import PerfectReliability, RepairableRBD

import jplp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import simpy_twin

HORIZON, SCALE, SHAPE, ROUNDS = 1000, 100, 2, 3
STRUCTURE = {"series": ["pump", {"parallel": ["a", "b"]}, {"k": 2, "of": ["c", "d", "e"]}]}
NAMES = ["pump", "a", "b", "c", "d", "e"]
EDGES = [("in", "pump"), ("pump", "a"), ("pump", "b"), ("a", "join"), ("b", "join")]
EDGES += [edge for name in "cde" for edge in (("join", name), (name, "out"))]

# The repairs' distribution, and the options of each case.
CASES = {
    "independent, gamma repairs": ("gamma", {}),
    "independent, exponential repairs": ("exponential", {}),
    "one crew": ("gamma", {"crews": 1}),
    "one crew, no ageing while down": ("gamma", {"crews": 1, "age_while_down": False}),
    "Kijima I pump, Kijima II others": ("gamma", {"q": 0.3}),
}


def recovery(name, q):
    return {"model": "kijima1" if name == "pump" else "kijima2", "q": q}


def ours(repair, q=None, **options):
    given = {"shape": 2, "scale": 5} if repair == "gamma" else {"scale": 10}
    components = {
        name: {
            "life": {"dist": "weibull", "scale": SCALE, "shape": SHAPE},
            "repair": {"dist": repair, **given},
            "recovery": q and recovery(name, q),
        }
        for name in NAMES
    }
    system = {"horizon": HORIZON, "structure": STRUCTURE, "components": components, **options}

    def simulate(runs):
        result = jplp.availability(system, runs=runs, seed=1, progress=False)
        return result.availability, result.availability_se

    return simulate


def repyability(engine, repair, q=None, crews=None):
    fix = surpyval.Exponential.from_params([0.1])
    if repair == "gamma":
        fix = surpyval.Gamma.from_params([2, 0.2])
    components = {
        name: {"reliability": surpyval.Weibull.from_params([SCALE, SHAPE]), "repairability": fix}
        | ({"repair": recovery(name, q)} if q else {})
        for name in NAMES
    }
    diagram = RepairableRBD(
        EDGES, components | {"join": PerfectReliability}, k={"out": 2}, repair_crews=crews
    )
    # A plain simulation with a curve like ours; by default it would add exact methods where it can.
    plain = {"control_variate": False, "conditional": False, "curve_points": 200}

    def simulate(runs):
        result = diagram.availability(HORIZON, mc_samples=runs, seed=1, engine=engine, **plain)
        interval = result.mean_availability_interval()
        return interval.estimate, interval.standard_error

    return simulate


def with_simpy(repair, **options):
    rng, (shape, scale) = random.Random(), (2, 5) if repair == "gamma" else (1, 10)

    def script():
        while True:
            yield rng.weibullvariate(SCALE, SHAPE), rng.gammavariate(shape, scale)

    def one():
        run = simpy_twin.Run(STRUCTURE, {name: script() for name in NAMES}, HORIZON, **options)
        return 1 - sum(run.blame.values()) / HORIZON

    def simulate(runs):
        rng.seed(1)
        values = np.array([one() for _ in range(runs)])
        return values.mean(), values.std(ddof=1) / math.sqrt(runs)

    return simulate


def timed(tools, scale):
    """Each tool's best time for a run, and its answer. They take turns, to share any noise."""
    found = {}
    for simulate, _ in tools.values():
        simulate(40)
    for _ in range(ROUNDS):
        for name, (simulate, runs) in tools.items():
            began = time.process_time()
            answer = simulate(int(runs * scale))
            each = (time.process_time() - began) / int(runs * scale)
            found[name] = min(found.get(name, (math.inf,)), (each, *answer))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of runs")
    scale = parser.parse_args().scale
    print(
        ", ".join(f"{name} {version(name)}" for name in ("jplp", "repyability", "simpy", "numpy"))
    )
    for title, (repair, options) in CASES.items():
        tools = {"jplp": (ours(repair, **options), 100_000)}
        if "age_while_down" not in options:
            if find_spec("numba") and "q" not in options:
                tools["RePyability, numba"] = repyability("numba", repair, **options), 20_000
            tools["RePyability, Python"] = repyability("python", repair, **options), 1_000
        if "q" not in options:
            tools["SimPy"] = with_simpy(repair, **options), 500
        print(f"\n{title}")
        found = timed(tools, scale)
        base, mean, error = found["jplp"]
        for name, (each, value, se) in found.items():
            print(
                f"  {name:20} {each * 1e6:8.1f} µs a run {each / base:6.1f}×   "
                f"{value:.5f} ± {se:.5f}   z = {(value - mean) / math.hypot(se, error):+.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
