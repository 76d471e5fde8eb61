"""NUTS (Hoffman and Gelman 2014, JMLR 15) on the marginal posterior, by `stan/fast/`'s programs.

The chains start near the modes, with the Laplace approximation's covariance as their metric, so
the warm-up is short. They are run again with more care only if the draws ask for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.inference import diagnostics
from jplp.inference.approximate import accuracy, shortcuts
from jplp.inference.engines.base import MAX_TREE_DEPTH, Engine, Run
from jplp.inference.laplace.modes import Laplace
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.posterior import Posterior
from jplp.inference.samplers.metropolis import Sampled, hop
from jplp.inference.samplers.options import HOPS, Controls, Sampling
from jplp.inference.samplers.stan_data import from_stan, program, stan_data, to_stan


@dataclass(frozen=True)
class _Tuning:
    warmup: int
    target_acceptance: float

    def under(self, controls: Controls) -> "_Tuning":
        return _Tuning(
            controls.warmup or self.warmup, controls.adapt_delta or self.target_acceptance
        )


# On a nearly normal posterior, steps long enough to cross it in three give twice the effective
# draws a gradient. Long steps bias nothing, and they diverge sooner where the shape is hard.
_BRISK, _PLAIN, _FULL = _Tuning(100, 0.6), _Tuning(100, 0.85), _Tuning(500, 0.9)
_RETRIES = (_Tuning(140, 0.95), _Tuning(500, 0.99))
# A posterior is nearly normal if, this many standard deviations out, its log density has fallen
# within that factor of what a normal's would.
_REACH, _NEARLY = 3, 2
# The metric for curves is estimated from this many of the proposal's draws. That of a second run
# has that share from the first run's draws.
_METRIC_DRAWS, _LEARNT_SHARE = 2000, 0.8
_MOST_THIN = 4
# A healthy run has at least this ESS a draw.
_LEAST_RELATIVE_ESS = 0.12


def sample(
    laplace: Laplace, engine: Engine, rng: np.random.Generator, asked: Sampling, slow: bool
) -> tuple[Sampled, Posterior]:
    """Draw from a posterior, again with smaller steps, more accuracy or more thinning as long as
    that is needed. Also gives the posterior as it was last sampled.

    A control that the user set is never changed. If the run will be `slow`, CmdStan shows its bars.
    """
    chains, draws, controls = asked.chains, asked.draws, asked.controls
    depth = controls.max_treedepth or MAX_TREE_DEPTH
    posterior = shortcuts.near_modes(laplace, single=False)
    laplace, covariance = replace(laplace, posterior=posterior), laplace.covariance[0]
    several = len(laplace.modes) > 1
    proposal = Proposal.of(laplace) if several or posterior.penalised else None
    if proposal is not None and posterior.penalised:
        near = to_stan(posterior, proposal.draw(_METRIC_DRAWS, rng, heavy=False)[0])
        tuning, covariance = _RETRIES[0], np.cov(near, rowvar=False)
    else:
        tuning = _first_tuning(laplace)
    # Without events the posterior is little but the prior, and not worth the slowest setting.
    retries = _RETRIES if len(posterior.exposure.event_row) else _RETRIES[:1]
    tuning, *waiting = dict.fromkeys(each.under(controls) for each in (tuning, *retries))
    runs, thin, stuck = 0, 1, {}
    while True:
        runs += 1
        with progress_bar("Sampling" if runs == 1 else "Sampling again", asked.progress) as report:
            run = Run(
                inits=to_stan(posterior, _inits(laplace, chains, rng)),
                inverse_metric=(covariance + covariance.T) / 2,
                draws=draws * thin,
                seed=int(rng.integers(2**31 - 1)),
                cores=posterior.cores,
                progress=report,
                slow=slow,
                max_treedepth=depth,
                output_dir=controls.output_dir,
                **vars(tuning),
            )
            result = engine.sample(program(posterior), stan_data(posterior), run)
        statistics = {name: each[:, ::thin] for name, each in result.statistics.items()}
        for name in ("diverging", "tree_depth"):  # Thinning must hide no trouble.
            statistics[name] = result.statistics[name].reshape(chains, draws, thin).max(axis=2)
        stans = result.z[:, ::thin].reshape(chains * draws, -1)
        z, log_jacobian = from_stan(posterior, stans)
        density: Floats = statistics["lp"].ravel() - log_jacobian
        better, error = accuracy.check(posterior, z)
        if better is None:
            accuracy.check_engine(posterior, z, density)
        if better is None and proposal is not None and several:
            z, density, stuck["never_hopped"] = hop(posterior, proposal, z, rng)
            stuck["metropolis_steps"] = HOPS
            better, error = accuracy.check(posterior, z)
        statistics["lp"], by_chain = density.reshape(chains, draws), z.reshape(chains, draws, -1)
        diverged = statistics["diverging"].any()
        if waiting and not _healthy(by_chain, statistics, depth):
            tuning, learnt = waiting.pop(0), np.atleast_2d(np.cov(stans, rowvar=False))
            covariance = _LEARNT_SHARE * learnt + (1 - _LEARNT_SHARE) * covariance
        elif thin < _MOST_THIN and not diverged and not diagnostics.agree(by_chain):
            thin *= 2
        elif better is None:
            break
        posterior = better or posterior

    record = vars(tuning) | {"runs": runs, "thin": thin, "program": program(posterior)}
    record |= {"max_treedepth": depth, "error": error, **stuck}
    return Sampled(z, posterior.evaluate(z, rng), statistics, record, sound=True), posterior


def _first_tuning(laplace: Laplace) -> _Tuning:
    if not laplace.regular:
        return _FULL
    drops = laplace.drops(laplace.lines, _REACH)
    return _BRISK if np.all((drops > 1 / _NEARLY) & (drops < _NEARLY)) else _PLAIN


def _inits(laplace: Laplace, chains: int, rng: np.random.Generator) -> Floats:
    """Starts twice as dispersed as the posterior, shared out among its modes."""
    which, log_density = np.arange(chains) % len(laplace.modes), laplace.posterior.log_density
    centre, root = laplace.modes[which], np.linalg.cholesky(laplace.covariance[which])
    offset = 2 * np.einsum("bij,bj->bi", root, rng.standard_normal(centre.shape))
    # Under a normal such a start is lower by 2 a coordinate. One far lower than that is up a cliff.
    floor = log_density(centre) - (20 + 4 * centre.shape[1])
    for _ in range(20):
        too_low = log_density(centre + offset) < floor
        if not too_low.any():
            break
        offset[too_low] /= 2
    return np.asarray(centre + offset)


def _healthy(z: Floats, statistics: dict[str, Floats], depth: int) -> bool:
    """Whether the sampler worked well. Too few draws are no reason for smaller steps, so short
    chains are allowed a higher R-hat."""
    if statistics["diverging"].any() or (statistics["tree_depth"] >= depth).any():
        return False
    limit, least = (
        max(diagnostics.MAX_R_HAT, 1 + 10 / z.shape[1]),
        _LEAST_RELATIVE_ESS * z[..., 0].size,
    )
    each = np.moveaxis(z, 2, 0)
    return all(diagnostics.r_hat(x) < limit and diagnostics.ess_bulk(x) > least for x in each)
