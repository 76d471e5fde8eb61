"""Which sampler draws from a posterior: Metropolis where it is much the faster, and else NUTS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.inference.approximate import accuracy
from jplp.inference.batches import in_batches
from jplp.inference.engines.base import Engine
from jplp.inference.laplace.modes import Laplace
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.likelihood.sums import Sums
from jplp.inference.outcomes import Sample
from jplp.inference.posterior import Posterior
from jplp.inference.samplers import metropolis, nuts
from jplp.models.binding import BoundModel

SAMPLERS = ("auto", "nuts", "metropolis")
# Up to this cost of a pass over the data, NUTS takes no longer than the rest of a fit does.
_CHEAP = 1000
# Beyond this one, sampling every driver's effects takes too long to be done unasked.
_MOST_JOINT = 3000
_KINDS = {"diverging": bool, "tree_depth": int, "n_steps": int}


def _metropolis(
    laplace: Laplace, rng: np.random.Generator, chains: int, draws: int, progress: bool
) -> tuple[metropolis.Walk, Posterior]:
    better: Posterior | None = accuracy.economise(laplace, single=True)
    assert better is not None
    proposal = Proposal.of(replace(laplace, posterior=better))
    better = accuracy.quickest(better, proposal, rng)
    while better is not None:
        posterior = better
        with progress_bar("Sampling", progress) as report:
            walk = metropolis.sample(posterior, proposal, rng, chains, draws, report)
        better, walk.record["error"] = accuracy.correction(posterior, walk.z)
    return walk, posterior


def _shortcuts(posterior: Posterior) -> dict[str, Any]:
    """For the record, those that were taken."""
    taken = {
        "interpolated": posterior.interpolation is not None,
        "powers": posterior.powers,
        "knots": len(posterior.knots or ()),
    }
    found: dict[str, Any] = {name: each for name, each in taken.items() if each}
    if not posterior.bound.model.pooled:
        rule = posterior.rule
        found |= {"quadrature_nodes": len(rule.node), "quadrature_max_spread": rule.max_spread}
    return found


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
    """Draw from the posterior. If Metropolis fails its checks, NUTS takes over unless forbidden."""
    rng, posterior = np.random.default_rng(seed), Posterior.of(bound, cores)
    laplace, varying = accuracy.find_modes_quickly(posterior), bound.model.varying
    # With few events the posterior is mostly the prior, whose funnels suit NUTS better.
    few = posterior.exposure.count.sum() < 10
    dear = posterior.exposure.cost > _CHEAP * (3 if few else 1) or posterior.families or varying
    forbidden = sampler == "metropolis" or (varying and posterior.exposure.cost > _MOST_JOINT)
    walk, used = None, "metropolis"
    if sampler == used or (sampler == "auto" and dear):
        walk, posterior = _metropolis(laplace, rng, chains, draws, progress)
    if walk is None or not (walk.sound or forbidden):
        walk, used = None, "nuts"
        if not varying:
            walk, posterior = nuts.sample(laplace, engine, rng, chains, draws, progress)
    if walk is None:
        from jplp.inference.samplers import joint

        values, statistics, found = joint.sample(bound, engine, rng, chains, draws)
        found |= {"never_hopped": 1.0} if len(laplace.centre) > 1 else {}
    else:
        flat, statistics = posterior.values(walk.drawn, rng), walk.statistics
        values = {name: each.reshape(chains, draws, *each.shape[1:]) for name, each in flat.items()}
        found = walk.record | _shortcuts(posterior) | ({} if walk.sound else {"unsound": True})
    asked = {"sampler": used, "asked": sampler, "chains": chains, "draws": draws}
    statistics = {name: each.astype(_KINDS.get(name, float)) for name, each in statistics.items()}
    record = asked | found | {"modes": len(laplace.centre)}
    return Sample(bound, seed, engine.name, values, statistics, record)


def approximate(
    bound: BoundModel,
    draws: int,
    rng: np.random.Generator,
    cores: int = 1,
    near: Mapping[str, float] | None = None,
) -> dict[str, Floats]:
    """Values drawn from the proposal alone, without drivers' effects: quick, and not exact.

    `near` has typical values by name, such as a simpler model's, from which to search.
    """
    posterior = Posterior.of(bound, cores)
    laplace = accuracy.find_modes_quickly(posterior, posterior.start(near), rough=True)
    z = Proposal.of(laplace).draw(draws, rng, heavy=False)[0]
    standardised, level = posterior.standardised(z), posterior.places[posterior.level]
    # Only the level needs the data's exposure, so that is taken from a few passes by regression.
    x, size = (
        np.column_stack([np.ones(draws), standardised]),
        min(standardised.shape[1] + 12, draws),
    )
    some = bound.table.sorted(standardised[:size])
    with np.errstate(all="ignore"):
        totals = in_batches(
            lambda part: Sums(posterior.exposure).totals(some[part]).sums.sum(axis=0),
            size,
            24,
            cores,
        )
    standardised[:, level] -= x @ np.linalg.lstsq(x[:size], np.log(np.concatenate(totals)))[0]
    return bound.table.values(standardised)
