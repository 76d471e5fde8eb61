"""Stan compiled to C++: CmdStan where it is installed, and else PyStan. Compiling is not timed."""

import shutil
import time
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from jplp.inference.engines import cmdstan
from peers import as_arrays, as_reported

SOURCE = Path(__file__).with_suffix(".stan")
NAMES = ("beta", "kappa", "mu_centred", "sigma", "gamma")


def _run(arrays, seed, chains, warmup, draws, **options):
    """Seconds, draws shaped (chains, draws, ...), and the gradients that the kept draws took."""
    if cmdstan.is_usable():
        import cmdstanpy

        cmdstanpy.disable_logging()
        folder = user_cache_path("jplp-benchmarks", ensure_exists=True)
        model = cmdstanpy.CmdStanModel(stan_file=shutil.copy2(SOURCE, folder))
        if options:
            options = {"adapt_engaged": False, "step_size": 1e-7, "max_treedepth": options["depth"]}
        began = time.perf_counter()
        fit = model.sample(
            arrays, chains=chains, parallel_chains=2, seed=seed, iter_warmup=warmup,
            iter_sampling=draws, show_progress=False, **options,
        )  # fmt: skip
        found = {name: fit.stan_variable(name) for name in NAMES}
        found = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in found.items()}
        return time.perf_counter() - began, found, fit.method_variables()["n_leapfrog__"].sum()

    import stan

    model = stan.build(SOURCE.read_text(), data=arrays, random_seed=seed)
    if options:
        options = {"stepsize": 1e-7, "max_depth": options["depth"]}
    began = time.perf_counter()
    fit = model.sample(num_chains=chains, num_warmup=warmup, num_samples=draws, **options)
    # PyStan interleaves the chains.
    found = {name: fit[name].reshape(-1, draws, chains).T for name in NAMES}
    found = {name: v if name == "gamma" else v[..., 0] for name, v in found.items()}
    return time.perf_counter() - began, found, fit["n_leapfrog__"].sum()


def fit(data, covariates, seed):
    arrays, centre = as_arrays(data, covariates)
    seconds, draws, gradients = _run(arrays, seed, 4, 1000, 1000)
    return seconds, as_reported(draws, centre, covariates), {"gradients": float(gradients)}


def gradient_seconds(data, covariates):
    """The time of one gradient, from the difference between a long and a short trajectory."""
    arrays, _ = as_arrays(data, covariates)
    short, long = (_run(arrays, 1, 1, 0, 1, depth=depth) for depth in (1, 7))
    return (long[0] - short[0]) / np.maximum(long[2] - short[2], 1)
