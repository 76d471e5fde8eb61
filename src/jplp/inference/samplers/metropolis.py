"""Independence Metropolis–Hastings (Tierney 1994, Annals of Statistics 22, 1701-1728).

Proposals do not depend on the chain's state. So all are drawn and evaluated first, in batches and
on every core, and need no gradient. A chain then walks through its share. It moves from z to z'
with the probability min(1, w(z') / w(z)), where w is the posterior's density over the proposal's,
and keeps every `thin`-th state. Repeated states are all the dependence that such a chain has.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jplp._arrays import Floats, Ints
from jplp.inference import diagnostics
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.posterior import Evaluation, Posterior
from jplp.inference.samplers.options import HOPS

# A pilot run has about this much work, within limits on its draws; a later one has at least that
# many draws.
_PILOT_WORK, _PILOT_DRAWS, _LATER_PILOT = 4e6, (256, 1500), 1000
# The proposal is adapted at most this often, until its relative ESS is that high.
_PILOTS, _GOOD_ENOUGH = 4, 0.55
# The least and the most of the limit on proposals for one draw. Between those it is set by the
# most proposals and the most work for a fit.
_THIN_LIMITS, _MOST_PROPOSALS, _MOST_WORK = (6, 48), 400_000, 2e10
# Draws are thinned to about this ESS, within limits on the draws that may count for one. Above that
# cost of a draw, the limits are looser.
_WANTED_ESS, _REPEATS, _DEAR, _REPEATS_IF_DEAR = 1600, (1.2, 1.25), 20_000, (1.6, 2.5)
# Drawing a driver's effect costs as much as this many rows.
_EFFECT_COST = 200
# The chains are made longer at most this often, each time by at most that factor.
_ATTEMPTS, _MOST_GROWTH = 5, 4
# Progress is reported after about this much work.
_REPORTED_WORK = 1e9
# Weights under this multiple of their mean have no tail, and a Pareto fit to it would be noise.
# Beyond that Pareto k, their variance is too large to rely on (Vehtari et al. 2024, JMLR 25).
_BOUNDED_WEIGHT, _HIGH_K = 20, 0.7


@dataclass(frozen=True, eq=False)
class Sampled:
    """Draws, chain after chain, with their statistics. `sound` says that they passed the checks."""

    z: Floats
    drawn: Evaluation
    statistics: dict[str, Floats]
    record: dict[str, Any]
    sound: bool


class Pilot(NamedTuple):
    """A proposal, and some of its draws with their importance weights."""

    proposal: Proposal
    z: Floats
    weight: Floats


def normalised(log_weight: Floats) -> Floats:
    """Importance weights with a mean of 1."""
    if not np.isfinite(log_weight).any():
        return np.ones(len(log_weight))
    weight = np.exp(log_weight - log_weight.max())
    return np.asarray(weight / weight.mean())


def relative_ess(weight: Floats) -> float:
    """Kish's effective sample size over the number of draws, from weights with a mean of 1."""
    return float(1 / np.mean(weight**2))


def tail_shape(weight: Floats) -> float | None:
    """The Pareto k of weights with a mean of 1; None if they have no tail."""
    return diagnostics.pareto_k(weight) if weight.max() > _BOUNDED_WEIGHT else None


def has_light_tail(k: float | None) -> bool:
    """Whether weights with that `tail_shape` can be relied on."""
    return k is None or k < _HIGH_K


def pilot(posterior: Posterior, proposal: Proposal, rng: np.random.Generator, total: int) -> Pilot:
    """Adaptive importance sampling: the best of the proposal and a few adaptations of it."""
    size, runs = int(np.clip(min(_PILOT_WORK / posterior.cost, total), *_PILOT_DRAWS)), []
    for _ in range(_PILOTS):
        z, log_q = proposal.draw(size, rng)
        runs.append(Pilot(proposal, z, weight := normalised(posterior.log_density(z) - log_q)))
        if relative_ess(weight) > _GOOD_ENOUGH:
            break
        # Truncating the weights (Ionides 2008, JCGS 17) keeps a few draws from deciding the matter.
        proposal = proposal.adapted(z, np.minimum(weight, math.sqrt(size)))
        size = max(size, _LATER_PILOT)
    return max(runs, key=lambda run: relative_ess(run.weight))


def _states(log_weight: Floats, exponential: Floats, chains: int) -> Ints:
    """Each chain's state after each step, as places among the proposals.

    The first proposals are the starts, and then the chains take turns. A move is accepted if the
    log of the weights' ratio is above minus a unit `exponential`.
    """
    weights, needed = log_weight.tolist(), (log_weight + exponential).tolist()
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
) -> Sampled:
    """Chains, thinned until their draws are nearly independent if the limits allow that."""
    total, cost = chains * draws, posterior.cost
    proposal, z, weight = pilot(posterior, proposal, rng, total)
    warmup = len(z)
    allowed = float(np.clip(total / _WANTED_ESS, *(_REPEATS_IF_DEAR if cost > _DEAR else _REPEATS)))
    most = int(np.clip(min(_MOST_PROPOSALS, _MOST_WORK / cost) // total, *_THIN_LIMITS))
    # The unthinned chain's autocorrelation time is about 2 / (relative ESS) − 1.
    thin = min(math.ceil((2 / relative_ess(weight) - 1) / (allowed - 0.5) - 0.1), most)
    # Where a pass over the data is dear, drivers' effects are drawn in the same one.
    along = rng if cost > max(_DEAR, _EFFECT_COST * len(posterior.exposure.drivers)) else None

    z = z[rng.choice(len(z), chains, p=weight / weight.sum())]
    log_q, exponential = proposal.log_density(z), np.zeros(chains)
    parts, step = [posterior.evaluate(z, along)], max(1024, int(_REPORTED_WORK / cost) // 256 * 256)
    for attempt in range(_ATTEMPTS):
        new, new_log_q = proposal.draw(total * thin + chains - len(z), rng)
        for start in range(0, len(new), step):
            parts.append(posterior.evaluate(new[start : start + step], along))
            if report:
                report(min((start + step) / len(new), 1))
        z, log_q = np.vstack([z, new]), np.append(log_q, new_log_q)
        exponential = np.append(exponential, rng.standard_exponential(len(new)))
        log_weight = np.concatenate([part.density for part in parts]) - log_q
        states = _states(log_weight, exponential, chains)
        kept = states[:, thin - 1 :: thin]
        # The draws over their effective number.
        repeats = float((np.unique(kept, return_counts=True)[1] ** 2).sum() / total)
        weight = normalised(log_weight[chains:])
        k = tail_shape(weight)
        noise = 5 / total**0.5 if total < 1000 else 0
        sound = repeats <= allowed + noise and has_light_tail(k)
        if (sound and (attempt >= 2 or diagnostics.agree(z[kept]))) or thin >= most:
            break
        growth = min(1.3 * (repeats - 1) / (allowed - 1), _MOST_GROWTH)
        thin = min(max(thin + 1, math.ceil(thin * growth)), most)

    moved = (states == np.arange(chains, len(z)).reshape(-1, chains).T).reshape(chains, draws, -1)
    z, drawn = z[kept.ravel()], Evaluation.joined(parts).take(kept.ravel())
    if along is None and posterior.bound.random.stems:
        drawn = drawn._replace(random=posterior.evaluate(z, rng).random)
    statistics = {
        "lp": drawn.density.reshape(kept.shape),
        "acceptance_rate": moved.mean(axis=2),
        "n_steps": np.full(kept.shape, moved.shape[2]),
    }
    record = {
        "warmup": warmup,
        "thin": moved.shape[2],
        "efficiency": round(relative_ess(weight), 3),
        "pareto_k": None if k is None else round(k, 2),
    }
    return Sampled(z, drawn, statistics, record, sound)


class Hopped(NamedTuple):
    """Draws, their log densities, and the share of them that never moved."""

    z: Floats
    density: Floats
    stuck: float


def hop(posterior: Posterior, proposal: Proposal, z: Floats, rng: np.random.Generator) -> Hopped:
    """Let each of NUTS's draws move between modes, by Metropolis steps from the proposal.

    NUTS explores a mode well but seldom crosses a deep valley, so it would weight the modes by
    where the chains began.
    """
    z, density = z.copy(), posterior.log_density(z)
    log_weight, moved = density - proposal.log_density(z), np.zeros(len(z), dtype=bool)
    for _ in range(HOPS):
        new, log_q = proposal.draw(len(z), rng)
        new_density = posterior.log_density(new)
        take = new_density - log_q - log_weight > -rng.standard_exponential(len(z))
        z[take], density[take] = new[take], new_density[take]
        log_weight[take] = (new_density - log_q)[take]
        moved |= take
    return Hopped(z, density, float(1 - moved.mean()))
