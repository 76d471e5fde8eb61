"""Time a million histories of 25 failures, beside a plain Python loop and the numerical solution.

    python benchmarks/histories.py [--runs 1000000]

Times are CPU times. The last column is the mean time of the 25th failure, as a check.
"""

import argparse
import random
import time

import jplp
from jplp import renewal

EVENTS, BETA, THETA = 25, 2.5, 100.0
# Each model's parameter, and how the loop updates the age and the multiplier after a gap.
MODELS = {
    "kijima1": ({"q": 0.4}, lambda age, rate, gap: (age + 0.4 * gap, rate)),
    "kijima2": ({"q": 0.4}, lambda age, rate, gap: (0.4 * (age + gap), rate)),
    "jplp": ({"kappa": 0.9}, lambda age, rate, gap: (age + gap, 0.9 * rate)),
}


def loop(recover, runs):
    rng, histories = random.Random(1), []
    for _ in range(runs):
        clock, age, rate, times = 0.0, 0.0, 1.0, []
        for _ in range(EVENTS):
            gap = THETA * ((age / THETA) ** BETA + rng.expovariate(rate)) ** (1 / BETA) - age
            clock += gap
            age, rate = recover(age, rate, gap)
            times.append(clock)
        histories.append(times)
    return histories


def timed(function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - began, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1_000_000)
    runs = parser.parse_args().runs
    few = max(1, runs // 20)
    for model, (parameter, recover) in MODELS.items():
        process = jplp.Process(model, beta=BETA, theta=THETA, at="events", **parameter)
        fast, times = timed(renewal.simulate, process, events=EVENTS, runs=runs, seed=1)
        slow, histories = timed(loop, recover, few)
        direct, answer = timed(renewal.expected_time, process, EVENTS, seed=2)
        ratio = slow / few / (fast / runs)
        print(model)
        print(f"  {runs:>9,} histories, arrays {fast:7.3f} s          {times[:, -1].mean():9.2f}")
        mean = sum(history[-1] for history in histories) / few
        print(f"  {few:>9,} histories, loop   {slow:7.3f} s {ratio:5.0f}× each {mean:6.2f}")
        print(f"  expected_time, {answer.method:12} {direct:7.3f} s          {answer.value:9.2f}")


if __name__ == "__main__":
    main()
