"""Which sampler draws from a posterior: Metropolis where it is much the faster, and else NUTS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.inference.approximate import accuracy, shortcuts
from jplp.inference.batches import in_batches
from jplp.inference.engines.base import Engine
from jplp.inference.laplace.modes import Laplace
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.outcomes import Sample
from jplp.inference.posterior import Posterior
from jplp.inference.samplers import metropolis, nuts
from jplp.models.binding import BoundModel

SAMPLERS = ("auto", "nuts", "metropolis")
# Up to this cost of a pass over the data, NUTS takes no longer than the rest of a fit does.
_CHEAP = 1000
# Under this many events the posterior is mostly the prior, whose funnels suit NUTS better. It is
# then allowed that many times the cost.
_FEW_EVENTS, _PATIENCE = 10, 3
# Beyond this cost, sampling every driver's effects takes too long to be done unasked.
_MOST_JOINT = 3000
# The regression of the log exposure has this many more draws than coefficients.
_SPARE_DRAWS, _BATCH = 11, 24
_DTYPES = {"diverging": bool, "tree_depth": int, "n_steps": int}


def _metropolis(
    laplace: Laplace, rng: np.random.Generator, chains: int, draws: int, progress: bool
) -> tuple[metropolis.Sampled, Posterior]:
    """Sample with the quickest shortcuts, and again with fewer for as long as they prove rough."""
    posterior = shortcuts.near_modes(laplace, single=True)
    proposal = Proposal.of(replace(laplace, posterior=posterior))
    posterior = shortcuts.quickest(posterior, proposal, rng)
    while True:
        with progress_bar("Sampling", progress) as report:
            sampled = metropolis.sample(posterior, proposal, rng, chains, draws, report)
        better, sampled.record["error"] = accuracy.check(posterior, sampled.z)
        if better is None:
            return sampled, posterior
        posterior = better


def _prefers_metropolis(posterior: Posterior) -> bool:
    few = len(posterior.exposure.event_row) < _FEW_EVENTS
    dear = posterior.exposure.cost > (_PATIENCE * _CHEAP if few else _CHEAP)
    return dear or bool(posterior.penalised) or not posterior.bound.random.in_fast_programs


def _shortcuts(posterior: Posterior) -> dict[str, Any]:
    """The shortcuts that were taken, for the fit's record."""
    taken, rule = posterior.marginal.sums.shortcuts(), posterior.marginal.quadrature.rate
    if posterior.bound.random.per("driver"):
        taken |= {"quadrature_nodes": len(rule.node), "quadrature_max_spread": rule.max_sd}
    return taken


def sample(
    bound: BoundModel,
    engine: Engine,
    sampler: str,
    seed: int,
    chains: int,
    draws: int,
    cores: int,
    progress: bool,
) -> Sample:
    """Draw from the posterior. If Metropolis fails its checks, NUTS takes over, unless Metropolis
    was asked for or NUTS would take too long."""
    rng, posterior = np.random.default_rng(seed), Posterior.of(bound, cores)
    laplace, fast = shortcuts.find_modes_quickly(posterior), bound.random.in_fast_programs
    stays = sampler == "metropolis" or (not fast and posterior.exposure.cost > _MOST_JOINT)
    sampled, used = None, "metropolis"
    if sampler == "metropolis" or (sampler == "auto" and _prefers_metropolis(posterior)):
        sampled, posterior = _metropolis(laplace, rng, chains, draws, progress)
    if sampled is None or not (sampled.sound or stays):
        sampled, used = None, "nuts"
        if fast:
            sampled, posterior = nuts.sample(laplace, engine, rng, chains, draws, progress)
    if sampled is None:
        from jplp.inference.samplers import joint

        values, statistics, record = joint.sample(bound, engine, rng, chains, draws)
        if len(laplace.modes) > 1:
            record["never_hopped"] = 1.0
    else:
        flat, statistics = posterior.values(sampled.drawn, rng), sampled.statistics
        values = {name: each.reshape(chains, draws, *each.shape[1:]) for name, each in flat.items()}
        record = sampled.record | _shortcuts(posterior)
        if not sampled.sound:
            record["unsound"] = True
    asked = {"sampler": used, "asked": sampler, "chains": chains, "draws": draws}
    statistics = {name: each.astype(_DTYPES.get(name, float)) for name, each in statistics.items()}
    record = asked | record | {"modes": len(laplace.modes)}
    return Sample(bound, seed, engine.name, values, statistics, record)


def approximate(
    bound: BoundModel,
    size: int,
    rng: np.random.Generator,
    cores: int = 1,
    near: Mapping[str, float] | None = None,
) -> dict[str, Floats]:
    """Values drawn from the proposal alone, without drivers' effects: quick, and not exact.

    `near` has typical values by name, such as a simpler model's, from which to search.
    """
    posterior = Posterior.of(bound, cores)
    laplace = shortcuts.find_modes_quickly(posterior, posterior.start(near), rough=True)
    standardised = posterior.standardised(Proposal.of(laplace).draw(size, rng, heavy=False)[0])
    # Only the intercept needs the data's exposure, so that is taken from a few passes by
    # regression.
    x = np.column_stack([np.ones(size), standardised])
    some = bound.table.unpack(standardised[: x.shape[1] + _SPARE_DRAWS])

    def exposure(batch: slice) -> Floats:
        return np.asarray(posterior.marginal.sums.totals(some[batch]).exposure.sum(axis=0))

    with np.errstate(all="ignore"):
        log_exposure = np.log(np.concatenate(in_batches(exposure, len(some), _BATCH, cores)))
    fitted = x @ np.linalg.lstsq(x[: len(some)], log_exposure)[0]
    standardised[:, posterior.places[posterior.intercept]] -= fitted
    return bound.table.values(standardised)
