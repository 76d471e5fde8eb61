"""The parts from which findings are made."""

from collections.abc import Sequence
from typing import NamedTuple

from jplp.analysis.verdicts import NOT_SHOWN, Size, Verdict
from jplp.models.adjustments import ADJUSTMENTS
from jplp.processes.recoveries import RECOVERIES
from jplp.report.fit.material import Study
from jplp.report.frame import number
from jplp.report.words import joined

# What the fitted model seems to show by itself.
_SEEMING = {
    "grows": "rise", "raises": "rise", "falls": "fall", "lowers": "fall", "mixed": "rise and fall",
    "differ": "difference",
}  # fmt: skip


class Finding(NamedTuple):
    """A `question`, its short `answer`, the figures behind it, and a `tone` for the page."""

    question: str
    answer: str
    detail: str
    tone: str = ""
    points: tuple[str, ...] = ()


def with_interval(middle: float, lower: float, upper: float, null: float = 1.0) -> str:
    """A value and its interval, with enough digits that an end does not round to the null."""
    digits = 3
    while digits < 6 and number(null, digits) in (number(lower, digits), number(upper, digits)):
        if null in (lower, upper):
            break
        digits += 1
    middle_, lower_, upper_ = (number(float(x), digits) for x in (middle, lower, upper))
    return f"{middle_} (95% interval {lower_} to {upper_})"


def ratio(size: Size) -> str:
    """A rate ratio with its interval."""
    return with_interval(*size[1:4])


def title(study: Study, name: str) -> str:
    """What an adjustment allows for, or what a rival model is."""
    w = study.words
    titles = {key: row.title for key, row in ADJUSTMENTS.items()} | {
        "drivers": f"differences between {w.driver}s",
        "free_kappa": f"{w.recovery}s that may do harm",
        "plp": f"the power law with {w.recovery}s that do nothing",
        "loglinear": "a log-linear trend",
        "smooth": "a trend of any shape",
        "all": "all adjustments",
        "called_for": "those called for",
        "no_assumptions": "the fewest assumptions",
        "both_varying": f"{w.driver}s' own β and κ together",
    }
    rival = study.verdicts.tried.others.get(name) if study.units else None
    apart = " by kind of action" * bool(rival and rival.recovery and not study.fit.model.recovery)
    return titles.get(name) or f"the {RECOVERIES[name].title}{apart}"


def titles(study: Study, names: Sequence[str]) -> str:
    """Several of those."""
    return joined([title(study, name) for name in names])


def allowing(study: Study) -> str:
    """The model that the verdicts follow, as in "allowing for time of day"; or "" for the fit's."""
    names = study.verdicts.tried.called_for
    if not names:
        return ""
    # Beside another adjustment, freeing kappa is seldom what changes an answer.
    named = [name for name in names if name != "free_kappa"] or names
    return f"{'under' if names[0] in RECOVERIES else 'allowing for'} {titles(study, named)}"


def judged(study: Study, start: str) -> str:
    """The start of a sentence that gives a figure of that model."""
    text = f"{allowing(study)}, {start}".removeprefix(", ")
    return text[0].upper() + text[1:]


def qualified(study: Study, found: Verdict, claim: str, lacking: bool = True) -> str:
    """A claim as it may be quoted: with the model that changed it, and what could not be tried."""
    claim += f", {allowing(study)}." if found.moved and allowing(study) else "."
    if lacking and (names := study.verdicts.tried.lacking):
        more = f", or for {len(names) - 1} other things" if len(names) > 2 else ""
        claim += f" These data allow no check for {titles(study, names[: 1 if more else 2])}{more}."
    return claim


def why_not(study: Study, found: Verdict, key: str) -> str:
    """Why a verdict is fragile."""
    w, seeming = study.words, _SEEMING.get(found.alone, "link")
    if found.reason == "tangled":
        names = {"growth": w.time, "recovery": f"{w.recovery}s", "time_of_day": "time of day"}
        own, other = names[key], names[found.other or key]
        return f"this schedule cannot tell the effect of {own} from that of {other}"
    if found.reason == "schedule":
        work = "the length of their records" if study.units else "their hours or rests"
        return f"the differences follow {work}, so one process may suit all"
    if found.reason == "weak" and key in study.fit.model.varying:
        other = "κ" if key == "beta" else "β"
        return f"the difference does not hold once they may differ in {other} too"
    if found.reason == "adjusted":
        return f"the {seeming} in the model as fitted does not hold, {allowing(study)}"
    return f"an apparent {seeming} is too weak to hold once the model's assumptions are relaxed"


def caveat(study: Study, found: Verdict) -> str:
    """The one thing to bear in mind about a verdict, after a space; or ""."""
    if found.reason == "tangled":
        return " The split between the two comes from the model's form, and not from the data."
    if found.moved and found.shown:
        said = (
            "shows no effect"
            if found.alone == NOT_SHOWN
            else f"shows a {_SEEMING.get(found.alone, 'change')}"
        )
        return f" By itself the fitted model {said}, and the data call for another."
    if held := study.fit.model.fixed:
        return f" This fit assumes {joined([f'{name} = {x:g}' for name, x in held.items()])}."
    return ""
