"""From the sums over the data to each driver's likelihood, with their effects integrated out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.inference.likelihood.sums import Sums, Totals
from jplp.models.binding import BoundModel
from jplp.models.parameters import Draws
from jplp.models.random.driver_intercept import (
    ONE_POINT,
    Rule,
    draw_deviations,
    log_marginal,
    mode_of,
)
from jplp.models.random.driver_slopes import Effort, expected_scores, given_scores, integrate
from jplp.models.random.shift_factors import Shifts


@dataclass(frozen=True, eq=False)
class Marginal:
    """The `totals` of some sets. The level of `draws` is not read: `terms` is given one."""

    bound: BoundModel
    sums: Sums
    shifts: Shifts
    dtype: Any
    draws: Draws
    totals: Totals

    @cached_property
    def _coefficients(self) -> Floats:
        assert self.sums.knots is not None
        return self.sums.knots.through(self.totals.sums)

    def _at(self, own: Mapping[str, Floats]) -> Floats:
        """The sums at drivers' own log β and log κ, by field. With none, they are the typical."""
        if (knots := self.sums.knots) is not None:
            return knots.at(self._coefficients, self.draws.beta, own)
        if not own:
            return self.totals.sums
        everyone = np.zeros((len(own), len(self.draws), len(self.bound.data.drivers)))
        for whole, seen in zip(everyone, own.values(), strict=True):
            whole[:, self.sums.exposure.drivers] = seen.T
        theirs = replace(self.draws, **dict(zip(own, everyone, strict=True)))
        return self.sums.totals(theirs, self.dtype).sums

    @cached_property
    def exposure(self) -> Floats:
        """Each driver's, were their β and κ the typical ones."""
        return self.sums.by_driver(self._at({}))

    def _over_rates(
        self,
        sums: Floats,
        level: Floats,
        spread: Floats,
        rule: Rule,
        rng: np.random.Generator | None,
    ) -> tuple[Floats, Floats]:
        count, nothing = self.shifts.total[:, None], np.zeros((0, len(spread)))
        if self.bound.table.places("shift_sd"):
            nodes = self.shifts.nodes(sums, level, spread, self.draws.shift_sd, rule)
            return nodes.log_marginal(), nodes.draw(rng) if rng else nothing
        if self.bound.model.pooled:
            return -np.exp(level) * sums, nothing
        log_mean = level + np.log(np.maximum(sums, 1e-300))
        terms = log_marginal(count, log_mean, spread, rule)
        if not rng:
            return terms, nothing
        sound = np.isfinite(terms.sum(axis=0))
        return terms, draw_deviations(
            count, np.where(sound, log_mean, 0), np.where(sound, spread, 1), rng
        )

    def terms(
        self, level: Floats, rule: Rule, effort: Effort, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Each driver's terms that their effects enter, averaged over those. With `rng`, also a
        draw of all the deviations, and below them of any own log β and log κ."""
        draws, count = self.draws, self.shifts.total[:, None]
        if not self.bound.model.varying:
            return self._over_rates(self.totals.sums, level, draws.spread, rule, rng)
        # A spread that has underflowed must still count as one.
        slots = [slot for slot in ("beta_sd", "jump_sd") if self.bound.table.places(slot)]
        draws = replace(draws, **{slot: np.fmax(getattr(draws, slot), 1e-300) for slot in slots})

        recoveries = self.sums.exposure.by_driver(self.sums.exposure.recoveries)

        def given(
            scores: Floats, rule: Rule, rng: np.random.Generator | None = None
        ) -> tuple[Floats, Floats]:
            own, mean, spread = given_scores(draws, scores)
            terms, deviation = self._over_rates(self._at(own), level + mean, spread, rule, rng)
            terms += count * mean
            if (beta := own.get("own_beta")) is not None:
                terms += count * beta + draws.beta * np.expm1(beta) * self.totals.log_ages
            if "own_jump" in own:
                terms += own["own_jump"] * recoveries
            return terms, np.vstack([deviation + mean, *own.values()]) if rng else deviation

        log_mean = level + np.log(np.maximum(self.exposure, 1e-300))
        terms, scores = integrate(
            lambda at: given(at, rule)[0],
            lambda at: given(at, ONE_POINT)[0],
            expected_scores(draws, mode_of(count, log_mean, draws.spread**2, steps=1)),
            np.array([np.tile(sd, count.shape) for _, sd, _ in draws.variations()]),
            effort,
            rng,
        )
        return terms, terms[:0] if scores is None else given(np.nan_to_num(scores), rule, rng)[1]
