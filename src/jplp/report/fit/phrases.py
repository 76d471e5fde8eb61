"""The parts from which findings are made."""

from typing import NamedTuple

from jplp.report.frame import number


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
