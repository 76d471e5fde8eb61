"""`assess`: a fit's checks, its robustness and its verdicts, as one frozen record.

A report reads that record, and decides nothing itself. Nothing is cached, so a caller that needs
the record twice keeps it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from jplp.analysis.alternatives import Alternatives
from jplp.analysis.checks.predictive import PredictiveCheck, Replay, replay
from jplp.analysis.checks.residuals import Residuals, residuals
from jplp.analysis.checks.sensitivity import sensitivity
from jplp.analysis.parameters import AnyFit
from jplp.analysis.robustness import Robustness, robustness
from jplp.analysis.verdicts import FRAGILE, Verdicts, verdicts
from jplp.data.plausibility import doubts
from jplp.inference.batches import in_batches, one_blas_thread
from jplp.inference.cautions import is_broken
from jplp.inference.result import Fit, bound_model, sample_of

#: A report makes up to ten checks, so one fails only at a p-value under this.
ALARM = 0.01
# Each cause for concern, the worst first, and the most trust that it leaves.
_TRUST = {
    "sampler": "no",
    "doubts": "in_part",
    "no_events": "in_part",
    "overruled": "in_part",
    "checks": "in_part",
    "notes": "with_care",
}


@dataclass(frozen=True, eq=False)
class Checks:
    """The checks of the model as it was fitted. One that does not apply to the fit is None."""

    #: The posterior predictive checks, and those by time rescaling.
    replay: Replay
    residuals: Residuals | None
    #: The sensitivity to the priors, by power scaling.
    sensitivity: pd.DataFrame | None
    #: The prior predictive checks, which are shown and decide nothing.
    prior: dict[str, PredictiveCheck]

    @property
    def p_values(self) -> dict[tuple[str, str], float]:
        """Each check's p-value, by its method and its name."""
        simulated = {
            ("simulation", name): each.p_value for name, each in self.replay.checks.items()
        }
        rescaled = self.residuals.table["p_value"].items() if self.residuals else ()
        return simulated | {("time rescaling", str(name)): p for name, p in rescaled}

    @property
    def failures(self) -> int:
        """How many checks fail."""
        return sum(p < ALARM for p in self.p_values.values())

    @property
    def swayed(self) -> list[str]:
        """The parameters that other priors would move."""
        table = self.sensitivity
        return [] if table is None else table.index[table["diagnosis"] != "fine"].tolist()


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that is decided about a fit. Made by `assess`."""

    fit: AnyFit
    checks: Checks
    robustness: Robustness
    verdicts: Verdicts
    #: The worst cause for concern, if there is any.
    concern: str | None

    @property
    def trust(self) -> str:
        """Whether the fit can be trusted: "yes", "with_care", "in_part" or "no"."""
        return _TRUST[self.concern] if self.concern else "yes"

    def singled_out(self, name: str) -> dict[str, list[str]] | None:
        """As `Verdicts.singled_out`, but None too if the sampler or one of the checks failed."""
        failed = self.concern == "sampler" or self.checks.failures
        shown = self.verdicts.slopes[name].shown
        return None if failed and shown else self.verdicts.singled_out[name]

    def misgivings(self) -> list[str]:
        """What the fit's report holds against figures that are worked out from the fit."""
        if self.verdicts.overruled:
            why = "the data call for another, which overturns a finding"
        elif self.checks.failures:
            why = f"it fails {self.checks.failures} of its {len(self.checks.p_values)} checks"
        else:
            return []
        return [f"These figures are from the model as fitted, and {why}. See the fit's report."]


def assess(fit: AnyFit, cores: int | None = None, *, for_page: bool = False) -> Assessment:
    """Check a fit, try it against other models, and give the verdicts.

    `cores` is by default as many as the fit was given, and changes no result. `for_page` adds what
    only a report's page shows: the prior predictive checks, and the table of robustness.
    """
    models = Alternatives(fit, cores)
    with one_blas_thread():
        checks, decided = _checks(fit, models.cores, for_page), verdicts(models)
        tried = robustness(models, tabulate=for_page)
    return Assessment(fit, checks, tried, decided, _concern(fit, checks, tried, decided))


def _checks(fit: AnyFit, cores: int, prior: bool) -> Checks:
    """Make the checks side by side. They share only the frame, and each has its own seed."""
    tasks: dict[str, Callable[[], Any]] = {"replay": partial(replay, fit)}
    if isinstance(fit, Fit):
        if prior:
            tasks["prior"] = lambda: replay(fit, prior=True).checks
        tasks["sensitivity"] = partial(sensitivity, fit)
    if fit.data.counts["events"] > 1:
        tasks["residuals"] = partial(residuals, fit)
    _ = bound_model(fit).frame.stretches  # Cut once, and not by every thread.
    results = in_batches(lambda one: list(tasks.values())[one.start](), len(tasks), 1, cores)
    done = dict(zip(tasks, results, strict=True))
    return Checks(
        done["replay"], done.get("residuals"), done.get("sensitivity"), done.get("prior", {})
    )


def _concern(fit: AnyFit, checks: Checks, tried: Robustness, decided: Verdicts) -> str | None:
    drawn = sample_of(fit) if isinstance(fit, Fit) else None
    fragile = any(each.verdict == FRAGILE for each in decided.every)
    holds = {
        "sampler": drawn and is_broken(drawn.summary, drawn.statistics, drawn.record),
        "doubts": doubts(fit.data),
        "no_events": not fit.data.counts["events"],
        "overruled": decided.overruled,
        "checks": checks.failures,
        "notes": fit.warnings or checks.swayed or tried.failed or fragile,
    }
    return next((cause for cause in _TRUST if holds[cause]), None)
