"""What is simulated: a system of components, or a fleet."""

from dataclasses import dataclass

from jplp.processes.durations import Duration
from jplp.processes.nhpp import NHPP
from jplp.systems.lives import Life
from jplp.systems.structure import Gate


@dataclass(frozen=True)
class Component:
    """One block of a diagram. Components with the same `posterior` share each draw from it."""

    name: str
    life: Life
    repair: Duration
    life_label: str
    recovery_label: str
    posterior: int | None = None


@dataclass(frozen=True)
class System:
    """A diagram over its components, which all start new. `crews` is None for no limit."""

    horizon: float
    crews: int | None
    age_while_down: bool
    structure: Gate
    components: tuple[Component, ...]
    # How many draws each posterior has.
    posteriors: tuple[int, ...]
    warnings: tuple[str, ...]

    @property
    def queues(self) -> bool:
        """Whether a repair can have to wait."""
        return self.crews is not None and self.crews < len(self.components)


@dataclass(frozen=True)
class Fleet:
    """Failures that arrive as an NHPP, from each of `units` if that is given."""

    horizon: float
    crews: int | None
    failures: NHPP
    failures_label: str
    units: int | None
    repair: Duration
