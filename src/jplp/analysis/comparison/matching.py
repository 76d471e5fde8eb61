"""Whether two data sets are the same but for their ids, which decide the order of the shifts."""

import numpy as np
import pandas as pd

from jplp._arrays import Ints, run_ends
from jplp.data.dataset import Data, contents


def matching_shifts(data: Data, other: Data) -> Ints | None:
    """For each shift of `data`, the number of the same shift in `other`; None if they differ."""
    if data.fingerprint == other.fingerprint:
        return np.arange(contents(data).timeline.shifts)
    shared = [name for name in data.covariates if name in other.covariates]
    (order, marks), (other_order, other_marks) = (_in_order(x, shared) for x in (data, other))
    return other_order[np.argsort(order)] if np.array_equal(marks, other_marks) else None


def _hashed(owner: Ints, size: int, columns: pd.DataFrame) -> np.ndarray:
    """For each owner, a hash of its rows that does not depend on their order."""
    total = np.zeros(size, np.uint64)
    np.add.at(total, owner, pd.util.hash_pandas_object(columns, index=False).to_numpy())
    return total


def _in_order(data: Data, covariates: list[str]) -> tuple[Ints, np.ndarray]:
    """The shifts in an order that ids have no part in, with a hash of each and of its driver.

    Covariates tell apart shifts that have the same trips and events.
    """
    inside, line = contents(data), contents(data).timeline
    last = run_ends(line.shift, line.trip, line.observed)
    rows = pd.DataFrame({"trip": line.trip, "observed": line.observed, "end": line.end})[last]
    own = _hashed(line.shift[last], line.shifts, rows.astype(float))
    own += _hashed(line.shift[line.event_row], line.shifts, pd.DataFrame({"at": line.event_time}))
    details = inside.covariates[covariates][last].assign(**{"": 0})
    detail, driver = _hashed(line.shift[last], line.shifts, details), inside.shift_driver
    theirs, their_detail = (
        _hashed(driver, len(data.drivers), pd.DataFrame(columns))[driver]
        for columns in ({"own": own}, {"own": own, "detail": detail})
    )
    order = np.lexsort((detail, own, driver, their_detail, theirs))
    return order, np.stack([own, theirs])[:, order]
