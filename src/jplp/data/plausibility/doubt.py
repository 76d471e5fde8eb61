"""What a rule finds, and what becomes of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jplp.data.options import Options
from jplp.data.problems import Findings, quoted

# Stored data hold their warnings as text, and are asked for their doubts by these words. So the
# words are part of the stored format.
MARK = "Doubt: "
RANKS = " Do not trust the rate or rank of "
ANY_DRIVER = "any driver"

_NAMED = 25


@dataclass(frozen=True)
class Doubt:
    """Sentences that say what is odd, its likely cause and the remedy."""

    text: str
    #: Whether results would surely be wrong, so that the input is refused.
    sure: bool = False
    #: Those whose rates would be too low.
    drivers: Sequence[str] = ()


def is_doubt(warning: str) -> bool:
    """Whether a warning came from a rule of plausibility."""
    return warning.startswith(MARK)


def named_drivers(ids: Sequence[str], warnings: Iterable[str]) -> tuple[str, ...]:
    """Those of the `ids` whose rate some doubt among the warnings calls into question."""
    lists = [said.partition(RANKS)[2] for said in warnings if is_doubt(said) and RANKS in said]
    if f"{ANY_DRIVER}." in lists:
        return tuple(ids)
    return tuple(name for name in ids if any(quoted(name) in named for named in lists))


def voice(found: Iterable[Doubt], options: Options, findings: Findings) -> None:
    """Refuse for the sure doubts, unless the user allows them, and warn of the others."""
    for doubt in found:
        if doubt.sure and not options.allow_implausible:
            findings.refuse(f"{doubt.text} To go on all the same, give --allow-implausible.")
            continue
        named = ", ".join(map(quoted, doubt.drivers[:_NAMED]))
        named = ANY_DRIVER if len(doubt.drivers) > _NAMED else named
        findings.warn(MARK + doubt.text + (f"{RANKS}{named}." if named else ""))


def surprise(hits: Any, tries: Any, chance: Any) -> Any:
    """The log likelihood ratio of a binomial count against a `chance` strictly between 0 and 1.

    By Chernoff's bound, a count as far out on its side has probability under exp(-surprise).
    """
    parts = (hits, tries * chance), (tries - hits, tries * (1 - chance))
    return sum(n * np.log(np.maximum(n, 1) / np.maximum(mean, 1e-300)) for n, mean in parts)


def beyond_chance(evidence: Any, looks: Any = 1, alarms: float = 1e-3) -> Any:
    """Whether a `surprise` would be reached, in any of so many `looks`, less often than that."""
    return evidence > np.log(looks / alarms)
