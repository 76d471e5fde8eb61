"""Time a million histories of 25 failures, beside a plain Python loop and the numerical solution.

    python benchmarks/histories.py [--runs 1000000]

Times are CPU times. The last column is the mean time of the 25th failure, as a check. Then
the expected count over 400 posterior draws is timed against simulating 2,000 histories a draw, one
draw at a time.
"""

import argparse
import random
import time

import numpy as np
import pandas as pd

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


def draw_by_draw(fit, end):
    name, columns = fit.model.name, [fit.draws(name)[::10] for name in ("beta", "q", "theta")]
    units = [
        jplp.Process(name, beta=beta, q=q, theta=theta, at="events")
        for beta, q, theta in zip(*columns, strict=True)
    ]
    simulated = {"method": "simulation", "runs": 2_000, "seed": 1}
    return np.mean([renewal.expected_count(unit, end, **simulated).value for unit in units])


def over_a_posterior(model):
    """One unit's record of 50 failures."""
    process = jplp.Process(model, beta=BETA, theta=THETA, q=0.4, at="events")
    times = renewal.simulate(process, events=50, seed=1)[0]
    record = pd.DataFrame({"unit": 1, "time": [*times, times[-1]], "event": [1] * 50 + [0]})
    fit = jplp.fit(model, jplp.read(record), seed=1)
    fast, answer = timed(renewal.expected_count, fit, times[-1], seed=1)
    slow, mean = timed(draw_by_draw, fit, times[-1])
    print(f"  posterior, {answer.method:16} {fast:7.3f} s          {answer.value:9.2f}")
    print(f"  posterior, draw by draw     {slow:7.3f} s {slow / fast:5.1f}×      {mean:6.2f}")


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
        if "q" in parameter:
            over_a_posterior(model)


if __name__ == "__main__":
    main()
