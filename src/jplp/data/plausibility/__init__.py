"""Whether data that could be read can also be believed.

A rule asks one question and yields a `Doubt` if the answer is no. `questions` calls the rules.
"""

from jplp.data.dataset import Data
from jplp.data.plausibility.doubt import named_drivers
from jplp.errors import Kind, of_kind

__all__ = ["doubted_drivers", "doubts"]


def doubts(data: Data) -> tuple[str, ...]:
    """Those of the data's warnings which say that results may be wrong."""
    return tuple(of_kind(data.warnings, Kind.DOUBT))


def doubted_drivers(data: Data) -> tuple[str, ...]:
    """The drivers or units that seem to have lost events, so that their rank is too low."""
    return named_drivers(data.drivers, data.warnings)
