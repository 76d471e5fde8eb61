"""Trips on the driving clock, and the three tables of shifts, rests and events."""

import numpy as np
import pandas as pd
import pytest

import jplp
from data_samples import (
    CLOCKED,
    assert_same,
    clocked_events,
    event_times,
    quietly,
    read,
    refusal,
    spans,
    table,
    warned,
)
from jplp.data.dataset import contents
from jplp.data.layouts.rows import resolution
from jplp.processes.timeline import cut

NONE = clocked_events()
TRIPS = table(CLOCKED, "a,1,0,4", "a,1,4,10")


def test_published_simulation_is_read_exactly(outside_data):
    paths = [outside_data / f"published-simulation/{name}.csv" for name in ("trips", "events")]
    trips, events = (np.loadtxt(path, delimiter=",", skiprows=1) for path in paths)
    data = read(*paths)
    assert np.array_equal(data.trips.to_numpy(float), trips)
    assert np.array_equal(data.events.to_numpy(float), events)
    assert data.warnings == ()


def test_every_row_is_a_trip_unless_a_trip_column_joins_them():
    trips = table(CLOCKED, "a,1,0,2", "a,1,2,4", "a,1,4,10", "a,2,0,3")
    assert contents(read(trips, NONE)).timeline.trip.tolist() == [0, 1, 2, 0]
    assert contents(read(trips.assign(trip=[1, 1, 2, 2]), NONE)).timeline.trip.tolist() == [
        0,
        0,
        1,
        0,
    ]


def test_ids_are_text_in_natural_order():
    ids = ["D10", "NA", "7", "D2", "007"]
    data = read(table(CLOCKED, *(f"{name},1,0,1" for name in ids)), NONE)
    assert data.drivers == ("007", "7", "D2", "D10", "NA")


def test_numeric_ids_in_a_dataframe_match_text():
    events = pd.DataFrame({"driver": [7.0], "shift": [1], "event_time": [0.5]})
    assert read(table(CLOCKED, "7,1,0,1"), events).counts["events"] == 1


def test_ids_that_differ_only_in_case_are_pointed_out():
    data = read(table(CLOCKED, "d1,1,0,1", "D1,1,0,1"), NONE)
    assert len(data.drivers) == 2
    assert warned(data, "'D1' and 'd1'")


def test_events_on_a_rest_and_at_the_very_end_belong_to_the_trip_before():
    data = read(TRIPS, clocked_events("a,1,10", "a,1,4"))
    assert (contents(data).timeline.event_row.tolist(), event_times(data)) == ([0, 1], [4, 10])
    assert data.warnings == ()


def test_tied_events_all_count_and_share_their_past():
    data = read(TRIPS, clocked_events("a,1,3", "a,1,3", "a,1,5"))
    stretches = cut(contents(data).timeline, "events")
    assert stretches.k[stretches.epoch[stretches.event_stretch]].tolist() == [0, 0, 2]
    assert warned(data, "row 2", "same time")


def test_an_event_at_time_zero_moves_by_half_the_resolution():
    data = read(TRIPS, clocked_events("a,1,0", "a,1,2.3"))
    assert event_times(data) == pytest.approx([0.05, 2.3])
    assert warned(data, "row 1", "time zero")


@pytest.mark.parametrize("unit", [1, 60, 1 / 3600, np.pi])
def test_the_resolution_follows_the_unit(unit):
    assert resolution(np.array([0, 1.66, 4.71, 11.09]) * unit) == pytest.approx(0.01 * unit)


def test_the_resolution_of_large_and_of_unrounded_times():
    assert resolution(np.array([0, 1e9 + 7, 1e9 + 8])) == 1
    assert resolution(np.array([np.e, np.pi, 2**0.5, 10])) == pytest.approx(1e-6)


def test_a_row_of_zero_length_adds_no_rest():
    data = read(table(CLOCKED, "a,1,0,4", "a,1,4,4", "a,1,4,10", "b,1,0,0"), NONE)
    assert spans(data) == spans(read(TRIPS, NONE))
    assert warned(data, "rows 2, 4", "zero length")
    assert warned(data, "'b'", "no time under observation")


@pytest.mark.parametrize("start", ["0.30000000000000004", "0.29999999999999993", "0.3000001"])
def test_rounding_noise_between_rows_is_closed(start):
    data = read(table(CLOCKED, "a,1,1e-17,0.3", f"a,1,{start},1"), NONE)
    assert spans(data) == [(0, 0, 0, 0.3), (0, 1, 0.3, 1)]
    assert warned(data, "rows 1, 2", "rounding")


def test_an_event_past_the_end_by_rounding_is_at_the_end():
    data = read(TRIPS, clocked_events("a,1,10.000000000000002"))
    assert event_times(data) == [10]
    assert warned(data, "rounding")
    assert "1 of 1 event" in refusal(TRIPS, clocked_events("a,1,10.001"))


def test_late_entry_and_gaps_add_no_exposure_but_the_clock_runs():
    data = read(table(CLOCKED, "a,1,2,4", "a,1,7,10"), clocked_events("a,1,3", "a,1,7"))
    assert spans(data) == [(0, 0, 0, 2), (0, 0, 2, 4), (0, 0, 4, 7), (0, 1, 7, 10)]
    assert contents(data).timeline.observed.tolist() == [False, True, False, True]
    assert (data.counts["exposure"], data.counts["trips"], event_times(data)) == (5, 2, [3, 7.5])
    assert contents(data).has_gaps
    assert warned(data, "row 1", "late entry")
    assert warned(data, "row 2", "gap")


def test_times_near_a_billion_keep_small_rows_gaps_and_overlaps():
    rows = ["a,1,0,1000000000", "a,1,1000000000,1000000000.5", "a,1,1000000001,1000000003"]
    data = read(table(CLOCKED, *rows), clocked_events("a,1,1000000000.25"))
    assert data.counts["exposure"] == 1e9 + 2.5
    assert (contents(data).timeline.event_row.tolist(), event_times(data)) == ([1], [1e9 + 0.25])
    assert "overlap" in refusal(table(CLOCKED, rows[0], "a,1,999999999,1000000003"), NONE)


def test_unix_times_are_not_quietly_taken_for_the_driving_clock():
    trips = table(CLOCKED, "a,1,1458829800,1458833400")
    assert warned(read(trips, NONE), "--epoch")
    assert "--epoch" in refusal(trips.drop(columns="shift"), NONE)
    assert read(trips, NONE, epoch="s").counts["exposure"] == 1


@pytest.mark.parametrize(
    ("cell", "fault"),
    [("-1", "negative"), ("inf", "infinite"), ("", "missing"), ("NA", "missing"), ("x", "not a")],
)
def test_bad_times_are_refused(cell, fault):
    trips = table(CLOCKED, "a,1,0,4", f"a,1,4,{cell}")
    assert f"trips table, row 2: end_time is {fault}" in refusal(trips, NONE)
    events = clocked_events(f"a,1,{cell}")
    assert f"events table, row 1: event_time is {fault}" in refusal(TRIPS, events)


def test_dropped_rows_keep_the_clock_the_rests_and_their_events():
    trips = table(f"{CLOCKED},x", "a,1,0,4,1", "a,1,4,6,", "a,1,6,10,2")
    data = read(trips, clocked_events("a,1,5", "a,1,7"), drop_missing="x")
    assert spans(data) == [(0, 0, 0, 4), (0, 1, 4, 6), (0, 2, 6, 10)]
    assert (data.counts["exposure"], data.counts["events"], event_times(data)) == (8, 1, [5, 7])
    assert data.excluded.row.tolist() == [1]
    assert not contents(data).has_gaps
    assert warned(data, "row 2", "no x")
    assert "Unknown column for --drop-missing" in refusal(trips, NONE, drop_missing="y")


def test_long_shifts_on_a_clock_of_unknown_unit():
    trips = table(CLOCKED, "a,1,0,9", "a,2,0,10", "a,3,0,600")
    assert warned(read(trips, NONE), "row 3", "10 times the median")
    assert read(trips, NONE, max_shift=20).counts["exposure"] == 19
    assert "plain number" in refusal(trips, NONE, max_shift="20h")


def test_options_for_stamps_give_a_notice():
    assert warned(read(TRIPS, NONE, min_rest="20min"), "--min-rest has no effect")


SHIFTS = table("driver,shift,end_time,x", "a,1,10,0.5", "a,2,8,1.5")


def test_three_tables_give_the_same_as_a_row_a_trip():
    events = clocked_events("a,1,5", "a,2,8")
    rests = table("driver,shift,rest_time", "a,1,7", "a,1,4", "a,1,4", "a,2,0", "a,2,8")
    data = quietly(jplp.from_tables, SHIFTS, rests, events)
    rows = ["a,1,0,4,0.5", "a,1,4,7,0.5", "a,1,7,10,0.5", "a,2,0,8,1.5"]
    assert_same(data, read(table(f"{CLOCKED},x", *rows), events))
    assert warned(data, "rows 3, 4, 5", "left out rests")
    assert jplp.from_tables(SHIFTS, None, events).counts["trips"] == 2


@pytest.mark.parametrize(("rest", "words"), [("a,1,11", "after the end"), ("a,3,1", "not a shift")])
def test_a_rest_must_lie_in_a_shift(rest, words):
    with pytest.raises(jplp.InputError, match=f"rests table, row 1: .*{words}"):
        jplp.from_tables(SHIFTS, table("driver,shift,rest_time", rest), NONE)
