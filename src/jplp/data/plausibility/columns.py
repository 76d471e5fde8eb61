"""Does a column that is only a covariate, or is not used, look as if it should change the data?"""

import re
import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jplp._arrays import Bools, Floats, run_starts
from jplp.data.files import cells
from jplp.data.files.table import Table
from jplp.data.plausibility.doubt import Doubt, beyond_chance

# Headers as `cells.key` leaves them, and without a unit in brackets.
_TIME = "(?:time|age|hours?|days?|km|miles|mileage)?"
_ENTRY = re.compile(
    rf"t[l0]|time0|from|{_TIME}(?:at|of)?(?:obs|observation|study|delayed|late)?"
    rf"(?:entry|enter|entered|start|begin|(?:left)?trunc(?:ation|ated)?|left|initial){_TIME}"
)
_EXIT = re.compile(
    rf"tr|{_TIME}(?:at|of)?(?:obs|observation|study)?"
    rf"(?:exit|end|censor(?:ing|ed)?|followup|futime|current|final){_TIME}(?:ofobservation)?"
)
_THINGS = "(?:events?|failures?|repairs?|claims?|replacements?|occurrences?)"
_COUNT = re.compile(
    rf"{_THINGS}?(?:n|counts?|cnt|qty|quantity|freq|frequency|multiplicity)"
    rf"|(?:n|no|nr|num|number|count|#)(?:of)?{_THINGS}|events|failures|occurrences"
)


def _numeric(table: Table) -> Iterator[tuple[str, str, Floats]]:
    """The header, key and values of each column of numbers that has no meaning."""
    for header in table.cells:
        if header not in table.taken:
            values, other = table.numbers(header)
            if not other.any():
                yield header, cells.key(re.sub(r"[(\[].*", "", header)), values


def counts(table: Table, is_event: Bools) -> Iterator[Doubt]:
    """Does a column say that a row stands for several events?"""
    for header in table.cells:
        if header not in table.taken and _COUNT.fullmatch(cells.key(header)):
            values = table.numbers(header)[0][is_event]
            values = values[np.isfinite(values)]
            if (values % 1 == 0).all() and (values >= 0).all() and (values != 1).any():
                yield Doubt(
                    f"{table.name}: {header} looks like a count of events, {values.sum():,.0f} in "
                    f"all, but each row counts as one: {is_event.sum():,}. If it is, repeat each "
                    "row that often, or for unit histories give "
                    f"--column count={shlex.quote(header)}; if not, rename the column."
                )


def limits(table: Table, records: pd.DataFrame) -> Iterator[Doubt]:
    """Does a column of unit histories hold the age at which observation began, or ended?"""
    records = records.sort_values(["driver", "end"])
    opens = np.flatnonzero(run_starts(records.driver.to_numpy()))
    time = records.end.to_numpy()
    first, last = time[opens], np.maximum.reduceat(time, opens)
    for header, key, column in _numeric(table):
        values = column[records["at"]]
        low, high = np.fmin.reduceat(values, opens), np.fmax.reduceat(values, opens)
        entry = np.nan_to_num(low)
        if not records.start.any() and (entry > 0).any():
            named = _ENTRY.fullmatch(key) and (entry <= first).mean() > 0.8
            if named or ((low == high).all() and _just_before(entry, first)):
                yield Doubt(
                    f"{table.name}: {header} looks like the age at which observation began, but "
                    "is only a covariate, so each unit counts as watched from zero. If it is, give "
                    f"--column entry={shlex.quote(header)}; if not, rename the column."
                )
        if _EXIT.fullmatch(key) and (high > last).any() and not (high < last).any():
            yield Doubt(
                f"{table.name}: {header} looks like the age at which observation ended, but is "
                "only a covariate, so the time up to it does not count. If it is, give "
                f"--column exit={shlex.quote(header)}; if not, rename the column."
            )


def _just_before(entry: Floats, first: Floats) -> bool:
    """Whether each unit's value is below its first time, though other units' values are not."""
    if not ((entry >= 0) & (entry <= first)).all():
        return False
    # The share of all ways of dealing these values to the units in which that would hold.
    fitting = np.sort(entry).searchsorted(np.sort(first), "right") - np.arange(len(first))
    return bool(beyond_chance(-np.log(fitting / np.arange(len(first), 0, -1)).sum(), alarms=1e-4))
