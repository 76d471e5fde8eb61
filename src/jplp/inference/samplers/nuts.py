"""Running NUTS: a short warm-up from the mode, and more care only when the draws ask for it."""

from dataclasses import dataclass, replace

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.inference import diagnostics
from jplp.inference.approximate import accuracy
from jplp.inference.engines.base import MAX_TREE_DEPTH, Chains, Engine, Run
from jplp.inference.laplace.modes import Laplace
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.posterior import Posterior
from jplp.inference.samplers.metropolis import Walk, hop
from jplp.inference.samplers.stan_data import program, rescaled, stan_data


@dataclass(frozen=True)
class _Care:
    warmup: int
    target_acceptance: float


# On a nearly normal posterior, steps long enough to cross it in three give twice the effective
# draws a gradient. Long steps bias nothing, and they diverge sooner where the shape is hard.
_BRISK, _PLAIN, _FULL = _Care(100, 0.6), _Care(100, 0.85), _Care(500, 0.9)
_RETRIES = (_Care(140, 0.95), _Care(500, 0.99))
_MOST_THIN = 4


def sample(
    laplace: Laplace,
    engine: Engine,
    rng: np.random.Generator,
    chains: int,
    draws: int,
    progress: bool,
) -> tuple[Walk, Posterior]:
    """Draw from a posterior, again with more care, accuracy or steps as long as that is needed."""
    posterior = accuracy.economise(laplace, single=False)
    laplace, covariance = replace(laplace, posterior=posterior), laplace.covariance[0]
    several = len(laplace.centre) > 1
    proposal = Proposal.of(laplace) if several or posterior.families else None
    if proposal is not None and posterior.families:
        near = rescaled(posterior, proposal.draw(2000, rng, heavy=False)[0], -1)[0]
        care, covariance = _RETRIES[0], np.cov(near, rowvar=False)
    else:
        drops = laplace.drops(laplace.lines, 3)
        care = (
            _FULL
            if not laplace.regular
            else _BRISK
            if np.all((drops > 0.5) & (drops < 2))
            else _PLAIN
        )
    # Without events the posterior is little but the prior, and not worth the slowest setting.
    retries = [each for each in _RETRIES[: 1 + posterior.exposure.count.any()] if each is not care]
    runs, thin, stuck = 0, 1, {}
    while True:
        runs += 1
        with progress_bar("Sampling" if runs == 1 else "Sampling again", progress) as report:
            run = Run(
                inits=rescaled(posterior, _inits(laplace, chains, rng), -1)[0],
                inverse_metric=(covariance + covariance.T) / 2,
                draws=draws * thin,
                seed=int(rng.integers(2**31 - 1)),
                cores=posterior.cores,
                progress=report,
                **vars(care),
            )
            result = engine.sample(program(posterior), stan_data(posterior), run)
        statistics = {name: each[:, ::thin] for name, each in result.statistics.items()}
        for name in ("diverging", "tree_depth"):
            statistics[name] = result.statistics[name].reshape(chains, draws, thin).max(axis=2)
        density: Floats
        own = result.z[:, ::thin].reshape(chains * draws, -1)
        z, extra = rescaled(posterior, own, 1)
        density = statistics["lp"].ravel() - extra
        better, error = accuracy.correction(posterior, z)
        if better is None:
            accuracy.check_engine(posterior, z, density)
        if better is None and proposal is not None and several:
            z, density, stuck["never_hopped"] = hop(posterior, proposal, z, rng)
            better, error = accuracy.correction(posterior, z)
        statistics["lp"], mixed = density.reshape(chains, draws), z.reshape(chains, draws, -1)
        if retries and not _healthy(Chains(mixed, statistics)):
            care = retries.pop(0)
            covariance = 0.8 * np.atleast_2d(np.cov(own, rowvar=False)) + 0.2 * covariance
        elif (
            thin < _MOST_THIN and not statistics["diverging"].any() and not diagnostics.agree(mixed)
        ):
            thin *= 2
        elif better is None:
            break
        posterior = better or posterior

    record = {
        **vars(care),
        "runs": runs,
        "thin": thin,
        "program": program(posterior),
        "error": error,
        **stuck,
    }
    return Walk(z, posterior.evaluate(z, rng), statistics, record, True), posterior


def _inits(laplace: Laplace, chains: int, rng: np.random.Generator) -> Floats:
    """Starts twice as dispersed as the posterior, shared out among its modes."""
    which, log_density = np.arange(chains) % len(laplace.centre), laplace.posterior.log_density
    centre, root = laplace.centre[which], np.linalg.cholesky(laplace.covariance[which])
    offset = 2 * np.einsum("bij,bj->bi", root, rng.standard_normal(centre.shape))
    # Where the density falls much faster than a normal's, a start could be up a cliff.
    floor = log_density(centre) - (20 + 4 * centre.shape[1])
    for _ in range(20):
        too_low = log_density(centre + offset) < floor
        if not too_low.any():
            break
        offset[too_low] /= 2
    return np.asarray(centre + offset)


def _healthy(chains: Chains) -> bool:
    """Whether the sampler worked well. Too few draws are no reason for smaller steps."""
    statistics, total = chains.statistics, chains.z[..., 0].size
    if statistics["diverging"].any() or (statistics["tree_depth"] >= MAX_TREE_DEPTH).any():
        return False
    limit = max(diagnostics.MAX_R_HAT, 1 + 10 / chains.z.shape[1])
    return all(
        diagnostics.r_hat(z) < limit and diagnostics.ess_bulk(z) > 0.12 * total
        for z in np.moveaxis(chains.z, 2, 0)
    )
