"""Run jplp beside its peers on the same data and priors, and print the ratios.

    python benchmarks/run.py [commands] [study] [fleet] [units] [--seeds 3] [--slow-seeds 3]

The measure for samplers is bulk effective draws a second for the worst population parameter, over
the whole fit, on two cores, as the median of the seeds. The machine should be otherwise idle.
Exits with 1 if two tools disagree about a posterior; a missed target is only marked.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

SLOW = [("100", "looping"), ("fleet-x10", "jplp")]


class Bench:
    def __init__(self, seeds, slow_seeds):
        self.seeds, self.slow_seeds, self.disagreements, self.done = seeds, slow_seeds, [], {}

    def measure(self, case, tool="jplp", seeds=None):
        if (case, tool) not in self.done:
            command = [sys.executable, Path(__file__).with_name("cases.py"), case, tool]
            runs = []
            seeds = seeds or ((case, tool) in SLOW and self.slow_seeds)
            for seed in range(1, 1 + (seeds or self.seeds)):
                done = subprocess.run([*command, str(seed)], capture_output=True, text=True)
                if done.returncode:
                    sys.exit(f"{tool} failed on {case}:\n{done.stderr[-3000:]}")
                runs.append(json.loads(done.stdout.splitlines()[-1]))
            self.done[case, tool] = runs
            rate = f"{middle(runs, 'rate'):8.1f} draws/s" if "rate" in runs[0] else ""
            seconds, peak = middle(runs, "seconds"), middle(runs, "megabytes")
            print(f"    {case:15} {tool:11} {seconds:9.4g} s {peak:6.0f} MB {rate}", flush=True)
            for sentence in {said for run in runs for said in run.get("warnings", ())}:
                print(f"      warning: {sentence}")
        return self.done[case, tool]

    def agree(self, what, difference, limit):
        if not abs(difference) < limit:
            self.disagreements.append(f"{what} differs by {difference:.3g}, over {limit:.3g}")

    def same_posterior(self, what, ours, theirs):
        """Means within 4.5 Monte Carlo errors, and standard deviations within a quarter."""
        for one, other in zip(ours, theirs, strict=False):
            for name, (mean, sd, ess, _) in one["posterior"].items():
                their_mean, their_sd, their_ess, _ = other["posterior"][name]
                error = math.hypot(sd / ess**0.5, their_sd / their_ess**0.5)
                self.agree(f"{what}: the mean of {name}", mean - their_mean, 4.5 * error)
                self.agree(f"{what}: the log sd of {name}", math.log(sd / their_sd), 0.25)


def middle(runs, key):
    return median(run[key] for run in runs)


def show(what, value, at_least=None, at_most=None):
    verdict = ""
    if at_least or at_most:
        met = value >= at_least if at_least else value <= at_most
        bound = f"at least {at_least}" if at_least else f"at most {at_most}"
        verdict = f"target {bound}: {'met' if met else 'MISSED'}"
    print(f"{what:72} {value:9.2f}  {verdict}", flush=True)


def commands(bench):
    import commands

    commands.measure(show, bench.seeds, large=bench.slow_seeds != 0)


def study(bench):
    for drivers, tool, title, target in [
        ("10", "looping", "looping Stan", 20),
        ("10", "vectorised", "NumPyro", None),
        ("100", "looping", "looping Stan", 200),
        ("100", "vectorised", "NumPyro", 15),
    ]:
        if (drivers, tool) in SLOW and bench.slow_seeds == 0:
            continue
        ours, theirs = bench.measure(drivers), bench.measure(drivers, tool)
        bench.same_posterior(f"{title}, {drivers} drivers", ours, theirs)
        ratio = middle(ours, "rate") / middle(theirs, "rate")
        show(f"{drivers} drivers, times as fast as {title}", ratio, at_least=target)
        if "again" in theirs[0]:
            ratio *= middle(theirs, "again") / middle(theirs, "seconds")
            show(f"{drivers} drivers, times as fast as {title} without its compilation", ratio)


def fleet(bench):
    unit = bench.measure("exp")
    exp, one = middle(unit, "seconds"), bench.measure("fleet")
    show("fleet, exp passes an effective draw", 1 / middle(one, "rate") / exp, at_most=10)
    show("fleet, peak MB", middle(one, "megabytes"), at_most=1000)
    show("simulating the fleet, exp passes", middle(unit, "simulate") / exp, at_most=300)
    slower = middle(one, "rate") / middle(bench.measure("by-trip"), "rate")
    show("8 covariates by trip, times the fleet's cost of a draw", slower, at_most=4)
    for key in ("seconds", "megabytes"):
        ratio = middle(bench.measure("fleet-x10"), key) / middle(one, key)
        show(f"ten times the fleet, times its {key}", ratio, at_most=12)


def units(bench):
    def speed(case, title, target=None):
        ours, theirs = bench.measure(case), bench.measure(case, "surpyval")
        ratio = middle(theirs, "seconds") / middle(ours, "seconds")
        show(f"{title}, times as fast as surpyval", ratio, at_least=target)
        return ours[0], theirs[0]

    ours, theirs = speed("kijima-bayes", "Bayesian Kijima fit of one unit", 10)
    for name, their_name in {"beta": "beta", "q": "q", "theta": "alpha"}.items():
        mean, sd, ess, _ = ours["posterior"][name]
        bench.agree(f"surpyval's {name}", mean - theirs["means"][their_name], 4.5 * sd / ess**0.5)
    for case, title in [("kijima-mle", "Kijima"), ("crow-mle", "Crow-AMSAA")]:
        ours, theirs = speed(case, f"{title} by maximum likelihood")
        bench.agree(f"surpyval's {title} beta", ours["beta"] - theirs["beta"], 1e-3)
    ours, theirs = speed("simulate-units", "simulating 2,000 units")
    bench.agree("surpyval's events", ours["events"] - theirs["events"], 4.5 * math.sqrt(100_000))


def main():
    parts = {"commands": commands, "study": study, "fleet": fleet, "units": units}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--slow-seeds", type=int, help="for the cases that take minutes; 0 leaves some out"
    )
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    bench = Bench(arguments.seeds, arguments.slow_seeds)
    for name in arguments.parts or parts:
        parts[name](bench)
    print("\n".join(bench.disagreements) or "The tools agree wherever they were compared.")
    sys.exit(bool(bench.disagreements))


if __name__ == "__main__":
    main()
