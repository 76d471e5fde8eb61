"""The models written out slowly and literally, sharing no code with the package."""

import itertools
import math

import numpy as np
from scipy import integrate

from jplp.data.dataset import contents

FAMILY = [("plp", "rests")] + [
    (name, at) for name in ("jplp", "kijima1", "kijima2") for at in ("rests", "events")
]


def recovery_of(name, value):
    return {"plp": {}, "jplp": {"kappa": value}}.get(name, {"q": value})


def state(t, name, value, recoveries):
    """Virtual age and multiplier at time t, after the recoveries strictly before it."""
    age, last, multiplier = 0.0, 0.0, 1.0
    for time in sorted(r for r in recoveries if r < t):
        ran = time - last
        age = {"kijima1": age + value * ran, "kijima2": value * (age + ran)}.get(name, age + ran)
        multiplier *= value if name == "jplp" else 1
        last = time
    return age + (t - last), multiplier


def intensity(t, name, beta, theta, value, recoveries):
    age, multiplier = state(t, name, value, recoveries)
    return multiplier * beta / theta * (age / theta) ** (beta - 1)


def mean(start, end, name, beta, theta, value, recoveries):
    cuts = [start, *sorted({r for r in recoveries if start < r < end}), end]
    total = 0.0
    for a, b in itertools.pairwise(cuts):
        age, multiplier = state(b, name, value, recoveries)
        total += multiplier * (age**beta - max(age - (b - a), 0) ** beta) / theta**beta
    return total


def by_driver(data, name, at, beta, value, gamma):
    """Each driver's count, Σ log intensity and expected events, all at u = 0."""
    line = contents(data).timeline
    shift_of_event = line.shift[line.event_row]
    log_theta = sum(
        (g * contents(data).covariates[c].to_numpy() for c, g in gamma.items()), 0 * line.end
    )
    totals = np.zeros((len(data.drivers), 3))
    for shift, driver in enumerate(contents(data).shift_driver):
        rows = np.flatnonzero(line.shift == shift)
        rests = [line.start[i] for i in rows[1:] if line.trip[i] > line.trip[i - 1]]
        recoveries = rests if at == "rests" else line.event_time[shift_of_event == shift]
        for i in rows[line.observed[rows]]:
            process = (name, beta, math.exp(log_theta[i]), value, recoveries)
            logs = [math.log(intensity(t, *process)) for t in line.event_time[line.event_row == i]]
            totals[driver] += len(logs), sum(logs), mean(line.start[i], line.end[i], *process)
    return totals


def log_marginal(count, log_mean, spread):
    """log E[exp(count d − exp(log_mean + d))] for d ~ Normal(0, spread), by adaptive quadrature."""

    def log_f(d):
        return count * d - np.exp(np.minimum(log_mean + d, 700)) - d * d / (2 * spread**2)

    span = 12 * spread + abs(log_mean) + 12
    grid = np.linspace(-span, span, 200_001)
    top = log_f(grid).max()
    inside = grid[log_f(grid) > top - 40]
    knots = np.linspace(inside[0] - 1e-3, inside[-1] + 1e-3, 30)
    area = integrate.quad(
        lambda d: np.exp(log_f(d) - top), knots[0], knots[-1], points=knots[1:-1], limit=500
    )[0]
    return top + math.log(area / (spread * math.sqrt(2 * math.pi)))


def log_likelihood(data, name, at, beta, value, mu, sigma, gamma):
    """With driver effects integrated out; pooled when sigma is None."""
    total = 0.0
    for count, logs, expected in by_driver(data, name, at, beta, value, gamma):
        total += logs - count * beta * mu
        if sigma is None:
            total -= expected * math.exp(-beta * mu)
        elif expected > 0:
            total += log_marginal(count, math.log(expected) - beta * mu, beta * sigma)
    return total
