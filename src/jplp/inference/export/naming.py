"""The names that a model's terms have in an exported program."""

import re
from collections import Counter

from jplp.models.binding import BoundModel
from jplp.models.terms.base import Term

_SUFFIXES: tuple[str, ...] = ("size", "basis", "at", "grid", "coefficients", "rate_ratio")
_SUFFIXES += tuple(f"rate_ratio_{part}" for part in ("size", "grid", "contrast", "log_time"))
_LONGEST = 40


def term_names(bound: BoundModel) -> dict[Term, str]:
    """A word of Stan for each term but the covariates, from its name in tables of effects.

    That can be users' text, of which only ASCII letters and digits are kept.
    """
    taken = {"log_rate_ratio", "recovery_rate_ratio", "rest_length_rate_ratio"}
    taken |= {"covariates_rate_ratio"}
    names = {}
    for term in bound.terms[1:]:
        word = "_".join(re.findall(r"[A-Za-z0-9]+", term.name))[:_LONGEST].rstrip("_")
        if not word[:1].isalpha() or (word == "driving_time" != term.name):
            word = f"curve_{word}".rstrip("_")
        while taken & (derived := {f"{word}_{suffix}" for suffix in _SUFFIXES}):
            word += "_curve"
        taken |= derived
        names[term] = word
    return names


def earlier_names(bound: BoundModel) -> dict[str, str]:
    """The names of data in programs that release 0.2 exported, each with its name today.

    A study gives its data under both, so that those programs still run.
    """
    names, seen = {"level": "recovery_kind", "traits": "recovery_columns"}, Counter[str]()
    for term, word in term_names(bound).items():
        old = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(term).__name__).strip("_").lower()
        seen[old] += 1
        if seen[old] > 1:
            old += f"_{seen[old]}"
        names |= {f"{old}_{suffix}": f"{word}_{suffix}" for suffix in ("size", "basis", "at")}
    return names
