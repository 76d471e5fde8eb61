"""The verdicts on a fit's effects. The report, `predict` and `recover` all take them from here.

An effect *stands* if the selected model shows it, by the rule in `evidence`, and the model that
assumes the least leans the same way. One that only some of the models show is *fragile*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from jplp._arrays import Floats
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.evidence import SURE, Candidate, Evidence, clear_sides
from jplp.analysis.parameters import interval, plausible, summarised
from jplp.inference.result import Fit
from jplp.models.binding import BoundModel
from jplp.models.draws import Draws

NOT_SHOWN, FRAGILE = "not_shown", "fragile"
# Covariates without a link of their own are tested together, at this level.
_HIDDEN = 0.01
# The level of each test that drivers' random slopes follow their schedules. It is not made if the
# logs of the schedules' summaries have a range under that.
_FOLLOWS, _ALIKE = 0.01, 0.1


class Names(NamedTuple):
    """The verdicts when a rise is shown, a fall, or both."""

    rise: str
    fall: str
    both: str

    def of(self, sides: set[int]) -> str:
        """The verdict for the sides, of 1 and −1, that are shown."""
        if len(sides) > 1:
            return self.both
        return {1: self.rise, -1: self.fall, 0: NOT_SHOWN}[sum(sides)]


_GROWTH, _FACTOR = Names("grows", "falls", "mixed"), Names("raises", "lowers", FRAGILE)
_DIFFER, _LINKED = Names(*["differ"] * 3), Names(*["linked"] * 3)


class Size(NamedTuple):
    """A rate ratio with its 95% interval, and the side that is shown."""

    label: Any
    ratio: float
    lower: float
    upper: float
    side: int


class Verdict(NamedTuple):
    """An answer, under the selected model."""

    verdict: str
    #: What the fitted model would say by itself.
    alone: str = NOT_SHOWN
    #: Why no effect stands: "unasked"; "confounded" with the effect `other`; "adjusted" away; too
    #: "weak" in the model that assumes the least; a fall that "turns" up; kinds that "disagree";
    #: or differences between drivers that follow their "schedule".
    reason: str | None = None
    other: str | None = None
    sizes: tuple[Size, ...] = ()
    #: The side to which the data lean, and the only one that the fitted model's prior allows.
    leaning: int = 0
    forced: int = 0

    @property
    def shown(self) -> bool:
        """Whether an effect stands."""
        return self.verdict not in (NOT_SHOWN, FRAGILE)

    @property
    def borne_out(self) -> bool:
        """Whether an effect stands, and the fitted model shows it too."""
        return self.shown and self.verdict == self.alone

    @property
    def moved(self) -> bool:
        """Whether the fitted model by itself would say something else."""
        return self.verdict != self.alone and (self.shown or self.alone != NOT_SHOWN)


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The verdicts on all of a fit's effects. Each is that of the function with its name."""

    growth: Verdict
    recovery: Verdict
    drivers: Verdict
    #: By "beta" and "kappa", where drivers have their own.
    slopes: dict[str, Verdict]
    singled_out: dict[str, dict[str, list[str]] | None]
    covariates: dict[str, Verdict]
    groups: dict[tuple[str, ...], Verdict]
    #: Covariates that are linked to the rate together, though each hides the others' effect.
    hidden: tuple[str, ...]

    @property
    def every(self) -> list[Verdict]:
        """All the verdicts."""
        conditions = [*self.covariates.values(), *self.groups.values()]
        return [self.growth, self.recovery, self.drivers, *self.slopes.values(), *conditions]

    @property
    def overruled(self) -> bool:
        """Whether the selected model overturns a verdict of the fitted one."""
        return any(each.moved and each.reason in (None, "adjusted") for each in self.every)


def verdicts(models: Alternatives) -> Verdicts:
    """All the verdicts. Two quick fits usually serve them all."""
    main = growth(models), recovery(models), drivers(models)
    by_slope = {name: slope(models, name) for name in models.bound.random.driver_specific}
    named = {name: singled_out(models, name, verdict) for name, verdict in by_slope.items()}
    single = covariates(models)
    return Verdicts(*main, by_slope, named, single, groups(models), _hidden(models, single))


def growth(models: Alternatives) -> Verdict:
    """Whether risk "grows" or "falls" with time, recoveries aside, or is "mixed"."""
    verdict = _decide(models, Candidate.read_growth, _GROWTH, Candidate.growth, is_curve=True)
    return _unless_confounded(models, "growth", verdict)


def recovery(models: Alternatives) -> Verdict:
    """Whether an average recovery, or some kind of them, "lowers" or "raises" the rate."""
    verdict = _decide(models, Candidate.read_recovery, _FACTOR, Candidate.recovery)
    return _unless_confounded(models, "recovery", verdict)


def drivers(models: Alternatives) -> Verdict:
    """Whether drivers "differ"."""
    return _decide(models, Candidate.read_drivers, _DIFFER, Candidate.drivers)


def slope(models: Alternatives, name: str) -> Verdict:
    """Whether drivers "differ" in "beta" or in "kappa". That must hold when both may differ."""
    verdict = _decide(
        models,
        partial(Candidate.read_variation, name=name),
        _DIFFER,
        lambda candidate, draws: candidate.variation(name, draws),
        rival=lambda: models.both_slopes,
    )
    if verdict.shown and _follows_schedule(models.bound, plausible(models.fit).random[name]):
        return verdict._replace(verdict=FRAGILE, reason="schedule")
    return verdict


def singled_out(models: Alternatives, name: str, verdict: Verdict) -> dict[str, list[str]] | None:
    """The drivers whose "beta" or "kappa" is "above" or "below" the typical one, by simultaneous
    intervals. None if drivers differ, but the fitted model cannot be relied on to say who."""
    if not verdict.shown:
        return {"above": [], "below": []}
    if not verdict.borne_out or models.adjusts:
        return None
    sides = clear_sides(plausible(models.fit).random[name])
    ids = np.array(models.fit.data.drivers, dtype=object)
    return {"above": ids[sides > 0].tolist(), "below": ids[sides < 0].tolist()}


def covariates(models: Alternatives) -> dict[str, Verdict]:
    """Whether each coded covariate that has a meaning alone "raises" or "lowers" the rate.

    Sizes are for a rise of one standard deviation.
    """
    coding = models.bound.coding
    grouped = {j for members in coding.acting_together().values() for j in members}

    def one(j: int) -> Verdict:
        read = partial(Candidate.read_covariate, j=j)
        return _decide(models, read, _FACTOR, lambda each, draws: each.covariate(j, draws))

    return {name: one(j) for j, name in enumerate(coding.names) if j not in grouped}


def groups(models: Alternatives) -> dict[tuple[str, ...], Verdict]:
    """Whether the columns of each curve or interaction are "linked" to the rate."""
    by_columns = {
        columns: _decide(models, partial(Candidate.read_together, members=members), _LINKED)
        for columns, members in models.bound.coding.acting_together().items()
    }
    for name in (term.name for term in models.bound.terms[1:] if term.name != "driving_time"):
        by_columns[name,] = _decide(models, partial(Candidate.read_curve, name=name), _LINKED)
    return by_columns


def _hidden(models: Alternatives, single: dict[str, Verdict]) -> tuple[str, ...]:
    names = tuple(name for name, verdict in single.items() if not verdict.shown)
    members = [models.bound.coding.names.index(name) for name in names]
    read = partial(Candidate.read_together, members=members, alarm=_HIDDEN)
    return names if len(names) > 1 and _decide(models, read, _LINKED).shown else ()


def _decide(
    models: Alternatives,
    read: Callable[[Candidate], Evidence],
    names: Names,
    ratios: Callable[[Candidate, Draws], Floats] | None = None,
    is_curve: bool = False,
    rival: Callable[[], Candidate | None] | None = None,
) -> Verdict:
    """The one decision, on the evidence that `read` takes from each model.

    `ratios` gives the log rate ratios that are the verdict's sizes. If it `is_curve`, they are
    labelled by pairs of times. An effect must hold under a `rival` model too: by default, that
    which assumes the least.
    """
    if not models.fit.data.counts["events"]:
        return Verdict(NOT_SHOWN, reason="unasked")
    fitted = read(models.fitted)
    selected = fitted if models.selected is models.fitted else read(models.selected)
    if not (selected.asked or fitted.asked):
        return Verdict(NOT_SHOWN, reason="unasked")
    alone, clearest = names.of(set(_clearest(fitted))), _clearest(selected)
    stands = set(clearest)
    other = (rival() if rival else models.strictest) if clearest else None
    if other is not None and other is not models.selected:
        # Data that break the model in one way are likely to break it a little in others.
        needed, against = 2 if models.trips and models.adjusts else 1, read(other)
        if names is _LINKED:
            stands = stands if np.abs(against.leans).max() >= needed else set()
        else:
            leans = {
                side: against.leaning(selected.labels[j], side) for side, j in clearest.items()
            }
            stands = {side for side, lean in leans.items() if lean >= needed}

    verdict, reason = names.of(stands), None
    if verdict == FRAGILE:
        reason = "disagree"
    elif not stands and (clearest or alone != NOT_SHOWN):
        verdict, reason = FRAGILE, "weak" if clearest else "adjusted"
    elif stands == {-1} and is_curve and _turns_up(models, selected):
        verdict, reason = FRAGILE, "turns"

    main, shown = 0, list(range(len(selected.labels)))
    if is_curve:  # Its sizes are the clearest rise and fall, or else the change over all of it.
        main = selected.labels.index((selected.labels[0][0], selected.labels[-1][1]))
        shown = sorted(clearest[side] for side in stands) or [main]
    sizes = _sizes(models, selected, ratios, shown) if ratios and selected.asked else ()
    leaning = int(np.sign(selected.leans[main])) if selected.labels else 0
    return Verdict(verdict, alone, reason, None, sizes, leaning, fitted.forced)


def _clearest(evidence: Evidence) -> dict[int, int]:
    """For each side that is shown, the ratio whose interval is the farthest from 1."""
    nearest = np.quantile(evidence.sides * evidence.finite, 1 - SURE, axis=0)
    return {
        side: int(np.argmax(np.where(evidence.sides == side, nearest, -np.inf)))
        for side in (1, -1)
        if side in evidence.sides
    }


def _sizes(
    models: Alternatives,
    evidence: Evidence,
    ratios: Callable[[Candidate, Draws], Floats],
    which: list[int],
) -> tuple[Size, ...]:
    """Some of the selected model's ratios. A maximum likelihood fit gives its own intervals."""
    if models.selected is models.fitted and not isinstance(models.fit, Fit):
        log = summarised(models.fit, ratios(models.selected, plausible(models.fit)))
    else:
        log = interval(evidence.log)
    with np.errstate(over="ignore"):
        each = np.exp(log).T.tolist()
    return tuple(Size._make([evidence.labels[j], *each[j], int(evidence.sides[j])]) for j in which)


def _turns_up(models: Alternatives, evidence: Evidence) -> bool:
    """Whether the rate may rise towards the end. A fall reassures, so that is enough doubt."""
    last = np.array([late == evidence.labels[-1][1] for _, late in evidence.labels])
    others = [models.strictest.read_growth()] if models.strictest else []
    return any((each.leans[last] > 0).any() for each in (evidence, *others))


def _unless_confounded(models: Alternatives, effect: str, verdict: Verdict) -> Verdict:
    if verdict.reason == "unasked" or effect not in models.confounded:
        return verdict
    return verdict._replace(verdict=FRAGILE, reason="confounded", other=models.confounded[effect])


def _follows_schedule(bound: BoundModel, slopes: Floats) -> bool:
    """Whether drivers' mean slopes are correlated with their hours into a shift, the spread of
    those, or their rests so far, by a t test. One process for all drivers that is not the model's
    would make them so."""
    at, means = bound.clock.sample, slopes.mean(axis=0)
    driver, rests = at.clock.inside.row_driver[at.row], at.clock.inside.timeline.trip[at.row]
    seen = np.flatnonzero((count := np.bincount(driver)) > 1)
    hours, squares, trips = (
        np.bincount(driver, each)[seen] / count[seen] for each in (at.time, at.time**2, rests + 1)
    )
    for each in np.log([hours, np.sqrt(np.maximum(squares - hours**2, 1e-300)), trips]):
        if len(seen) >= 3 and np.ptp(each) >= _ALIKE:
            r_squared = min(np.corrcoef(each, means[seen])[0, 1] ** 2, 1)
            if betainc(len(seen) / 2 - 1, 0.5, 1 - r_squared) < _FOLLOWS:
                return True
    return False
