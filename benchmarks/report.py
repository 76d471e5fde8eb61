"""Time and memory of the report and the comparison at fleet size, as ratios to the fit's.

    python benchmarks/report.py

Each command runs as a user would run it, in a process of its own. The fleet has time stamps, so
the report tries every adjustment. Drawing uses one core, and the rest can use them all.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time


def run(folder: str, line: str) -> tuple[float, float, float]:
    """Seconds on the clock, CPU seconds, and peak megabytes of a jplp command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "jplp", *line.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"jplp {line} failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drivers", type=int, default=496)
    parser.add_argument(
        "--model", default="jplp", help="The model reported on, and compared with plp."
    )
    chosen = parser.parse_args()
    fit = "fit data/trips.csv data/events.csv --seed 1"
    with tempfile.TemporaryDirectory() as folder:
        fleet = f"--roster --drivers {chosen.drivers} --shifts 146 --rate 0.015"
        run(folder, f"simulate {fleet} --seed 1 --out data")
        run(folder, f"{fit} --model plp --no-report --out plp")
        found = {
            "fit": run(folder, f"{fit} --model {chosen.model} --no-report --out main"),
            "default": run(folder, f"{fit} --model {chosen.model} --out main"),
            "compare": run(folder, "compare main plp"),
        }
    print(f"{'':8}{'clock s':>9}{'/ fit':>7}{'CPU s':>8}{'/ fit':>7}{'peak MB':>9}")
    for name, (clock, cpu, megabytes) in found.items():
        on_clock, on_cpu = clock / found["fit"][0], cpu / found["fit"][1]
        print(f"{name:8}{clock:9.1f}{on_clock:7.2f}{cpu:8.1f}{on_cpu:7.2f}{megabytes:9.0f}")


if __name__ == "__main__":
    main()
