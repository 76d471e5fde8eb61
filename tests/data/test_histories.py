"""Unit histories, in our convention and in those of surpyval and R."""

import pytest

from data_samples import assert_same, event_times, read, refusal, spans, table, warned
from jplp.data.dataset import contents

OURS = "unit,time,event"
R = "id,start,stop,status"
HISTORY = table(OURS, "a,3,1", "a,7,1", "a,7,1", "a,10,0", "b,8,0")


def test_a_unit_is_one_shift_without_rests():
    data = read(HISTORY)
    assert (data.layout, data.drivers) == ("units", ("a", "b"))
    assert (spans(data), event_times(data)) == ([(0, 0, 0, 10), (1, 0, 0, 8)], [3, 7, 7])
    assert contents(data).failure_truncated.tolist() == [False, False]


def test_valve_seats(outside_data):
    counts = read(outside_data / "repairable/valve_seats.csv").counts
    assert (counts["drivers"], counts["events"], counts["exposure"]) == (41, 48, 25363)


@pytest.mark.parametrize(
    "lines",
    [
        ["x,i,c", "3,a,0", "7,a,0", "7,a,0", "10,a,1", "8,b,1"],
        ["x,i,c,n", "3,a,0,1", "7,a,0,2", "10,a,1,1", "8,b,1,1"],
        ["x,i,c,tl,tr", "3,a,0,-inf,10", "7,a,0,-inf,10", "7,a,0,-inf,10", "8,b,1,0,inf"],
        [R, "a,0,3,1", "a,3,7,1", "a,7,7,1", "a,7,10,0", "b,0,8,0"],
        [R, "a,3,7,1", "a,0,3,1", "a,0,3,1", "a,7,7,1", "a,7,10,0", "b,0,5,0", "b,5,8,0"],
        ["id,tstart,tstop,event", "a,0,3,TRUE", "a,3,7,TRUE", "a,7,7,TRUE", "a,7,10,FALSE",
         "b,0,8,FALSE"],
        ["id,time,status", "b,8,0", "a,10,0", "a,7,1", "a,3,1", "a,7,1"],
    ],
)  # fmt: skip
def test_other_conventions_give_the_same_data(lines):
    data = read(table(*lines))
    assert_same(data, read(HISTORY))
    assert not contents(data).failure_truncated.any()


@pytest.mark.parametrize(
    "lines",
    [[OURS, "a,3,1", "a,7,1", "b,8,1", "b,8,0"], [R, "a,0,3,1", "a,3,7,1", "b,0,8,1", "b,8,8,0"]],
)
def test_no_end_row_is_failure_truncated(lines):
    data = read(table(*lines))
    assert (data.counts["exposure"], event_times(data)) == (15, [3, 7, 8])
    assert contents(data).failure_truncated.tolist() == [True, False]
    assert warned(data, "no end row", "'a'", "failure-truncated")


def test_of_several_end_rows_the_latest_counts():
    data = read(table(OURS, "a,12,0", "a,5,0", "a,7,1", "a,12,0"))
    assert (spans(data), event_times(data)) == ([(0, 0, 0, 12)], [7])
    assert warned(data, "rows 1, 2, 4", "several end rows")


def test_an_event_after_the_end_is_outside():
    history = table(OURS, "a,3,1", "a,5,0", "a,7,1")
    assert "row 3: 1 of 2 events" in refusal(history)
    data = read(history, max_outside=0.5)
    assert (data.counts["exposure"], data.excluded.time.tolist()) == (5, ["7.0"])


def test_an_event_at_time_zero():
    assert event_times(read(table(OURS, "a,0,1", "a,3,1", "a,10,0"))) == [0.5, 3]


def test_late_entry_and_gaps():
    data = read(table(R, "a,2,5,1", "a,8,9,0"))
    assert spans(data) == [(0, 0, 0, 2), (0, 0, 2, 5), (0, 0, 5, 8), (0, 0, 8, 9)]
    assert (data.counts["exposure"], contents(data).has_gaps) == (4, True)
    assert read(table("x,i,c,tl", "5,a,0,2", "9,a,1,2")).counts["exposure"] == 7


def test_covariates_hold_up_to_the_time_of_their_row():
    data = read(table(f"{OURS},load", "a,3,1,1", "a,5,1,1", "a,9,0,2"))
    assert data.trips[["start_time", "end_time", "load"]].to_numpy().tolist() == [
        [0, 5, 1],
        [5, 9, 2],
    ]


def test_covariates_that_disagree_at_one_instant_are_missing():
    data = read(table(f"{OURS},cost,site", "a,3,1,10,x", "a,3,1,20,x", "a,9,0,0,x"))
    assert data.trips.cost.isna().tolist() == [True, False]
    assert data.trips.site.tolist() == ["x", "x"]


def test_events_of_other_types_still_extend_observation():
    data = read(table(f"{OURS},event_type", "a,3,1,seal", "a,8,1,motor"), event_type="seal")
    assert (data.counts["exposure"], event_times(data)) == (8, [3])
    assert contents(data).failure_truncated.tolist() == [False]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([OURS, "a,3,2"], "row 1: event is neither 0 nor 1"),
        (["x,i,c", "3,a,-1"], "Use 0 for an event"),
        (["x,i,c,n", "3,a,0,1e12"], "adds up to more than"),
        ([R, "a,0,5,1", "a,4,9,0"], "rows 1, 2: these rows overlap"),
        ([R, "a,5,3,1"], "end is before the start"),
        ([OURS, "a,0,0"], "nothing was observed"),
        ([OURS], "nothing was observed"),
        (["driver,start_time,end_time", "a,0,1"], "Trips need their file of events"),
    ],
)
def test_bad_histories(lines, words):
    assert words in refusal(table(*lines))
