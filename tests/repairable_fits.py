"""Small fits of unit histories, for the tests of what is worked out from them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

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
    return quietly(jplp.fit, model, data, seed=1, engine="stanli", cores=1)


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
    options = {"seed": 1, "engine": "stanli", "draws": 250, "cores": 1} if method == "nuts" else {}
    return quietly(jplp.fit, model, quietly(jplp.read, records()), method=method, **options)
