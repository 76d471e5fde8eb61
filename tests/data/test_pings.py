"""From pings to trips."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jplp
from data_samples import quietly, table
from jplp.data.files import dialects, sources
from jplp.data.pings import runs as pings
from jplp.data.pings import spill

PINGS = "driver,ping_time,speed"
MIDNIGHT = pd.Timestamp("2016-03-04", tz="UTC")


def trips(source, **options):
    return quietly(jplp.trips, source, **options)


def clock_times(made):
    return [f"{row.start_time:%H:%M}-{row.end_time:%H:%M}" for row in made.itertuples()]


def test_the_authors_trips_are_found(outside_data):
    made = trips(outside_data / "trucks/pings.csv", min_rest="20min")
    theirs = pd.read_csv(outside_data / "trucks/trips.csv")
    for name in ("start_time", "end_time"):
        theirs[name] = pd.to_datetime(theirs[name], utc=True)
    assert len(theirs.merge(made, on=["driver", "start_time"])) >= 0.88 * len(theirs)
    ours, authors = ((t.end_time - t.start_time).sum() for t in (made, theirs))
    assert ours / authors == pytest.approx(1, abs=0.03)


def test_a_long_stop_or_silence_ends_a_trip_and_a_short_one_does_not():
    lines = ["07:55,0", "08:00,50", "08:10,0", "08:29,50", "08:40,0", "08:50,0", "08:59,3"]
    source = table(PINGS, *(f"a,{line}" for line in [*lines, "09:10,50", "10:00,9", "10:05,9"]))
    assert clock_times(trips(source)) == ["08:00-08:29", "08:59-09:10", "10:00-10:05"]
    assert clock_times(trips(source, min_rest="31min")) == ["08:00-09:10", "10:00-10:05"]
    assert clock_times(trips(source, min_speed=3)) == ["08:00-08:29", "10:00-10:05"]


def test_what_is_left_out_is_said():
    lines = ["a,08:00,50", "a,08:00,50", "a,08:10,40", "a,08:10,0", "a,08:20,", "a,08:30,-1"]
    with pytest.warns(jplp.JplpWarning) as caught:
        made = jplp.trips(table(PINGS, *lines, "b,08:00,50"), carry="speed")
    assert (clock_times(made), made.speed.tolist()) == (["08:00-08:10"], [35])
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("rows 5, 6", "Merged 2 pings", "1 instant", "1 moving ping", "No trips for 'b'"):
        assert words in said


def test_carried_columns_are_time_weighted():
    lines = ["a,07:50,0,99,,0.1", "a,08:00,9,1,,0.1", "a,08:05,0,3,,0.1", "a,08:25,9,7,,0.1"]
    made = trips(table(f"{PINGS},wind,none,same", *lines), carry=["wind", "none", "same"])
    assert made.wind[0] == pytest.approx(np.trapezoid([1, 3, 7], [0, 5, 25]) / 25)
    assert np.isnan(made.none[0])
    assert made.same[0] == 0.1


def test_local_times_across_a_clock_change():
    source = table(PINGS, "a,2016-03-13 01:55,50", "a,2016-03-13 03:05,50")
    assert clock_times(trips(source, timezone="America/Chicago")) == ["07:55-08:05"]


def one_ping_at_a_time(rows):
    """The rule, written as a loop."""
    found = []
    for driver, own in groupby(sorted(rows), key=lambda row: row[0]):
        runs = []
        for minute in sorted({minute for _, minute, speed in own if speed > 0}):
            if runs and minute - runs[-1][1] < 30:
                runs[-1][1] = minute
            else:
                runs.append([minute, minute])
        found += [(driver, start, end) for start, end in runs if end > start]
    return found


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 300), st.integers(0, 2))))
def test_any_order_repeats_and_blocks_agree_with_a_loop(rows):
    rows = [*rows, ("d", 0, 1), ("d", 1, 1)]
    frame = pd.DataFrame(rows, columns=PINGS.split(","))
    frame["ping_time"] = MIDNIGHT + pd.to_timedelta(frame.ping_time, unit="min")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "MAX_ROWS", 7)
        patch.setattr(spill, "GROUP_RECORDS", 5)
        made = trips(frame, carry="speed")
    minutes = [(made[n] - MIDNIGHT).dt.total_seconds() / 60 for n in ("start_time", "end_time")]
    assert list(zip(made.driver, *minutes, strict=True)) == one_ping_at_a_time(rows)
    pd.testing.assert_frame_equal(made, trips(frame[::-1], carry="speed"), check_exact=True)


@pytest.fixture
def fleet():
    times = pd.date_range("2016-03-11", periods=400, freq="10min")
    frame = pd.DataFrame({"driver": ["007", "7"] * 200, "ping_time": times})
    return frame.assign(speed=np.random.default_rng(1).integers(0, 5, 400))


def test_a_folder_of_mixed_files_gives_the_same_trips(fleet, tmp_path):
    (tmp_path / "more").mkdir()
    fleet[::3].to_csv(tmp_path / "a.csv", index=False, sep=";", encoding="utf-16")
    fleet[1::3].to_parquet(tmp_path / "more" / "b.parquet")
    fleet[2::3].to_excel(tmp_path / "c.xlsx", index=False)
    (tmp_path / "notes.md").write_text("Exported on Monday")
    (tmp_path / "_SUCCESS").touch()
    with pytest.warns(jplp.JplpWarning) as caught:
        pd.testing.assert_frame_equal(jplp.trips(tmp_path), trips(fleet))
    assert "passed over notes.md," in str(caught[0].message)


def test_parquet_partitioned_by_driver(fleet, tmp_path):
    fleet.to_parquet(tmp_path / "pings", partition_cols=["driver"])
    pd.testing.assert_frame_equal(trips(tmp_path / "pings"), trips(fleet))


def test_a_later_block_settles_the_order_of_dates(fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(dialects, "_BLOCK", 1000)
    fleet.to_csv(tmp_path / "pings.csv", index=False, date_format="%m/%d/%Y %H:%M")
    pd.testing.assert_frame_equal(trips(tmp_path / "pings.csv"), trips(fleet))


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ([PINGS], {}, "No trips in 0 pings"),
        ([PINGS, "a,08:00,0", "a,08:10,0"], {"carry": "speed"}, "No trips in 2 pings"),
        (["driver,ping_time", "a,08:00"], {}, "missing column speed"),
        ([PINGS, "a,08:00,fast"], {}, "row 1: speed is not a finite number"),
        ([PINGS, "a,,5"], {}, "row 1: ping_time is missing"),
        ([PINGS, "a,08:00,5"], {"carry": "wind"}, "Unknown column for --carry"),
        ([PINGS, "a,08:00,5"], {"carry": "driver"}, "their own column"),
        ([PINGS, "a,08:00,5"], {"min_rest": "0"}, "must be positive"),
    ],
)
def test_bad_pings(lines, options, words):
    with pytest.raises(jplp.InputError, match=words):
        trips(table(*lines), **options)


def test_the_limit_on_one_driver(fleet, monkeypatch):
    monkeypatch.setattr(pings, "MAX_PINGS_A_DRIVER", 199)
    with pytest.raises(jplp.InputError, match="'007' is past the limit"):
        trips(fleet)
