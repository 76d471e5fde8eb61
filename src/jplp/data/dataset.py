"""The one validated data object."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from jplp._arrays import Ints, run_starts
from jplp.processes.timeline import Timeline

EXCLUDED_COLUMNS = ["file", "row", "driver", "time", "reason"]


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Shifts, rests, covariates and events. Make one with `jplp.read` or `jplp.simulate`.

    The fields with a leading underscore are shared within the package, and may change.
    """

    _timeline: Timeline
    # Ids are text. Shifts are sorted by driver, and `_shift_driver` indexes `_driver_ids`.
    _driver_ids: tuple[str, ...]
    _shift_driver: Ints
    _shift_ids: tuple[str, ...]
    # A row for each row of the timeline. Columns may be text and may have missing values.
    _covariates: pd.DataFrame
    #: "trips", or "units" for unit histories.
    layout: str = "trips"
    #: "hours" when the clock was made from time stamps; otherwise the user's own, and None.
    time_unit: str | None = None
    #: The events that were left out, each with its reason.
    excluded: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=EXCLUDED_COLUMNS))
    #: What was changed, assumed or left out in reading, as sentences.
    warnings: tuple[str, ...] = ()

    @cached_property
    def _row_driver(self) -> Ints:
        return self._shift_driver[self._timeline.shift]

    @property
    def drivers(self) -> tuple[str, ...]:
        """The ids of the drivers or units."""
        return self._driver_ids

    @property
    def counts(self) -> dict[str, float]:
        """Drivers, shifts, trips, events, excluded events, and exposure (the time observed)."""
        timeline = self._timeline
        return {
            "drivers": len(self._driver_ids),
            "shifts": timeline.shifts,
            "trips": int(run_starts(timeline.shift, timeline.trip).sum()),
            "events": int(timeline.observed[timeline.event_row].sum()),
            "excluded_events": len(self.excluded),
            "exposure": float(np.sum((timeline.end - timeline.start)[timeline.observed])),
        }
