"""Which sampler draws from a posterior: Metropolis where it is much the faster, and else NUTS."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jplp._arrays import Floats
from jplp._progress import progress_bar
from jplp.errors import InputError
from jplp.inference import accuracy, metropolis, nuts
from jplp.inference.batches import in_batches
from jplp.inference.engines.base import Engine
from jplp.inference.modes import Landscape
from jplp.inference.outcomes import Sample
from jplp.inference.posterior import Posterior
from jplp.inference.proposal import Proposal
from jplp.inference.sums import Sums
from jplp.models.setting import Setting

SAMPLERS = ("auto", "nuts", "metropolis")
# Up to this cost of a pass over the data, NUTS takes no longer than the rest of a fit does.
_CHEAP = 1000
_KINDS = {"diverging": bool, "tree_depth": int, "n_steps": int}


def _metropolis(
    landscape: Landscape, rng: np.random.Generator, chains: int, draws: int, progress: bool
) -> tuple[metropolis.Walk, Posterior]:
    better: Posterior | None = accuracy.economise(landscape, single=True)
    assert better is not None
    proposal = Proposal.of(replace(landscape, posterior=better))
    better = accuracy.quickest(better, proposal, rng)
    while better is not None:
        posterior = better
        with progress_bar("Sampling", progress) as report:
            walk = metropolis.sample(posterior, proposal, rng, chains, draws, report)
        better, walk.record["error"] = accuracy.correction(posterior, walk.z)
    return walk, posterior


def sample(
    setting: Setting,
    engine: Engine,
    sampler: str,
    seed: int,
    chains: int,
    draws: int,
    cores: int,
    progress: bool,
) -> Sample:
    """Draw from the posterior. If Metropolis fails its checks, NUTS takes over unless forbidden."""
    if setting.model.varying and sampler == "nuts":
        raise InputError(
            "--varying is sampled by Metropolis. To run NUTS on it, take the program that `jplp "
            "export` writes."
        )
    rng, posterior = np.random.default_rng(seed), Posterior.of(setting, cores)
    landscape, walk, used = accuracy.surveyed(posterior), None, "metropolis"
    # With few events the posterior is mostly the prior, whose funnels suit NUTS better.
    few = posterior.exposure.count.sum() < 10
    dear = posterior.exposure.cost > _CHEAP * (20 if few else 1) or posterior.families
    if setting.model.varying:
        sampler = used
    if sampler == used or (sampler == "auto" and dear):
        walk, posterior = _metropolis(landscape, rng, chains, draws, progress)
    if walk is None or not (walk.sound or sampler == used):
        (walk, posterior), used = (
            nuts.sample(landscape, engine, rng, chains, draws, progress),
            "nuts",
        )

    record = {
        "sampler": used,
        "asked": sampler,
        "chains": chains,
        "draws": draws,
        **walk.record,
        "modes": len(landscape.centre),
    }
    shortcuts = {
        "interpolated": posterior.interpolation is not None,
        "powers": posterior.powers,
        "knots": len(posterior.knots or ()),
    }
    record |= {name: each for name, each in shortcuts.items() if each}
    if not walk.sound:
        record["unsound"] = True
    if not setting.model.pooled:
        record |= {
            "quadrature_nodes": len(posterior.rule.node),
            "quadrature_max_spread": posterior.rule.max_spread,
        }
    values = posterior.values(walk.drawn, rng)
    return Sample(
        setting,
        seed,
        engine.name,
        {name: each.reshape(chains, draws, *each.shape[1:]) for name, each in values.items()},
        {name: each.astype(_KINDS.get(name, float)) for name, each in walk.statistics.items()},
        record,
    )


def approximate(
    setting: Setting,
    draws: int,
    rng: np.random.Generator,
    cores: int = 1,
    near: Mapping[str, float] | None = None,
) -> dict[str, Floats]:
    """Values drawn from the proposal alone, without drivers' effects: quick, and not exact.

    `near` has typical values by name, such as a simpler model's, from which to search.
    """
    posterior = Posterior.of(setting, cores)
    landscape = accuracy.surveyed(posterior, posterior.start(near), rough=True)
    z = Proposal.of(landscape).draw(draws, rng, heavy=False)[0]
    twins, level = posterior.twins(z), posterior.places[posterior.level]
    # Only the level needs the data's exposure, so that is taken from a few passes by regression.
    x, size = np.column_stack([np.ones(draws), twins]), min(twins.shape[1] + 12, draws)
    some = setting.table.sorted(twins[:size])
    with np.errstate(all="ignore"):
        totals = in_batches(
            lambda part: Sums(posterior.exposure).totals(some[part]).sums.sum(axis=0),
            size,
            24,
            cores,
        )
    twins[:, level] -= x @ np.linalg.lstsq(x[:size], np.log(np.concatenate(totals)))[0]
    return setting.table.values(twins)
