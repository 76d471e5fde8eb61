"""Generators and fitters for the tests of studies. Worker processes import them from here."""

import os
from pathlib import Path

import numpy as np
from scipy.special import expit

import jplp
from jplp.data.dataset import contents


def normal_generator(model, rng):
    """Two means with standard normal priors, each seen once with unit noise."""
    a, b = rng.normal(size=2)
    return {"a": a, "b": b}, rng.normal([a, b])


def normal_fitter(model, data, seed, *, shift=0.0, scale=1.0, draws=9):
    """The exact posterior, unless it is shifted or scaled."""
    noise = np.random.default_rng(seed).normal(shift, scale, (2, draws))
    return dict(zip("ab", data[:, None] / 2 + noise * np.sqrt(0.5), strict=True))


def crashing_fitter(model, data, seed, *, doomed, marker=None):
    """Ends its process on the data whose first value is `doomed`: with a `marker`, only once."""
    if data[0] == doomed and not (marker and Path(marker).exists()):
        if marker:
            Path(marker).touch()
        os._exit(1)
    return normal_fitter(model, data, seed)


def normal_study(**options):
    defaults = {"generator": normal_generator, "fitter": normal_fitter, "replicates": 10, "seed": 1}
    return jplp.sbc(
        **defaults
        | {"progress": False}
        | ({} if "scheduler" in options else {"cores": 0})
        | options
    )


GRID_MODEL = jplp.Model(
    "jplp", pooled=True, priors={"beta": "lognormal(0.1, 0.3)", "mu": "normal(2.3, 0.4)"}
)


def grid_fitter(model, data, seed, fault=None):
    """The posterior of `GRID_MODEL` on a fine grid of log beta, logit kappa and mu.

    It shares no maths with the package. Without its Jacobian, the prior is flat in logit kappa.
    """
    line = contents(data).timeline
    k = line.trip + (fault == "kappa's exponent")
    event_k, times = k[line.event_row], line.event_time
    kept = np.isin(line.shift, line.shift[line.event_row]) | (fault != "empty shifts dropped")
    k, start, end = k[kept], line.start[kept], line.end[kept]

    axes = np.linspace(-1, 1.2, 34), np.linspace(-8, 8, 41), np.linspace(0.8, 3.8, 51)
    log_beta, logit_kappa, mu = np.ix_(*axes)
    beta, kappa = np.exp(log_beta), expit(logit_kappa)
    density = -0.5 * ((log_beta - 0.1) / 0.3) ** 2 - 0.5 * ((mu - 2.3) / 0.4) ** 2 + 0 * kappa
    if fault != "no Jacobian":
        density += np.log(kappa * (1 - kappa))
    if fault != "the prior":
        exposure = np.sum(kappa**k * (end**beta - start**beta), axis=2, keepdims=True)
        density += event_k.sum() * np.log(kappa) + len(times) * (log_beta - beta * mu)
        density += (beta - 1) * np.log(times).sum() - exposure * np.exp(-beta * mu)

    rng, weight = np.random.default_rng(seed), np.exp(density - density.max()).ravel()
    cells = np.unravel_index(rng.choice(len(weight), 99, p=weight / weight.sum()), density.shape)
    log_beta, logit_kappa, mu = (
        axis[cell] + (axis[1] - axis[0]) * rng.uniform(-0.5, 0.5, 99)
        for axis, cell in zip(axes, cells, strict=True)
    )
    return {"beta": np.exp(log_beta), "kappa": expit(logit_kappa), "mu": mu}
