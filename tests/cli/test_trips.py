from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import jplp
from data_samples import assert_same, quietly, read
from jplp.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*arguments):
    return CliRunner().invoke(main, ["trips", *map(str, arguments)])


def test_the_file_reads_as_the_python_twin_does(tmp_path):
    pings, events, out = EXAMPLES / "pings.csv", EXAMPLES / "ping_events.csv", tmp_path / "t.csv"
    result = run(pings, "--carry", "wind_speed,speed", "--out", out)
    assert result.exit_code == 0
    raw = pd.read_csv(pings)
    # The sample has one standing ping after each trip.
    stops = (raw.drop_duplicates().speed == 0).sum()
    assert f"Read {len(raw):,} pings.\nMade {stops} trips of 6 drivers" in result.stdout
    assert f"{stops} standing between trips, {raw.duplicated().sum()} repeated" in result.stdout
    twin = quietly(jplp.trips, pings, carry=["wind_speed", "speed"])
    assert_same(read(out, events), read(twin, events))


@pytest.mark.parametrize("out", ["pings/a.csv", "pings/trips.csv", "trips.parquet", "trips.csv"])
def test_a_refusal_changes_no_file(tmp_path, out):
    source, content = tmp_path / "pings" / "a.csv", "driver,ping_time,speed\na,never,5\n"
    source.parent.mkdir()
    source.write_text(content)
    result = run(source.parent, "--out", tmp_path / out)
    assert result.exit_code == 2
    assert ("row 2: ping_time" if out == "trips.csv" else "--out") in result.output
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == [content]
