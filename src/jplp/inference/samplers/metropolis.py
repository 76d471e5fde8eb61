"""Independence Metropolis: exact chains from proposals that need no gradient and no order.

All proposals are drawn and weighed first, in batches and on every core. A chain then walks through
its share, moving with the ratio of their importance weights, and keeps every `thin`-th state.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.inference import diagnostics
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.posterior import Evaluation, Posterior

# A pilot has about this much work, within limits on its draws.
_PILOT_WORK, _PILOT = 4e6, (256, 1500)
# The most proposals for one draw; and beyond 6 a draw, the most proposals and work for a fit.
_MOST_THIN, _MOST_PROPOSALS, _MOST_WORK = 48, 400_000, 2e10
_HOPS = 20
# Above this cost of a pass over the data, draws are thinned no more than they must be.
_DEAR = 20_000


@dataclass(frozen=True, eq=False)
class Walk:
    """Draws, chain after chain, with their statistics. `sound` says that they passed the checks."""

    z: Floats
    drawn: Evaluation
    statistics: dict[str, Floats]
    record: dict[str, Any]
    sound: bool


def _weights(log_weight: Floats) -> tuple[Floats, float]:
    """Importance weights with a mean of 1, and the share of the draws that they are worth."""
    weight = (
        np.exp(log_weight - log_weight.max())
        if np.isfinite(log_weight).any()
        else np.ones(len(log_weight))
    )
    weight /= weight.mean()
    return weight, float(1 / np.mean(weight**2))


def pilot(
    posterior: Posterior, proposal: Proposal, rng: np.random.Generator, total: int
) -> tuple[Proposal, Floats, Floats]:
    """The proposal, improved for as long as that pays, with some of its draws and their weights."""
    size, best = int(np.clip(min(_PILOT_WORK / posterior.cost, total), *_PILOT)), None
    for _ in range(4):
        z, log_q = proposal.draw(size, rng)
        weight, worth = _weights(posterior.log_density(z) - log_q)
        if best is None or worth > best[0]:
            best = worth, proposal, z, weight
        if worth > 0.55:
            break
        # Cutting the largest weights keeps a few draws from deciding the matter.
        proposal, size = proposal.adapted(z, np.minimum(weight, math.sqrt(size))), max(size, 1000)
    assert best is not None
    return best[1:]


def _states(log_weight: Floats, threshold: Floats, chains: int) -> Ints:
    """Each chain's state after each step. The first proposals are starts; chains take turns."""
    weights, needed = log_weight.tolist(), (log_weight + threshold).tolist()
    states = list(range(len(weights)))
    for i in range(chains, len(states)):
        if not needed[i] > weights[states[i - chains]]:
            states[i] = states[i - chains]
    return np.array(states[chains:]).reshape(-1, chains).T


def sample(
    posterior: Posterior,
    proposal: Proposal,
    rng: np.random.Generator,
    chains: int,
    draws: int,
    report: Callable[[float], None] | None = None,
) -> Walk:
    """Chains, thinned until their draws are nearly independent if the limits allow that."""
    proposal, z, weight = pilot(posterior, proposal, rng, chains * draws)
    total, warmup, worth = chains * draws, len(z), 1 / np.mean(weight**2)
    # The draws that may count for one: repeats are all the dependence that these chains have.
    allowed = float(np.clip(total / 1600, *((1.6, 2.5) if posterior.cost > _DEAR else (1.2, 1.25))))
    most = int(np.clip(min(_MOST_PROPOSALS, _MOST_WORK / posterior.cost) // total, 6, _MOST_THIN))
    thin = min(math.ceil((2 / worth - 1) / (allowed - 0.5) - 0.1), most)
    # Where a pass over the data is dear, drivers' effects are drawn in the same one.
    along = (
        rng
        if posterior.cost > 200 * len(posterior.exposure.drivers) and posterior.cost > _DEAR
        else None
    )

    z = z[rng.choice(len(z), chains, p=weight / weight.sum())]
    log_q, parts, threshold = (
        proposal.log_density(z),
        [posterior.evaluate(z, along)],
        np.zeros(chains),
    )
    for attempt in range(5):
        new, new_log_q = proposal.draw(total * thin + chains - len(z), rng)
        step = max(1024, int(1e9 / posterior.cost) // 256 * 256)
        for start in range(0, len(new), step):
            parts.append(posterior.evaluate(new[start : start + step], along))
            if report:
                report(min((start + step) / len(new), 1))
        z, log_q = np.vstack([z, new]), np.append(log_q, new_log_q)
        threshold = np.append(threshold, rng.standard_exponential(len(new)))
        log_weight = np.concatenate([part.density for part in parts]) - log_q
        states = _states(log_weight, threshold, chains)
        kept = states[:, thin - 1 :: thin]
        repeats = float((np.unique(kept, return_counts=True)[1] ** 2).sum() / total)
        weight, worth = _weights(log_weight[chains:])
        # Bounded weights have no tail, and a fit to it would be noise.
        k = diagnostics.pareto_k(weight) if weight.max() > 20 else 0.0
        sound = repeats <= allowed + 5 / total**0.5 * (total < 1000) and k < 0.7
        if (sound and (attempt >= 2 or diagnostics.agree(z[kept]))) or thin >= most:
            break
        thin = min(
            max(thin + 1, math.ceil(thin * min(1.3 * (repeats - 1) / (allowed - 1), 4))), most
        )

    moved = (states == np.arange(chains, len(z)).reshape(-1, chains).T).reshape(chains, draws, -1)
    which = kept.ravel()
    drawn = Evaluation(*(np.concatenate(each)[which] for each in zip(*parts, strict=True)))
    if along is None and not posterior.bound.model.pooled:
        drawn = drawn._replace(deviation=posterior.evaluate(z[which], rng).deviation)
    absent = np.full(kept.shape, np.nan)
    statistics = {
        "lp": drawn.density.reshape(kept.shape),
        "acceptance_rate": moved.mean(axis=2),
        "n_steps": np.full(kept.shape, moved.shape[2]),
        **dict.fromkeys(("tree_depth", "diverging"), np.zeros(kept.shape)),
        **dict.fromkeys(("step_size", "energy"), absent),
    }
    record = {
        "warmup": warmup,
        "thin": moved.shape[2],
        "efficiency": round(worth, 3),
        "pareto_k": round(k, 2),
    }
    return Walk(z[which], drawn, statistics, record, sound)


def hop(
    posterior: Posterior, proposal: Proposal, z: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Let each of NUTS's draws move between modes, by steps that leave the posterior as it is.

    NUTS explores a mode well but seldom crosses a deep valley, so it would weight the modes by
    where the chains began. Returns the draws, their log densities, and the share that never moved.
    """
    z, density = z.copy(), posterior.log_density(z)
    excess, moved = density - proposal.log_density(z), np.zeros(len(z), dtype=bool)
    for _ in range(_HOPS):
        new, log_q = proposal.draw(len(z), rng)
        new_density = posterior.log_density(new)
        take = new_density - log_q - excess > -rng.standard_exponential(len(z))
        z[take], density[take], excess[take] = (
            new[take],
            new_density[take],
            (new_density - log_q)[take],
        )
        moved |= take
    return z, density, float(1 - moved.mean())
