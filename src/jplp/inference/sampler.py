"""Running NUTS: a short warm-up from the mode, and more care only when the draws ask for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.inference import accuracy, diagnostics
from jplp.inference.engines.base import MAX_TREE_DEPTH, Chains, Engine, Run
from jplp.inference.modes import Bumps, hop, is_nearly_normal, survey
from jplp.inference.posterior import Posterior


@dataclass(frozen=True)
class _Care:
    warmup: int
    target_acceptance: float


# On a nearly normal posterior, steps long enough to cross it in three give twice the effective
# draws a gradient. Long steps bias nothing, and they diverge sooner where the shape is hard.
_BRISK, _PLAIN, _FULL = _Care(100, 0.6), _Care(100, 0.85), _Care(500, 0.9)
_RETRIES = (_Care(140, 0.95), _Care(500, 0.99))


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws, the posterior that they are from, and a record of how they were made."""

    chains: Chains
    posterior: Posterior
    record: dict[str, Any]


def sample(
    posterior: Posterior,
    engine: Engine,
    rng: np.random.Generator,
    *,
    chains: int,
    draws: int,
    cores: int,
    progress: bool,
) -> Sample:
    """Draw from a posterior, again with more care or accuracy as long as that is needed."""
    landscape = survey(posterior)
    modes = landscape.modes
    posterior = accuracy.economise(posterior, modes)
    care = _BRISK if is_nearly_normal(posterior, modes) else _PLAIN
    care = care if landscape.regular else _FULL
    # Without events the posterior is little but the prior, and not worth the slowest setting.
    retries = list(_RETRIES if posterior.points.count.any() else _RETRIES[:1])
    covariance, runs, stuck = modes.covariance[0], 0, 0.0
    while True:
        runs += 1
        with progress_bar("Sampling" if runs == 1 else "Sampling again", progress) as report:
            run = Run(
                inits=_inits(posterior, modes, chains, rng),
                inverse_metric=covariance,
                draws=draws,
                seed=int(rng.integers(2**31 - 1)),
                cores=cores,
                progress=report,
                **vars(care),
            )
            result = engine.sample(posterior.exposure.program, posterior.stan_data(), run)
        better = accuracy.correction(posterior, result)
        if better is None and landscape.ridge is not None:
            z, density, stuck = hop(posterior, landscape, np.vstack(list(result.z)), rng)
            statistics = result.statistics | {"lp": density.reshape(chains, draws)}
            result = Chains(z.reshape(result.z.shape), statistics)
            better = accuracy.correction(posterior, result)
        if retries and not _healthy(result):
            care = retries.pop(0)
            seen = np.atleast_2d(np.cov(np.vstack(list(result.z)), rowvar=False))
            covariance = 0.8 * (seen + seen.T) / 2 + 0.2 * covariance
        elif better is None:
            break
        posterior = better or posterior

    record = {"chains": chains, "draws": draws, **vars(care), "runs": runs}
    record |= {"program": posterior.exposure.program, "modes": len(modes.centre)}
    if landscape.ridge is not None:
        record["never_hopped"] = stuck
    if not posterior.setting.model.pooled:
        record["quadrature_nodes"] = len(posterior.rule.node)
        record["quadrature_max_spread"] = posterior.rule.max_spread
    return Sample(result, posterior, record)


def _inits(posterior: Posterior, modes: Bumps, chains: int, rng: np.random.Generator) -> Floats:
    """Starts twice as dispersed as the posterior, shared out among its modes."""
    which = np.arange(chains) % len(modes.centre)
    centre, root = modes.centre[which], np.linalg.cholesky(modes.covariance[which])
    offset = 2 * np.einsum("bij,bj->bi", root, rng.standard_normal(centre.shape))
    # Where the density falls much faster than a normal's, a start could be up a cliff.
    floor = posterior.log_density(centre) - (20 + 4 * centre.shape[1])
    for _ in range(20):
        too_low = posterior.log_density(centre + offset) < floor
        if not too_low.any():
            break
        offset[too_low] /= 2
    return np.asarray(centre + offset)


def _healthy(chains: Chains) -> bool:
    """Whether the sampler worked well. Too few draws are no reason to sample again."""
    statistics, total = chains.statistics, chains.z[..., 0].size
    if statistics["diverging"].any() or (statistics["tree_depth"] >= MAX_TREE_DEPTH).any():
        return False
    limit = max(diagnostics.MAX_R_HAT, 1 + 10 / chains.z.shape[1])
    return all(
        diagnostics.r_hat(z) < limit and diagnostics.ess_bulk(z) > 0.12 * total
        for z in np.moveaxis(chains.z, 2, 0)
    )
