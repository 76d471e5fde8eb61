"""Time and peak memory of `jplp trips`, up to 13 million pings of 496 drivers.

    python benchmarks/pings.py [--pings 13000000]

The pings are shuffled over the whole file, which is the hardest order. Each run is a process of its
own. Exits with 1 if a run takes 2 GB, or if the CPU time of a ping grows by half with the size.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

DRIVERS = 496


def write_pings(count: int, folder: Path) -> None:
    """A ping a minute, with an hour's stop after every three hours, as CSV and as Parquet."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    rng = np.random.default_rng(1)
    minute, driver = np.divmod(rng.permutation(count), DRIVERS)
    table = pa.table(
        {
            "driver": pa.array([f"D{number}" for number in range(DRIVERS)]).take(driver),
            "ping_time": np.datetime64("2024-01-01T00:00:00") + minute * 60,
            "speed": np.where(minute % 240 < 180, rng.integers(5, 70, count), 0),
            "wind_speed": rng.gamma(3, 1.5, count).round(2),
        }
    )
    pyarrow.csv.write_csv(table, folder / "pings.csv")
    pyarrow.parquet.write_table(table, folder / "pings.parquet")


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one jplp command."""
    command = [sys.executable, "-m", "jplp", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(command)}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return usage.ru_utime + usage.ru_stime, kilobytes / 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pings", type=int, default=13_000_000)
    full = parser.parse_args().pings
    cost, peak = {}, 0.0
    print(f"{'pings':>12} {'file':>8} {'CPU s':>7} {'peak MB':>8}")
    for count in (full // 4, full):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            # A child's peak starts from its parent's size, so the parent must stay small.
            writer = get_context("spawn").Process(target=write_pings, args=(count, folder))
            writer.start()
            writer.join()
            for kind in ("csv", "parquet"):
                source, out = folder / f"pings.{kind}", folder / "trips.csv"
                seconds, megabytes = measure("trips", source, "--carry", "wind_speed", "--out", out)
                cost[kind, count], peak = seconds / count, max(peak, megabytes)
                print(f"{count:>12,} {kind:>8} {seconds:>7.1f} {megabytes:>8.0f}", flush=True)
    growth = max(cost[kind, full] / cost[kind, full // 4] for kind in ("csv", "parquet"))
    print(f"CPU time of a ping at four times the size: {growth:.2f} times")
    return int(peak >= 2000 or growth > 1.5)


if __name__ == "__main__":
    sys.exit(main())
