"""Importance sampling from Metropolis's proposal, for the many models that a report tries.

Each draw is weighted by the posterior's density over the proposal's, and the draws are resampled
systematically to equal weights. That needs no thinning, and more draws can be added later. The
weights' Pareto k and effective sample size say how far the result can be relied on (Vehtari et al.
2024, JMLR 25, 1-58).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jplp._arrays import Floats, Ints, spaced
from jplp.inference.approximate import accuracy, shortcuts
from jplp.inference.laplace.proposal import Proposal
from jplp.inference.outcomes import Resampled
from jplp.inference.posterior import Evaluation, Posterior
from jplp.inference.samplers.metropolis import has_light_tail, normalised, relative_ess, tail_shape
from jplp.models.binding import BoundModel
from jplp.models.draws import Draws

# The first sample has about this much work, in the time of one row, within limits on its draws.
_FIRST_WORK, _FIRST_DRAWS = 3e7, (1000, 4000)
# It may grow to this much, likewise, by this factor at a time, until it has that ESS.
_MOST_WORK, _MOST_DRAWS, _GROWTH, _ENOUGH_ESS = 3e8, (4000, 16_000), 4, 10_000
# The proposal is adapted, at most this often, while the relative ESS is under that.
_ADAPTATIONS, _EFFICIENT = 2, 0.25
# A sample that is worth fewer draws than this is too small to read an interval from.
_LEAST_ESS = 200
# Where the smallest first sample would take over this much work, the proposal may stand in for the
# posterior. It is checked on that many draws, whose weights must have this relative ESS.
_DEAR_SKETCH, _CHECKED, _NEARLY_EXACT = 2e7, 48, 0.85
_SKETCH_DRAWS = 4000


def _proposal(bound: BoundModel, cores: int, near: Mapping[str, float]) -> Proposal:
    posterior = Posterior.of(bound, cores)
    laplace = shortcuts.find_modes_quickly(posterior, posterior.start(near), rough=True)
    return Proposal.of(replace(laplace, posterior=shortcuts.near_modes(laplace, single=True)))


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """Draws `z` from a proposal, with their log weights. `seed` sets all its random numbers."""

    posterior: Posterior
    proposal: Proposal
    seed: tuple[int, ...]
    z: Floats
    evaluated: Evaluation
    log_weight: Floats

    @classmethod
    def of(
        cls, bound: BoundModel, seed: tuple[int, ...], cores: int, near: Mapping[str, float]
    ) -> "ImportanceSample":
        """A first sample, which is enlarged if it is worth too few draws.

        `near` has typical values by name, such as another model's, from which to search.
        """
        return cls.from_proposal(_proposal(bound, cores, near), seed)

    @classmethod
    def from_proposal(cls, proposal: Proposal, seed: tuple[int, ...]) -> "ImportanceSample":
        """`of`, once the proposal is made."""
        rng = np.random.default_rng(seed)
        posterior = shortcuts.with_fewest_nodes(proposal.posterior, proposal, rng)
        size = int(np.clip(_FIRST_WORK / posterior.cost, *_FIRST_DRAWS))
        posterior = shortcuts.quickest(posterior, proposal, rng)

        def drawn(proposal: Proposal) -> "ImportanceSample":
            z, log_q = proposal.draw(size, rng)
            evaluated = posterior.evaluate(z)
            return cls(posterior, proposal, seed, z, evaluated, evaluated.density - log_q)

        best = last = drawn(proposal)
        for _ in range(_ADAPTATIONS):
            if relative_ess(best.weight) > _EFFICIENT:
                break
            last = drawn(last.proposal.adapted(last.z, np.minimum(last.weight, math.sqrt(size))))
            best = max(best, last, key=lambda sample: sample.ess)
        best = best.accurate()
        return best if best.ess >= _LEAST_ESS else best.larger() or best

    def accurate(self) -> "ImportanceSample":
        """The sample weighted again, without any shortcut that proves rough where it lies."""
        better = accuracy.measure(self.posterior, self.z[self._resampled]).better
        if better is None:
            return self
        evaluated = better.evaluate(self.z)
        log_weight = evaluated.density - self.proposal.log_density(self.z)
        return replace(
            self, posterior=better, evaluated=evaluated, log_weight=log_weight
        ).accurate()

    def larger(self) -> "ImportanceSample | None":
        """The sample with more draws; None if it has as many as it may."""
        most = int(np.clip(_MOST_WORK / self.posterior.cost, *_MOST_DRAWS))
        if 2 * len(self.z) > most or self.ess >= _ENOUGH_ESS:
            return None
        rng = np.random.default_rng([*self.seed, len(self.z)])
        z, log_q = self.proposal.draw(min(_GROWTH * len(self.z), most) - len(self.z), rng)
        evaluated = self.posterior.evaluate(z)
        return replace(
            self,
            z=np.vstack([self.z, z]),
            evaluated=Evaluation.joined([self.evaluated, evaluated]),
            log_weight=np.append(self.log_weight, evaluated.density - log_q),
        )

    @cached_property
    def weight(self) -> Floats:
        """The importance weights, with a mean of 1."""
        return normalised(self.log_weight)

    @property
    def ess(self) -> float:
        """Kish's effective sample size."""
        return len(self.z) * relative_ess(self.weight)

    @cached_property
    def is_sound(self) -> bool:
        """Whether the weights have no heavy tail, and are worth enough draws."""
        known = np.isfinite(self.log_weight).any()
        return bool(known and self.ess >= _LEAST_ESS and has_light_tail(tail_shape(self.weight)))

    @cached_property
    def _resampled(self) -> Ints:
        """Each draw a number of times in proportion to its weight, in a random order. There are
        twice as many as the ESS, so that rounding those numbers adds little error."""
        total, size = np.cumsum(self.weight), max(int(2 * self.ess), _FIRST_DRAWS[0])
        chosen = np.searchsorted(total, (np.arange(size) + 0.5) * (total[-1] / size))
        return np.random.default_rng(self.seed).permutation(chosen)

    @cached_property
    def draws(self) -> Draws:
        """Equally weighted draws, without drivers' effects."""
        return self.posterior.table.unpack(self.evaluated.standardised[self._resampled])

    def with_drivers(self, size: int) -> Draws:
        """So many of the `draws`, each with the drivers' effects given the data."""
        rng, z = np.random.default_rng(self.seed), self.z[self._resampled]
        drawn = self.posterior.evaluate(z[spaced(len(z), size)], rng)
        return self.posterior.bound.draws(self.posterior.values(drawn, rng))


def sketched(bound: BoundModel, seed: tuple[int, ...], near: Mapping[str, float]) -> Resampled:
    """Draws that are only to be looked at, and whose intercept is not to be used.

    On large data the proposal is all but exact, and many unweighted draws of it give better
    intervals than the few that could be weighted in the time. They are taken if a check shows that.
    """
    proposal, rng = _proposal(bound, 1, near), np.random.default_rng(seed)
    posterior = proposal.posterior
    if posterior.cost * _FIRST_DRAWS[0] > _DEAR_SKETCH and not bound.random.driver_specific:
        z = proposal.draw(_SKETCH_DRAWS, rng, heavy=False)[0]
        log_weight = posterior.log_density(z[:_CHECKED]) - proposal.log_density(z[:_CHECKED])
        if np.isfinite(log_weight).all() and relative_ess(normalised(log_weight)) > _NEARLY_EXACT:
            return Resampled(posterior.draws(z), len(z))
    sample = ImportanceSample.from_proposal(proposal, seed)
    return Resampled(sample.draws, sample.ess, sample.is_sound)
