"""The data object's summary and fingerprint, and its stored form."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import jplp
from data_samples import CLOCKED, assert_same, clocked_events, read, table
from jplp.data.dataset import contents, with_contents
from jplp.data.store import load_data, save_data

TRIPS = table(CLOCKED, "a,1,0,4", "a,1,4,10")
EVENTS = clocked_events("a,1,5")


def untidy():
    rows = ["007,1,0.1,4,0.1,côte", "007,1,4,6,,", "007,1,6,10,3,NA", "NA,x,0,1e9,1e-300,=1+1"]
    events = clocked_events("007,1,0.30000000000000004", "007,1,5", "NA,x,7", "b,1,1")
    trips = table(f"{CLOCKED},load,road", *rows)
    return read(trips, events, drop_missing="load", max_outside=1)


def test_repr():
    assert repr(read(TRIPS.assign(x=1), EVENTS)) == (
        "<Data: 1 driver, 1 shift, 2 trips, 1 event, exposure 10; covariates x>"
    )


def test_the_fingerprint_ignores_covariates_and_the_rows_that_they_need():
    finer = table(f"{CLOCKED},trip,x", "a,1,0,4,1,1", "a,1,4,4.5,2,2", "a,1,4.5,10,2,3")
    assert read(finer, EVENTS).fingerprint == read(TRIPS, EVENTS).fingerprint


def test_the_fingerprint_sees_events_rests_exposure_and_drivers():
    different = [
        read(TRIPS, EVENTS),
        read(TRIPS, clocked_events("a,1,5.000000000000001")),
        read(TRIPS.assign(trip=1), EVENTS),
        read(TRIPS.assign(observed=[0, 1]), EVENTS),
        read(table(CLOCKED, "a,1,0,4", "a,1,4,11"), EVENTS),
        read(table(CLOCKED, "a,1,0,10", "a,2,0,10"), EVENTS),
        read(table(CLOCKED, "a,1,0,10", "b,1,0,10"), EVENTS),
    ]
    assert len({data.fingerprint for data in different}) == len(different)


def assert_all_same(loaded, data):
    assert_same(loaded, data)
    pd.testing.assert_frame_equal(loaded.excluded, data.excluded, check_dtype=False)
    for name in ("layout", "time_unit", "drivers", "_has_gaps", "_source"):
        one, other = (contents(d) if name[0] == "_" else d for d in (loaded, data))
        assert getattr(one, name.lstrip("_")) == getattr(other, name.lstrip("_"))


@pytest.mark.parametrize(
    "make",
    [
        untidy,
        lambda: read(TRIPS, clocked_events()),
        lambda: replace(with_contents(read(TRIPS, EVENTS), source_rows=None), time_unit="hours"),
    ],
)
def test_saved_data_load_exactly(tmp_path, make):
    data = make()
    save_data(data, tmp_path / "data")
    loaded = load_data(tmp_path / "data")
    assert_all_same(loaded, data)
    assert (loaded.warnings, contents(loaded).failure_truncated) == (data.warnings, None)


def test_failure_truncation_is_saved(tmp_path):
    save_data(read(table("unit,time,event", "a,3,1", "b,4,0")), tmp_path)
    assert contents(load_data(tmp_path)).failure_truncated.tolist() == [True, False]


def test_format_1_still_opens(tmp_path):
    """The folder was written by version 0.1.0, and must never be written again."""
    old = load_data(Path(__file__).parent / "format_1")
    assert_all_same(old, untidy())
    save_data(old, tmp_path)
    for inside in (contents(old), contents(load_data(tmp_path))):
        assert (inside.predates_wall, inside.wall, inside.options) == (True, None, {})


def test_damage_and_later_formats_are_refused(tmp_path):
    save_data(read(TRIPS, EVENTS), tmp_path)
    pd.DataFrame({"row": [1], "time": [6.0]}).to_parquet(tmp_path / "events.parquet")
    with pytest.raises(jplp.InputError, match="do not match their fingerprint"):
        load_data(tmp_path)
    (tmp_path / "rows.parquet").unlink()
    with pytest.raises(jplp.InputError, match="incomplete or damaged"):
        load_data(tmp_path)
    (tmp_path / "data.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(jplp.InputError, match="Upgrade jplp"):
        load_data(tmp_path)
