"""The hierarchical JPLP vectorised in NumPyro, with the published priors."""

import time

import numpy as np
import numpyro

from peers import as_arrays, as_reported

numpyro.set_host_device_count(4)
numpyro.enable_x64()

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpyro.distributions as dist  # noqa: E402


def model(a):
    beta = numpyro.sample("beta", dist.Gamma(1, 1))
    kappa = numpyro.sample("kappa", dist.Uniform(0, 1))
    mu = numpyro.sample("mu_centred", dist.Normal(0, 10))
    sigma = numpyro.sample("sigma", dist.Gamma(1, 1))
    gamma = numpyro.sample("gamma", dist.Normal(0, 10).expand([a["K"]]))
    u = numpyro.sample("u", dist.Normal(mu, sigma).expand([a["D"]]))
    log_rate = a["rests"] * jnp.log(kappa) - beta * (u[a["driver"] - 1] + a["x"] @ gamma)
    started = a["start"] > 0
    before = started * jnp.exp(beta * np.log(np.where(started, a["start"], 1)))
    expected = jnp.exp(log_rate) @ (jnp.exp(beta * np.log(a["end"])) - before)
    trend = a["E"] * jnp.log(beta) + (beta - 1) * np.log(a["event_time"]).sum()
    numpyro.factor("likelihood", a["events"] @ log_rate + trend - expected)


def fit(data, covariates, seed):
    arrays, centre = as_arrays(data, covariates)
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(
            seconds * event.startswith("/jax/core/compile/")
        )
    )
    began = time.perf_counter()
    kernel = numpyro.infer.NUTS(lambda: model(arrays))
    mcmc = numpyro.infer.MCMC(
        kernel, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False
    )
    mcmc.run(jax.random.PRNGKey(seed))
    draws = as_reported(mcmc.get_samples(group_by_chain=True), centre, covariates)
    seconds = time.perf_counter() - began
    return seconds, draws, {"again": seconds - sum(compiling)}
