"""The finding on covariates. A coefficient is judged alone only if it has a meaning alone."""

import numpy as np

from jplp.inference.result import setting_of
from jplp.report.fit.material import ALARM, Study
from jplp.report.fit.phrases import Finding, with_interval
from jplp.report.frame import number
from jplp.report.words import joined

_MOST_NAMED = 6


def conditions(study: Study) -> Finding:
    """Which covariates go with a higher or a lower rate."""
    question, table, w = "Which conditions matter?", study.rate_ratios, study.words
    if table.empty:
        return Finding(question, "This fit does not ask: it has no covariates.", "")
    names, evidence = table["covariate"].tolist(), study.evidence
    groups = setting_of(study.fit).coding.acting_together()
    sides = np.array([-evidence.sure(f"gamma[{name}]") for name in names])
    with np.errstate(divide="ignore"):
        order = np.lexsort((-np.abs(np.log(table["per_sd"].to_numpy())), sides == 0))
    alone = [int(j) for j in order if not any(j in members for members in groups.values())]

    clauses = []
    for side, way in ((1, "rises"), (-1, "falls")):
        chosen = [names[j] for j in alone if sides[j] == side]
        clauses += [f"{way} with {_some(chosen)}"] if chosen else []
    points = [_point(study, j, bool(sides[j])) for j in alone[:_MOST_NAMED]]
    if len(alone) > _MOST_NAMED:
        points.append(f"The other {len(alone) - _MOST_NAMED} are under Estimates.")
    for columns, members in groups.items():
        linked = evidence.joint_p(members) < 0.05
        some = "at least one of " * (len(columns) > 1)
        clauses += [f"depends on {some}{_some(list(columns))}"] * linked
        points.append(
            f"{joined(list(columns))}: {'' if linked else 'no clear link. '}{len(members)} terms "
            "act together, so no one rate ratio gives the effect or its sign. Use jplp predict."
        )
    # Covariates that move together can hide each other's effect.
    unclear = sorted(j for j in alone if not sides[j])
    if len(unclear) > 1 and evidence.joint_p(unclear) < ALARM:
        clauses.append(
            f"is linked to {_some([names[j] for j in unclear])} together, though the data cannot "
            "tell them apart"
        )
    answer = "No condition is clearly linked to the rate in these data."
    if clauses:
        answer = f"The {w.event} rate {', and '.join(clauses)}."
    detail = (
        f"A rate ratio above 1 means more {w.event}s, with the other terms held fixed. These are "
        "associations, not causes."
    )
    if not study.posterior:
        detail += " Links are judged by the intervals for gamma, under Estimates."
    return Finding(question, answer, detail, points=tuple(points))


def _some(names: list[str]) -> str:
    return joined(names if len(names) < 5 else [*names[:3], f"{len(names) - 3} others"])


def _point(study: Study, j: int, sure: bool) -> str:
    setting, row = setting_of(study.fit), study.rate_ratios.iloc[j]
    x = setting.x[setting.frame.timeline.observed, j]
    # A ratio for +1 is unreadable if 1 is a tiny or a huge step, as in metres or in shares.
    switch = np.all((x == 0) | (x == 1))
    by_one = switch or 0.3 <= row["sd"] <= 30
    values = row.filter(like="rate_ratio" if by_one else "per_sd").to_numpy(float)
    step = "1" if by_one else f"{number(row['sd'])} (one standard deviation)"
    ratio = with_interval(*values) if study.posterior else number(values[0])
    reference = setting.coding.reference(row["covariate"])
    against = "where it holds" if reference is None else f"against {reference}"
    return (
        f"{row['covariate']}: rate ratio {ratio} "
        + (against if switch else f"for each rise of {step}")
        + ("." if sure else "; no clear link by itself.")
    )
