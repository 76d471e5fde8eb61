"""Stan compiled to C++: CmdStan where it is installed, and else PyStan. Compiling is not timed."""

import shutil
import time
from pathlib import Path

from platformdirs import user_cache_path

from jplp.inference.engines import cmdstan
from peers import as_arrays, as_reported

SOURCE = Path(__file__).with_suffix(".stan")
NAMES = ("beta", "kappa", "mu_centred", "sigma", "gamma")


def _run(arrays, seed, chains, warmup, draws):
    """Seconds, and draws shaped (chains, draws, ...)."""
    if cmdstan.is_usable():
        import cmdstanpy

        cmdstanpy.disable_logging()
        folder = user_cache_path("jplp-benchmarks", ensure_exists=True)
        model = cmdstanpy.CmdStanModel(stan_file=shutil.copy2(SOURCE, folder))
        began = time.perf_counter()
        fit = model.sample(
            arrays, chains=chains, parallel_chains=2, seed=seed, iter_warmup=warmup,
            iter_sampling=draws, show_progress=False,
        )  # fmt: skip
        found = {name: fit.stan_variable(name) for name in NAMES}
        found = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in found.items()}
        return time.perf_counter() - began, found

    import stan

    model = stan.build(SOURCE.read_text(), data=arrays, random_seed=seed)
    began = time.perf_counter()
    fit = model.sample(num_chains=chains, num_warmup=warmup, num_samples=draws)
    # PyStan interleaves the chains.
    found = {name: fit[name].reshape(-1, draws, chains).T for name in NAMES}
    found = {name: v if name == "gamma" else v[..., 0] for name, v in found.items()}
    return time.perf_counter() - began, found


def fit(data, covariates, seed):
    arrays, centre = as_arrays(data, covariates)
    seconds, draws = _run(arrays, seed, 4, 1000, 1000)
    return seconds, as_reported(draws, centre, covariates), {}
