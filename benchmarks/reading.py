"""CPU time of `jplp.read` at fleet size, as a ratio to `pandas.read_csv` on the same files.

python benchmarks/reading.py
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jplp

DRIVERS, SHIFTS, TRIPS = 496, 128, 4


def fleet() -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """254,000 trips of two hours with three covariates, and 8,600 events, in both layouts."""
    rng = np.random.default_rng(1)
    driver, shift, trip = np.indices((DRIVERS, SHIFTS, TRIPS)).reshape(3, -1)
    covariates = {name: rng.normal(size=len(trip)) for name in ("x1", "x2", "x3")}
    chosen = rng.choice(len(trip), 8600, replace=False)
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(24 * shift + 3 * trip, unit="h")
    layouts = {
        "driving clock": ({"driver": driver, "shift": shift}, 2.0 * trip, 1.0),
        "time stamps": ({"driver": driver}, stamps, pd.Timedelta(hours=1)),
    }
    return {
        name: (
            pd.DataFrame({**ids, "start_time": start, "end_time": start + 2 * hour, **covariates}),
            pd.DataFrame({**ids, "event_time": start + hour}).iloc[chosen],
        )
        for name, (ids, start, hour) in layouts.items()
    }


def cpu_seconds(function, *arguments) -> float:
    """The best of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    warnings.simplefilter("error", jplp.JplpWarning)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, "trips.csv"), Path(scratch, "events.csv")]
        for name, tables in fleet().items():
            for table, path in zip(tables, paths, strict=True):
                table.to_csv(path, index=False)
            ours = cpu_seconds(jplp.read, *paths)
            plain = sum(cpu_seconds(pd.read_csv, path) for path in paths)
            print(f"{name}: {ours:.2f} s, {ours / plain:.1f} times pandas.read_csv")


if __name__ == "__main__":
    main()
