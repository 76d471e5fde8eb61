"""A design of unit histories, with repairs and planned maintenance."""

from dataclasses import dataclass, field, replace

import numpy as np

from jplp._arrays import Seed
from jplp.data.dataset import Data, contents, with_contents
from jplp.data.marks import Actions
from jplp.errors import InputError
from jplp.models.design import Covariates, Design, Sampler


@dataclass(frozen=True, kw_only=True)
class Histories(Design):
    """A `Design` of units: each driver is a unit, with one shift for its record.

    Its `rests` are planned actions, named PM, and each failure is followed by a repair named CM.

    Examples
    --------
    >>> Histories(drivers=3, shift_length=100, rests=2).schedule(seed=1)
    <Data: 3 units, 0 events, 6 planned actions, exposure 300>
    """

    shifts: float | Sampler = 1.0
    fixed_shifts: bool = True
    covariates: Covariates = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shifts != 1 or not self.fixed_shifts:
            raise InputError("A unit has one record. Leave out shifts.")

    def schedule(self, seed: Seed = None) -> Data:
        """Draw units, planned actions and covariates, as data without failures."""
        data = super().schedule(seed)
        line = contents(data).timeline
        names = ("CM", "PM")[: 2 if line.trip.any() else 1]
        actions = Actions(names, names[1:], line.event_row, np.where(line.trip > 0, 1, -1))
        return replace(with_contents(data, actions=actions), layout="units")
