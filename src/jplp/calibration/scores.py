"""What a recovery study scores beside parameters: rate ratios, and the report's verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jplp.analysis.effects import effects
from jplp.calibration.grid import Cell
from jplp.calibration.runner import plain
from jplp.calibration.workers import Record
from jplp.inference.result import Fit
from jplp.models.influences import READY

_RATIOS = ["truth", "rate_ratio", "lower", "upper"]


def _true_ratio(truth: Mapping[str, Any], term: str, value: Any) -> float | None:
    """A term that was not simulated does nothing, unless a factor of the user's own may be it."""
    rows = {row["value"]: row["rate_ratio"] for row in truth["effects"] if row["term"] == term}
    own = any(each.partition("=")[0] not in READY for each in truth.get("added", ()))
    return rows.get(value, None if own or (rows and term != "covariates") else 1.0)


def effects_of(fit: Fit, truth: Mapping[str, Any]) -> list[list[Any]]:
    """A fit's effects, each with the true one, less those that are right by definition."""
    return [
        [term, value, true, *map(plain, found)]
        for term, value, *found in effects(fit).itertuples(index=False)
        if len({true := _true_ratio(truth, term, value), *found}) > 1
    ]


def _rows(
    records: Sequence[Record], cells: Mapping[str, Cell], key: str, columns: list[str]
) -> pd.DataFrame:
    """What the replicates hold under a key. Those of the first release hold only estimates."""
    rows = [
        (label, cell.drivers, *row)
        for label, cell in cells.items()
        for record in records
        if record["design"] == label
        for row in (record["values"] or {}).get(key, ())
    ]
    return pd.DataFrame(rows, columns=["design", "drivers", *columns])


def effects_table(records: Sequence[Record], cells: Mapping[str, Cell]) -> pd.DataFrame:
    """For each design and effect: the geometric means of its numbers, and the coverage."""
    table = _rows(records, cells, "effects", ["term", "value", *_RATIOS])
    ratios = table[_RATIOS].astype(float).fillna({"upper": np.inf})
    covers = ratios["truth"].between(ratios["lower"], ratios["upper"]).astype(float)
    with np.errstate(divide="ignore"):
        table[_RATIOS] = np.log(ratios)
    table["coverage_95"] = covers.where(ratios["truth"].notna())
    groups = table.groupby(["design", "drivers", "term", "value"], sort=False)
    means = groups.mean().assign(replicates=groups.size()).reset_index()
    means[_RATIOS] = np.exp(means[_RATIOS])
    return means
