"""The one rule of evidence: which side of no effect the data put a rate ratio on.

A ratio is shown if its 95% interval leaves out 1. Among several, as along a curve, the intervals
are simultaneous. That is no evidence if the prior lay on the same side, so
there the posterior is divided by the prior, which leaves the marginal likelihood, and that must
fall off towards 1.

Each of those tests is put as a z-score, so that its distance from the threshold can be set against
its Monte Carlo error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from jplp._arrays import Floats, Ints
from jplp.analysis.driver_rates import DriverRates
from jplp.analysis.effects import log_baseline, log_recovery
from jplp.analysis.parameters import LEVEL, AnyFit, plausible, summarised
from jplp.inference.batches import one_blas_thread
from jplp.inference.cautions import sees_recoveries
from jplp.inference.result import Fit, bound_model
from jplp.inference.samplers.importance import ImportanceSample
from jplp.models.binding import BoundModel
from jplp.models.contrasts import driving_times, renews
from jplp.models.draws import Draws
from jplp.models.terms.base import Term

#: The chance that one side needs for the data to lean to it, and to be shown.
LEVELS = LIKELY, SURE = 0.95, 0.975
#: The z-score from which a ratio is shown.
SHOWN = float(ndtri(SURE))
# A prior leans if it gives one side more than this.
_LEANING = 0.7
_PRIOR_DRAWS = 20_000
# The normal scores of the 10th and the 90th percentile are this far apart.
_DECILES = 2.5631
# Growth is judged over the times that hold this share of the exposure.
_SEEN = 0.98
# It is read at no fewer times than the first, and at no more than the second.
_TIMES = 3, 12
# A log rate ratio that stands for an infinite one when evidence is weighed. It is never shown.
_HUGE = 700
# A z-score counts as at most this. Under that, it is not worth weighing against the prior.
_CERTAIN, _FAINT = 8.0, 1.0
# A z-score near a threshold is trusted to within this over √ESS. That is three standard errors
# where it comes from a tail's share of the draws, and two where it comes from `likelihood_ratio`.
_MONTE_CARLO = 8.0
# The level of the second test that drivers differ, which is strict since it adds to the first.
_IN_STEP = 0.01


def likelihood_ratio(after: Floats, before: Floats) -> float:
    """The marginal likelihood just above 0 over its highest value, from posterior and prior draws.

    The likelihood's average over an interval is the posterior's mass there over the prior's. The
    interval at 0 holds the nearest 2% of the draws, which overstates a falling likelihood, and so
    errs towards finding no effect. Each interval is given a few prior draws more, so none is empty.
    """
    shares = np.array([0.02, *np.arange(0.1, 1, 0.1), 0.99])[int(len(after) < 200) :]
    walls = np.append(0, np.quantile(after[after > 0], shares))
    mass = np.diff(shares, prepend=0)
    likelihood = mass / (np.diff(np.searchsorted(np.sort(before), walls)) + 5 * mass)
    return float(likelihood[0] / likelihood.max())


class Scores(NamedTuple):
    """For each column of draws: the ends of its 95% interval, and the normal quantile of its chance
    of being above 0, `singly` and among all the columns."""

    ends: Floats
    singly: Floats
    simultaneous: Floats


def z_scores(log: Floats) -> Scores:
    """A simultaneous score is that of the widest band that leaves out 0 in its column.

    A band is the pointwise intervals all widened by one factor, and holds every column in its share
    of the draws (Ruppert, Wand and Carroll 2003, Semiparametric Regression, 6.5).
    """
    ordered = np.sort(log.T, axis=1)
    low, middle, high = ordered[
        :, np.rint(np.array([1 - SURE, 0.5, SURE]) * (len(log) - 1)).astype(int)
    ].T
    scores = np.zeros((2, log.shape[1]))
    for side, edge in ((1, low), (-1, high)):
        if not len(some := np.flatnonzero((side * middle > 0) & (edge != middle))):
            continue
        alone = np.mean(side * ordered[some] <= 0, axis=1)
        width = np.maximum(side * (middle - edge), 1e-12)
        reach = np.sort(((middle - log) * (side / width)).max(axis=1))
        among_all = 1 - np.searchsorted(reach, (side * middle / width)[some]) / len(reach)
        scores[:, some] = side * np.clip(-ndtri([alone, np.maximum(alone, among_all)]), 0, _CERTAIN)
    return Scores(np.array([low, high]), *scores)


def _sides(scores: Floats, level: float, slack: float = 0.0) -> Ints:
    return np.where(np.abs(scores) > max(ndtri(level) - slack, 0), np.sign(scores), 0).astype(
        np.int64
    )


def clear_sides(log: Floats) -> Ints:
    """For each column of draws, the side of 0 that its simultaneous interval is on; or 0."""
    return _sides(z_scores(log).simultaneous, SURE)


def wald_p(draws: Floats) -> float:
    """Wald's p-value for the columns of some draws all being 0."""
    z, correlation = draws.mean(axis=0) / draws.std(axis=0), np.atleast_2d(np.corrcoef(draws.T))
    return float(chdtrc(len(z), z @ np.linalg.pinv(correlation) @ z))


def score_at(p: float, alarm: float) -> Floats:
    """A two-sided p-value as a z-score, moved so that it is shown just when p is under `alarm`."""
    return np.clip(SHOWN + ndtri(alarm / 2) - ndtri([p / 2]), 0, _CERTAIN)


def _finite(log: Floats) -> Floats:
    return log if np.isfinite(log).all() else np.nan_to_num(log, posinf=_HUGE, neginf=-_HUGE)


class _Stratified(np.random.Generator):
    """Evenly spread uniform numbers, with which a prior's mass in a narrow interval is exact."""

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return (self.permutation(size) + 0.5) / size


class Evidence(NamedTuple):
    """What one model says of some rate ratios, each with a label."""

    labels: Sequence[Any]
    #: The log ratios, shaped (draws, labels).
    log: Floats
    #: The two ends of each one's own 95% interval.
    ends: Floats
    #: For each, its z-score among all of them, and that taken by itself.
    scores: Floats
    single_scores: Floats
    #: The Monte Carlo error that a score may have.
    error: float
    #: The only side that the prior allows, or 0.
    forced: int = 0
    #: How many of those errors the thresholds are lowered by.
    slack: int = 0

    @property
    def sides(self) -> Ints:
        """For each ratio, the side that is shown."""
        return _sides(self.scores, SURE, self.slack * self.error)

    @property
    def leans(self) -> Ints:
        """For each taken by itself, its side times the number of the `LEVELS` that it reaches."""
        each = [_sides(self.single_scores, level, self.slack * self.error) for level in LEVELS]
        return np.sum(each, axis=0)

    @property
    def finite(self) -> Floats:
        """The log ratios, with those of 0 and infinity as very large numbers."""
        return _finite(self.log)

    @property
    def asked(self) -> bool:
        """Whether the model leaves any of them to the data."""
        return bool(self.log.size and np.ptp(self.finite, axis=0).any())

    def leaning(self, label: Any, side: int) -> int:
        """How many of the `LEVELS` a ratio reaches on one side.

        Models differ in how they tell recoveries apart. Without that label, all must reach them.
        """
        leans = side * self.leans
        if label in self.labels:
            return int(leans[self.labels.index(label)])
        return int(leans.min()) if len(leans) else 0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model on the data, with draws from its posterior. Questions are put to it."""

    bound: BoundModel
    draws: Draws
    #: The effective number of the draws, and whether they passed their checks.
    ess: float
    is_sound: bool = True
    #: A way to get more of them.
    draw_more: "Callable[[], Candidate | None]" = lambda: None
    #: The importance sample that they are from, where that is at hand.
    sample: ImportanceSample | None = None

    @classmethod
    def of(cls, sample: ImportanceSample) -> "Candidate":
        """The model of an importance sample, with its draws."""

        def draw_more() -> Candidate | None:
            with one_blas_thread():
                return cls.of(larger) if (larger := sample.larger()) else None

        bound = sample.posterior.bound
        return cls(bound, sample.draws, sample.ess, sample.is_sound, draw_more, sample)

    @cached_property
    def more(self) -> "Candidate | None":
        """The same model with more draws; None if it has as many as it may."""
        return self.draw_more()

    @property
    def error(self) -> float:
        """The Monte Carlo error that a z-score from its draws may have."""
        return float(_MONTE_CARLO / np.sqrt(self.ess))

    @cached_property
    def _prior(self) -> Floats:
        table = self.bound.table
        with np.errstate(all="ignore"):
            return table.standardise(table.draw(_PRIOR_DRAWS, _Stratified(np.random.PCG64(0))))

    @cached_property
    def _beside_prior(self) -> Draws:
        return self.draws.spaced(_PRIOR_DRAWS)

    def _before(self, *fields: str) -> Draws:
        """Some fields from their priors, and the others as fitted: q's effect depends on beta."""
        table, standardised, draws = self.bound.table, self._prior, self._beside_prior
        if "beta" not in fields:
            scaled = [row.by_beta and not row.unit_free for row in table.rows]
            if any(scaled):
                ratio = (draws.beta / standardised[:, 0])[:, None]
                standardised = standardised * np.where(scaled, ratio, 1)
        drawn = table.unpack(standardised)
        return replace(draws, **{name: getattr(drawn, name) for name in fields})

    def read(
        self,
        labels: Sequence[Any],
        ratios: Callable[[Draws], Floats],
        *fields: str,
        flat: bool = False,
    ) -> Evidence:
        """The rule, on log `ratios` that ask about the `fields` of `Draws`.

        A likelihood that is `flat` on one side lets even a balanced prior drag an interval away.
        """
        after = _finite(log := ratios(self.draws))
        ends, singly, scores = z_scores(after)
        if not len(worth_weighing := np.flatnonzero(np.abs(singly) > _FAINT)):
            return Evidence(labels, log, ends, scores, singly, self.error)
        before = ratios(self._before(*fields))
        for j in worth_weighing:
            side = np.sign(singly[j])
            if flat or np.mean(side * before[:, j] > 0) > _LEANING:
                # A normal likelihood has fallen to exp(−z² / 2) of its peak at the score z.
                fall = likelihood_ratio(side * after[:, j], side * before[:, j])
                singly[j] = side * min(abs(singly[j]), np.sqrt(-2 * np.log(fall)))
        scores = np.sign(scores) * np.minimum(np.abs(scores), np.abs(singly))
        forced = int(np.mean(before > 0) > LIKELY) - int(np.mean(before < 0) > LIKELY)
        return Evidence(labels, log, ends, scores, singly, self.error, forced)

    @cached_property
    def times(self) -> tuple[Floats, float]:
        """The round times at which growth is judged, and the clock's units in one of theirs."""
        times, _, unit = driving_times(self.bound)
        seen = int(np.sum(times * unit <= np.quantile(self.bound.clock.sample.time, _SEEN)))
        seen = max(seen, _TIMES[0])
        return times[: seen : 1 + (seen - 1) // _TIMES[1]], unit

    def growth(self, draws: Draws) -> Floats:
        """The log rate at each of the `times` over that at each earlier one, recoveries aside."""
        times, unit = self.times
        curve, (early, late) = (
            log_baseline(self.bound, draws, times * unit),
            np.triu_indices(len(times), 1),
        )
        return curve[:, late] - curve[:, early]

    def recovery(self, draws: Draws) -> Floats:
        """The log factor of an average recovery, or of one of each kind."""
        log = log_recovery(self.bound, draws, self._kinds[1])
        return log if sees_recoveries(self.bound) else np.zeros_like(log)

    @cached_property
    def _kinds(self) -> tuple[list[Any], Floats]:
        """The kinds of recovery that have a rate ratio, and their rows of the design."""
        part = self.bound.recoveries
        design = np.eye(max(len(part.parameters), 1))[: len(part.levels)]
        kept = np.flatnonzero(~renews(self.bound, design))
        return [part.levels[j] for j in kept], design[kept]

    def covariate(self, j: int, draws: Draws) -> Floats:
        """The log ratio for a rise of one standard deviation in a coded covariate."""
        scales = self.bound.scales
        return np.asarray(draws.slope[:, j : j + 1] * (scales.sd[j] / scales.step[j]))

    @cached_property
    def _driver_rates(self) -> DriverRates:
        return DriverRates(self.bound, self.draws)

    def drivers(self, draws: Draws) -> Floats:
        """The log rate of a driver at the 90th percentile over that of one at the 10th."""
        return _DECILES * self._driver_rates.sd(self.bound.as_drivers(draws))[:, None]

    def read_growth(self) -> Evidence:
        """Each label is an earlier and a later time."""
        return self._growth

    @cached_property
    def _growth(self) -> Evidence:
        times = self.times[0].tolist()
        pairs = [(times[i], times[j]) for i, j in zip(*np.triu_indices(len(times), 1), strict=True)]
        # Two single times waste what lies between them, so a leaning is that of the whole stretch.
        trends = self.read(pairs, self._trends, "beta", "slope").single_scores
        return self.read(pairs, self.growth, "beta", "slope")._replace(single_scores=trends)

    def _trends(self, draws: Draws) -> Floats:
        """For each pair of `times`, the log rate's covariance with log time
        between them. Pairs with the first time start at 0."""
        times, unit = self.times
        walls = np.append(0, times[1:]) * unit
        fine = np.interp(np.arange(0, len(walls) - 0.9, 0.25), np.arange(len(walls)), walls)
        middle, seen = (
            (fine[1:] + fine[:-1]) / 2,
            np.histogram(self.bound.clock.sample.time, fine),
        )
        early, late = (walls[each, None] for each in np.triu_indices(len(times), 1))
        weight, x = (seen[0] + 1) * (middle > early) * (middle < late), np.log(middle)
        weight = weight / weight.sum(axis=1, keepdims=True)
        return log_baseline(self.bound, draws, middle) @ (weight * (x - (weight @ x)[:, None])).T

    def read_recovery(self) -> Evidence:
        """Each label is a kind of recovery, or None if they are alike. There are none if all are
        held fixed: with q held, the ratio q^(β − 1) would speak only of β."""
        if self.bound.recovery.changes_age and not any(
            row.slot == "recovery" for row in self.bound.table.free
        ):
            return self.read([], lambda draws: np.zeros((len(draws), 0)))
        return self.read(self._kinds[0], self.recovery, "recovery")

    def read_drivers(self) -> Evidence:
        """Whether drivers differ: at random, or in step with their means of the conditions."""

        def at_random(draws: Draws) -> Floats:
            return _DECILES * self._driver_rates.sd(draws)[:, None]

        found, means = self.read([None], at_random, "sd", "correlation"), self.bound.group_means
        if means is None or not found.asked:
            return found
        score = found.scores
        if (slopes := self.draws.slope[:, self.bound.slopes_of(means)][:, ~means.of_shifts]).size:
            score = np.maximum(score, score_at(wald_p(slopes), _IN_STEP))
        return found._replace(log=self.drivers(self.draws), scores=score, single_scores=score)

    @staticmethod
    def variation(name: str, draws: Draws) -> Floats:
        """A random effect at its 90th percentile less that at its 10th, if it is normal."""
        return np.asarray(_DECILES * draws.sd_of(name)[:, None])

    def read_variation(self, name: str) -> Evidence:
        """Whether a random effect's standard deviation is above 0."""
        return self.read([None], lambda draws: self.variation(name, draws), "sd")

    def read_covariate(self, j: int) -> Evidence:
        """Whether one coded covariate matters."""
        name = self.bound.coding.names[j]
        flat = name in self.bound.one_sided
        return self.read([name], lambda draws: self.covariate(j, draws), "slope", flat=flat)

    def read_curve(self, name: str) -> Evidence:
        """Whether a term's curve leaves its mean anywhere."""
        term: Term = next(each for each in self.bound.terms if each.name == name)
        curve, slopes = term.curve(), self.bound.slopes_of(term)
        assert curve is not None
        return self.read(
            list(curve.values), lambda s: s.slope[:, slopes] @ curve.contrast.T, "slope"
        )

    def joint_p(self, members: Sequence[int]) -> float:
        """Wald's p-value for some coefficients all being 0; 1 if the data cannot say."""
        draws, before = self.draws.slope[:, members], self._before("slope").slope[:, members]
        names = {self.bound.coding.names[j] for j in members}
        leaning = np.abs((before > 0).mean(axis=0) - 0.5).max() > _LEANING - 0.5
        if leaning or names & set(self.bound.one_sided):
            return 1.0
        return wald_p(draws)

    def read_together(self, members: Sequence[int], alarm: float = 2 * (1 - SURE)) -> Evidence:
        """Whether some coded covariates matter at all. The side is 1 if they do."""
        p = self.joint_p(members)
        at_alarm, score = score_at(p, alarm), score_at(p, 2 * (1 - SURE))
        first = self.draws.slope[:, members[:1]]
        return Evidence([None], first, np.zeros((2, 1)), at_alarm, score, self.error)


def prior_draws(fit: AnyFit) -> dict[str, Floats]:
    """Draws from the prior of each free parameter in the summary."""
    table = bound_model(fit).table
    drawn = table.named(table.draw(_PRIOR_DRAWS, np.random.default_rng(0)))
    return {name: drawn[name] for name in table.listed}


def rate_ratio_table(fit: AnyFit, level: float = LEVEL) -> pd.DataFrame:
    """For each covariate, exp(−β γ): the factor on the rate for a rise of 1, and of one `sd`.

    Each has its interval. A posterior gives medians, and the chance that the ratio is above 1.
    """
    draws, bound = plausible(fit), bound_model(fit)
    log_ratio, sd = (
        draws.slope[:, : len(bound.coding.names)] / bound.scales.step,
        bound.scales.sd,
    )
    with np.errstate(over="ignore"):
        each, wide = (np.exp(summarised(fit, log_ratio, level) * step) for step in (1, sd))
    names = ("", "_lower", "_upper")
    table = pd.DataFrame({"covariate": list(bound.coding.names)})
    table = table.assign(**{f"rate_ratio{name}": each[i] for i, name in enumerate(names)}, sd=sd)
    table = table.assign(**{f"per_sd{name}": wide[i] for i, name in enumerate(names)})
    return table.assign(above_1=(log_ratio > 0).mean(axis=0)) if isinstance(fit, Fit) else table
