"""The verdicts on a fit's effects. The report, `predict` and `recover` all take them from here."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from jplp._arrays import Floats
from jplp.analysis.evidence import Candidate, Evidence, clear_sides
from jplp.analysis.parameters import AnyFit, interval, kept, plausible, summarised
from jplp.analysis.robustness import robustness
from jplp.analysis.selection import confounded
from jplp.inference.result import Fit
from jplp.models.draws import Draws

NOT_SHOWN, FRAGILE = "not_shown", "fragile"
# The verdicts when a rise is shown, a fall, or both.
Names = tuple[str, str, str]
_GROWTH, _FACTOR = ("grows", "falls", "mixed"), ("raises", "lowers", FRAGILE)
_DIFFER, _LINKED = ("differ",) * 3, ("linked",) * 3
# Covariates without a link of their own are tested together, at this level.
_HIDDEN = 0.01
# The level of each test that drivers' own β or κ follow their schedules, unless those are so alike.
_FOLLOWS, _ALIKE = 0.01, 0.1


class Size(NamedTuple):
    """A rate ratio with its 95% interval, and the side that is shown."""

    label: Any
    ratio: float
    lower: float
    upper: float
    side: int


class Verdict(NamedTuple):
    """An answer, under the richest model that the data call for."""

    verdict: str
    #: What the fitted model would say by itself.
    alone: str = NOT_SHOWN
    #: Why no effect stands: "unasked"; "tangled" with the effect `other`; "adjusted" away; too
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


def _named(sides: set[int], names: Names) -> str:
    return names[2] if len(sides) > 1 else names[sides == {-1}] if sides else NOT_SHOWN


def _clearest(found: Evidence) -> dict[int, int]:
    """For each side that is shown, the ratio whose interval is the farthest from 1."""
    nearest = np.quantile(found.sides * found.log, 0.025, axis=0)
    return {
        side: int(np.argmax(np.where(found.sides == side, nearest, -np.inf)))
        for side in (1, -1)
        if side in found.sides
    }


class Verdicts:
    """Each is worked out when first asked for. Two quick fits usually serve them all."""

    def __init__(self, fit: AnyFit) -> None:
        self.fit, self.tried = fit, robustness(fit)

    def _decide(
        self,
        read: Callable[[Candidate], Evidence],
        names: Names,
        ratios: Callable[[Candidate, Draws], Floats] | None = None,
        whole: Callable[[Evidence], int] | None = None,
        against: Callable[[], Candidate | None] | None = None,
    ) -> Verdict:
        """The one decision. A curve gives the column that spans the `whole` of it.

        An effect must hold `against` another model: by default, that which assumes the least.
        """
        if not self.fit.data.counts["events"]:
            return Verdict(NOT_SHOWN, reason="unasked")
        tried = self.tried
        own = read(tried.fitted)
        found = own if tried.selected is tried.fitted else read(tried.selected)
        alone, clearest = _named(set(_clearest(own)), names), _clearest(found)
        if not (found.asked or own.asked):
            return Verdict(NOT_SHOWN, reason="unasked")
        stands, reason = set(clearest), None
        rival = (against() if against else tried.strictest) if clearest else None
        if rival is not None and rival is not tried.selected:
            leans = read(rival).leans
            # Data that break the model in one way are likely to break it a little in others.
            need = 1 + bool(tried.trips and set(tried.called_for) - {"free_kappa"})
            if names == _LINKED:
                stands = stands if np.abs(leans).max() >= need else set()
            else:
                stands = {side for side, j in clearest.items() if side * leans[j] >= need}
        verdict = _named(stands, names)
        if verdict == FRAGILE:
            reason = "disagree"
        elif not stands and (clearest or alone != NOT_SHOWN):
            verdict, reason = FRAGILE, "weak" if clearest else "adjusted"
        elif stands == {-1} and whole and self._turns_up(found):
            verdict, reason = FRAGILE, "turns"

        main = whole(found) if whole else 0
        chosen = [clearest[side] for side in stands] or [main] if whole else range(len(found.sides))
        sizes = []
        if ratios and found.asked:
            each = interval(found.log)
            if tried.selected is tried.fitted and not isinstance(self.fit, Fit):
                each = summarised(self.fit, ratios(tried.selected, plausible(self.fit)))
            with np.errstate(over="ignore"):
                each = np.exp(each)
            sizes = [
                Size._make([found.labels[j], *each[:, j].tolist(), found.sides[j].item()])
                for j in sorted(chosen)
            ]
        leaning = int(np.sign(found.leans[main]))
        return Verdict(verdict, alone, reason, None, tuple(sizes), leaning, own.forced)

    def _turns_up(self, found: Evidence) -> bool:
        """Whether the rate may rise towards the end. A fall reassures, so that is enough doubt."""
        last = np.array([late == found.labels[-1][1] for _, late in found.labels])
        others = [self.tried.strictest.read_growth()] if self.tried.strictest else []
        return any((each.leans[last] > 0).any() for each in (found, *others))

    @cached_property
    def _tangles(self) -> Mapping[str, str]:
        return confounded(self.tried.selected.bound)

    def _apart(self, key: str, found: Verdict) -> Verdict:
        if found.reason == "unasked" or key not in self._tangles:
            return found
        return found._replace(verdict=FRAGILE, reason="tangled", other=self._tangles[key])

    @cached_property
    def growth(self) -> Verdict:
        """Whether risk "grows" or "falls" with time, recoveries aside, or is "mixed"."""

        def span(found: Evidence) -> int:
            return found.labels.index((found.labels[0][0], found.labels[-1][1]))

        return self._apart(
            "growth", self._decide(Candidate.read_growth, _GROWTH, Candidate.growth, span)
        )

    @cached_property
    def recovery(self) -> Verdict:
        """Whether an average recovery, or some kind of them, "lowers" or "raises" the rate."""
        return self._apart(
            "recovery", self._decide(Candidate.read_recovery, _FACTOR, Candidate.recovery)
        )

    @cached_property
    def drivers(self) -> Verdict:
        """Whether drivers "differ"."""
        return self._decide(
            Candidate.read_drivers, _DIFFER, lambda candidate, draws: candidate.drivers(draws)
        )

    @cached_property
    def varying(self) -> dict[str, Verdict]:
        """Whether drivers "differ" in "beta" and in "kappa", where the model lets them."""
        found = {}
        for name in self.fit.model.varying:
            own = self._decide(
                partial(Candidate.read_variation, name=name),
                _DIFFER,
                lambda candidate, draws, name=name: candidate.variation(name, draws),  # type: ignore[misc]
                against=lambda: self.tried.both_varying,
            )
            tangled = own.shown and self._follows_schedule(self._own(name).mean(axis=0))
            found[name] = own._replace(verdict=FRAGILE, reason="schedule") if tangled else own
        return found

    def _own(self, name: str) -> Floats:
        return plausible(self.fit).random[name]

    def _follows_schedule(self, own: Floats) -> bool:
        """Whether a number for each driver goes with their hours into a shift, the spread of those,
        or their rests so far. One process for all that is not the model's would make it do so."""
        at = self.tried.bound.clock.sample
        driver, rests = at.clock.inside.row_driver[at.row], at.clock.inside.timeline.trip[at.row]
        seen = np.flatnonzero((count := np.bincount(driver)) > 1)
        hours, squares, trips = (
            np.bincount(driver, each)[seen] / count[seen]
            for each in (at.time, at.time**2, rests + 1)
        )
        for each in np.log([hours, np.sqrt(np.maximum(squares - hours**2, 1e-300)), trips]):
            if len(seen) >= 3 and np.ptp(each) >= _ALIKE:
                share = min(np.corrcoef(each, own[seen])[0, 1] ** 2, 1)
                if betainc(len(seen) / 2 - 1, 0.5, 1 - share) < _FOLLOWS:
                    return True
        return False

    def singled_out(self, name: str) -> dict[str, list[str]] | None:
        """The drivers whose own "beta" or "kappa" is "above" or "below" the typical one, by
        intervals that hold together. None if the data call for a model that was not fitted."""
        if not self.varying[name].borne_out:
            return None if self.varying[name].shown else {"above": [], "below": []}
        if set(self.tried.called_for) - {"free_kappa"}:
            return None
        sides, ids = clear_sides(self._own(name)), np.array(self.fit.data.drivers, dtype=object)
        return {"above": ids[sides > 0].tolist(), "below": ids[sides < 0].tolist()}

    @cached_property
    def covariates(self) -> dict[str, Verdict]:
        """Whether each coded covariate that has a meaning alone "raises" or "lowers" the rate.

        Sizes are for a rise of one standard deviation.
        """
        coding = self.tried.bound.coding
        grouped = {j for members in coding.acting_together().values() for j in members}
        return {
            name: self._decide(
                partial(Candidate.read_covariate, j=j),
                _FACTOR,
                lambda candidate, draws, j=j: candidate.covariate(j, draws),  # type: ignore[misc]
            )
            for j, name in enumerate(coding.names)
            if j not in grouped
        }

    @cached_property
    def groups(self) -> dict[tuple[str, ...], Verdict]:
        """Whether the columns of each curve or interaction are "linked" to the rate."""
        bound = self.tried.bound
        found = {
            columns: self._decide(partial(Candidate.read_together, members=members), _LINKED)
            for columns, members in bound.coding.acting_together().items()
        }
        for name in (term.name for term in bound.terms[1:] if term.name != "driving_time"):
            found[name,] = self._decide(partial(Candidate.read_curve, name=name), _LINKED)
        return found

    @cached_property
    def hidden(self) -> tuple[str, ...]:
        """Covariates that are linked to the rate together, though each hides the others' effect."""
        names = tuple(name for name, each in self.covariates.items() if not each.shown)
        members = [self.tried.bound.coding.names.index(name) for name in names]
        read = partial(Candidate.read_together, members=members, alarm=_HIDDEN)
        return names if len(names) > 1 and self._decide(read, _LINKED).shown else ()

    @property
    def every(self) -> list[Verdict]:
        """All the verdicts."""
        conditions = [*self.covariates.values(), *self.groups.values()]
        return [self.growth, self.recovery, self.drivers, *self.varying.values(), *conditions]


@kept
def verdicts(fit: AnyFit) -> Verdicts:
    """The verdicts on a fit's effects. `analysis.trust` has the one on the fit itself."""
    return Verdicts(fit)
