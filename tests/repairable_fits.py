"""Small fits of unit histories, for the tests of what is worked out from them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import jplp

RATE_EVENTS, RATE_TIME = 12, 1200.0


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jplp.JplpWarning)
        return function(*arguments, **options)


@cache
def constant_rate():
    """One unit with exponential lives. Its prior is all but flat in log θ, so 1/θ is Gamma."""
    times = np.linspace(0, RATE_TIME, RATE_EVENTS + 1)[1:]
    data = quietly(jplp.read, pd.DataFrame({"unit": "u", "time": times, "event": 1}))
    model = jplp.Model("plp", fixed={"beta": 1}, priors={"mu": "normal(0, 1000)"})
    return quietly(jplp.fit, model, data, seed=1, cores=1)


@cache
def records():
    """Ten Kijima I units that differ in scale, and fail sooner under load."""
    rng, rows = np.random.default_rng(1), []
    for unit in range(10):
        load = unit % 2
        theta = 50 * np.exp(rng.normal(-0.7 * load, 0.4))
        times = jplp.Process("kijima1", beta=2, theta=theta, q=0.4, at="events").simulate(
            200, seed=rng
        )
        rows += [(f"u{unit}", time, int(time < 200), load) for time in (*times, 200)]
    return pd.DataFrame(rows, columns=["unit", "time", "event", "load"])


@cache
def kijima(method="nuts"):
    model = jplp.Model("kijima1", covariates=["load"], pooled=method == "mle")
    options = {"seed": 1, "draws": 250, "cores": 1} if method == "nuts" else {}
    return quietly(jplp.fit, model, quietly(jplp.read, records()), method=method, **options)


def life(name, values, beta, theta, every, end, rng, shares=None, trend=0.0):
    """One unit's (time, action) rows, step by step. `values` has each action's q or kappa, with
    None for a repair that is no recovery at all."""
    rows, clock, age, since, factor, due = [], 0.0, 0.0, 0.0, 1.0, every
    shares = shares or {"CM": 1}
    while True:
        assert len(rows) < 5000
        now, amount = age + clock - since, rng.exponential() / factor
        if trend:
            rest = np.exp(trend * now) + amount * trend * theta
            wait = np.log(rest) / trend - now if rest > 0 else np.inf
        else:
            wait = theta * ((now / theta) ** beta + amount) ** (1 / beta) - now
        if clock + wait < min(due, end):
            clock += wait
            action = [*shares][int(rng.random() > next(iter(shares.values())))]
        elif due < end:
            clock, action, due = due, "PM", due + every
        else:
            return [*rows, (end, "end")]
        rows.append((clock, action))
        if (value := values[action]) is None:
            continue
        if name == "jplp":
            factor *= value
        else:
            age = (value if name == "kijima2" else 1) * age + value * (clock - since)
            since = clock


def maintained(name, values, beta=2.5, theta=100, units=20, shares=None, trend=0.0):
    """Histories to an age of 500, overhauled at intervals from 80 to 200."""
    rng, law = np.random.default_rng(1), (name, values, beta, theta)
    rows = [
        (f"u{unit}", *row)
        for unit, every in enumerate(np.linspace(80, 200, units))
        for row in life(*law, every, 500, rng, shares, trend)
    ]
    return quietly(jplp.read, pd.DataFrame(rows, columns=["unit", "time", "action"]), planned="PM")


@cache
def overhauled():
    """Kijima II by maximum likelihood, with two kinds of repair and an overhaul."""
    q, shares = {"patch": 0.9, "swap": 0.4, "PM": 0.15}, {"patch": 0.7, "swap": 0.3}
    model = jplp.Model("kijima2", recovery="action", pooled=True)
    data = maintained("kijima2", q, units=14, shares=shares)
    return quietly(jplp.fit, model, data, method="mle")


def as_fitted(fit):
    """A maximum likelihood fit's estimates, as the arguments of `life`."""
    found, name = fit.summary()["estimate"].to_dict() | fit.model.fixed, fit.model.name
    values = {key.partition("[")[2][:-1]: x for key, x in found.items() if "[" in key}
    values = values or {"PM": found.get("q", found.get("kappa"))}
    shares = fit.data.events["action"].value_counts(normalize=True).to_dict()
    law = {"beta": found.get("beta", 1), "theta": found["theta"], "trend": found.get("trend", 0)}
    return {"name": name, "values": dict.fromkeys(shares) | values, "shares": shares, **law}


def failures(fit, every, end, runs=3000):
    """The mean number in literal simulations of a fit's new unit, with a tolerance of 4 s.e."""
    rng, law = np.random.default_rng(2), as_fitted(fit)
    lives = (life(**law, every=every, end=end, rng=rng) for _ in range(runs))
    counts = [sum(action in law["shares"] for _, action in rows) for rows in lives]
    return pytest.approx(np.mean(counts), abs=4 * np.std(counts) / np.sqrt(runs))


@cache
def loglinear(trend=0.004):
    """Jumps at overhauls alone, on a log-linear baseline."""
    data = maintained("jplp", {"CM": None, "PM": 0.6}, units=30, trend=trend)
    model = jplp.Model("jplp", at="rests", baseline="loglinear", pooled=True)
    return quietly(jplp.fit, model, data, method="mle")
