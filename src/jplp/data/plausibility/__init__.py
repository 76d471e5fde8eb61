"""Whether data that could be read can also be believed.

A rule asks one question and yields a `Doubt` if the answer is no. `questions` calls the rules.
"""

from jplp.data.dataset import Data
from jplp.data.plausibility.doubt import is_doubt, named_drivers

__all__ = ["doubted_drivers", "doubts", "is_doubt"]


def doubts(data: Data) -> tuple[str, ...]:
    """Those of the data's warnings which say that results may be wrong."""
    return tuple(filter(is_doubt, data.warnings))


def doubted_drivers(data: Data) -> tuple[str, ...]:
    """The drivers or units that seem to have lost events, so that their rank is too low."""
    return named_drivers(data.drivers, data.warnings)
