"""The checks that every report makes, and the verdict on whether a fit can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from jplp.analysis.checks.predictive import Replay, replay
from jplp.analysis.checks.residuals import Residuals, residuals
from jplp.analysis.checks.sensitivity import sensitivity
from jplp.analysis.parameters import AnyFit, kept
from jplp.analysis.verdicts import FRAGILE, verdicts
from jplp.data.plausibility import doubts
from jplp.inference.cautions import is_broken
from jplp.inference.result import Fit, sample_of

#: A report makes up to ten checks, so one fails only at a p-value under this.
ALARM = 0.01
# Each cause for concern, the worst first, and the most trust that it leaves.
_LEFT = {
    "sampler": "no",
    "doubts": "in_part",
    "no_events": "in_part",
    "overruled": "in_part",
    "checks": "in_part",
    "notes": "with_care",
}


@dataclass(frozen=True, eq=False)
class Trust:
    """Checks that do not apply to the fit are None."""

    fit: AnyFit

    @cached_property
    def replay(self) -> Replay:
        """The predictive checks."""
        return replay(self.fit)

    @cached_property
    def residuals(self) -> Residuals | None:
        """The checks by time rescaling."""
        return residuals(self.fit) if self.fit.data.counts["events"] > 1 else None

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        """The sensitivity to the priors."""
        return sensitivity(self.fit) if isinstance(self.fit, Fit) else None

    @property
    def p_values(self) -> dict[tuple[str, str], float]:
        """Each check's p-value, by its method and its name."""
        found = {("simulation", name): each.p_value for name, each in self.replay.checks.items()}
        rescaled = self.residuals.table["p_value"].items() if self.residuals else ()
        return found | {("time rescaling", str(name)): p for name, p in rescaled}

    @property
    def swayed(self) -> list[str]:
        """The parameters that other priors would move."""
        table = self.sensitivity
        return [] if table is None else table.index[table["diagnosis"] != "fine"].tolist()

    @property
    def overruled(self) -> bool:
        """Whether the model that the data call for overturns a verdict of the fitted one."""
        return any(v.moved and v.reason in (None, "adjusted") for v in verdicts(self.fit).every)

    def singled_out(self, name: str) -> dict[str, list[str]] | None:
        """As `Verdicts.singled_out`, but None too if the sampler or one of the checks failed."""
        found = verdicts(self.fit)
        failed = self.concern == "sampler" or any(p < ALARM for p in self.p_values.values())
        return None if failed and found.varying[name].shown else found.singled_out(name)

    @cached_property
    def concern(self) -> str | None:
        """The worst cause for concern, if there is any."""
        fit, found = self.fit, verdicts(self.fit)
        drawn = sample_of(fit) if isinstance(fit, Fit) else None
        events = bool(fit.data.counts["events"])
        holds = {
            "sampler": drawn and is_broken(drawn.summary, drawn.statistics, drawn.record),
            "doubts": doubts(fit.data),
            "no_events": not events,
            "overruled": self.overruled,
            "checks": any(p < ALARM for p in self.p_values.values()),
            "notes": fit.warnings
            or self.swayed
            or found.tried.failed
            or any(each.verdict == FRAGILE for each in found.every),
        }
        return next((cause for cause in _LEFT if holds[cause]), None)

    @property
    def verdict(self) -> str:
        """One of "yes", "with_care", "in_part" and "no"."""
        return _LEFT[self.concern] if self.concern else "yes"


def misgivings(fit: AnyFit) -> list[str]:
    """What the fit's report holds against figures that are worked out from the fit."""
    found = trust(fit)
    if found.overruled:
        why = "the data call for another, which overturns a finding"
    elif failed := sum(p < ALARM for p in found.p_values.values()):
        why = f"it fails {failed} of its {len(found.p_values)} checks"
    else:
        return []
    return [f"These figures are from the model as fitted, and {why}. See the fit's report."]


@kept
def trust(fit: AnyFit) -> Trust:
    """The fit's `Trust`."""
    return Trust(fit)
