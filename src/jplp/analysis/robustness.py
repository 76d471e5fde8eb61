"""What trying other models showed: which one was selected, and how the effects move among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jplp.analysis.alternatives import ALL, FITTED, SELECTED, STRICTEST, Alternatives
from jplp.analysis.effects import ratios
from jplp.analysis.evidence import Candidate
from jplp.analysis.parameters import interval
from jplp.models.adjustments import ADJUSTMENTS
from jplp.models.model import Model

_HEADLINE = ("driving_time", "rest_length", "recovery", "covariates")


@dataclass(frozen=True, eq=False)
class Robustness:
    """Without events no other model is tried, and the collections are empty."""

    #: The model that was asked for, and the one that the verdicts follow, which may be the same.
    fitted: Candidate
    selected: Candidate
    #: The models that each differ from the fitted one in one way, by name.
    others: dict[str, Model]
    #: The names among those of the adjustments, or of the one rival, that the selected model has.
    selection: tuple[str, ...]
    #: What could not be tried, each with the reason. Of those, the models that could not be
    #: fitted, and the adjustments for which the data lack a clock or a unit.
    untried: dict[str, str]
    failed: tuple[str, ...]
    lacking: tuple[str, ...]
    #: The headline rows of `effects`, and the drivers' spread, under each `adjustment`; if that
    #: was asked for. `missing` has the models that could not be fitted for it, with the reasons.
    table: pd.DataFrame | None
    missing: dict[str, str]


def robustness(models: Alternatives, tabulate: bool) -> Robustness:
    """The record of what has been tried. To `tabulate` takes one more quick fit for each model."""
    if not models.fit.data.counts["events"]:
        return Robustness(models.fitted, models.fitted, {}, (), {}, (), (), None, {})
    selected, failed = models.selected, dict(sorted(models.failed.items()))
    untried, lacks = (
        (models.full.bound.left_out if models.full else {}) | failed,
        models.bound.clock.lacks,
    )
    lacking = [name for name in untried if name in ADJUSTMENTS]
    lacking = [name for name in lacking if any(map(lacks, ADJUSTMENTS[name].needs))]
    # Only what the verdicts needed counts as failed, so that they never depend on the table.
    table = _table(models) if tabulate else None
    missing = {name: why for name, why in sorted(models.failed.items()) if name not in failed}
    choices = models.others, models.selection
    return Robustness(
        models.fitted, selected, *choices, untried, tuple(failed), tuple(lacking), table, missing
    )


def _table(models: Alternatives) -> pd.DataFrame:
    full, strictest, selection = models.full, models.strictest, models.selection
    followed = selection[0] if len(selection) == 1 else SELECTED

    def rows(name: str) -> list[tuple[Any, ...]]:
        if name == followed:
            return _rows(models, models.selected)
        return _rows(models, models.candidate(name, models.others[name], cores=1))

    names = dict.fromkeys([*models.others, followed] if selection else models.others)
    by_model = {FITTED: _rows(models, models.fitted), **models.side_by_side(rows, list(names))}
    by_model[ALL] = _rows(models, full)
    by_model[STRICTEST] = _rows(models, None if strictest is full else strictest)
    return pd.DataFrame(
        [(name, *row) for name, each in by_model.items() for row in each],
        columns=["adjustment", "term", "value", "rate_ratio", "lower", "upper"],
    )


def _rows(models: Alternatives, candidate: Candidate | None) -> list[tuple[Any, ...]]:
    """A model's headline effects. A maximum of the likelihood is shown without intervals."""
    if candidate is None:
        return []
    draws = models.estimate if candidate is models.fitted else candidate.draws
    effects = {k: tuple(v) for k, v in ratios(candidate.bound, draws).items() if k in _HEADLINE}
    if not candidate.bound.model.pooled:
        effects["drivers"] = ["90th over 10th"], candidate.drivers(draws)
    rows = []
    for term, (values, log) in effects.items():
        with np.errstate(over="ignore"):
            sizes = np.exp(interval(np.asarray(log)))
        if len(draws) == 1:
            sizes[1:] = np.nan
        rows += [(term, value, *size) for value, size in zip(values, sizes.T, strict=True)]
    return rows
