"""Every problem at once."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jplp
from data_samples import CLOCKED, STAMPED, clocked_events, refusal, stamped_events, table
from jplp.data.dataset import contents


def test_all_problems_are_listed_and_the_first_is_what_read_raises():
    rows = ["a,08:00,10:00,1,", "a,09:00,11:00,1,2", "a,13:00,12:00,1,2", "b,never,10:00,1,2"]
    inputs = table(f"{STAMPED},x,y", *rows), stamped_events("a,", "c,09:00")
    found = jplp.check(*inputs, covariates=["x", "y", "z"])
    expected = [
        "row 4: start_time is not a date",
        "row 1: event_time is missing",
        "row 3: the end is before the start",
        "rows 1, 2: these rows overlap",
        "likely cause is the ids",
        "x is constant",
        "row 1: the covariate y is missing",
        "Unknown covariate 'z'",
    ]
    for problem, words in zip(found.problems, expected, strict=True):
        assert words in problem
    assert found.data is None
    assert found.problems[0] == refusal(*inputs)


def test_problems_of_both_files_are_listed(tmp_path):
    assert len(jplp.check(tmp_path / "a.csv", tmp_path / "b.csv").problems) == 2
    assert len(jplp.check(table("driver", "a"), table("driver", "a")).problems) == 2


def test_a_broken_events_file_does_not_hide_the_problems_of_the_trips():
    found = jplp.check(table(CLOCKED, "a,1,0,4", "a,1,3,9"), table("who,when", "a,1"))
    assert ["missing columns" in found.problems[0], "overlap" in found.problems[1]] == [True, True]
    assert found.warnings == ()


def test_sound_input_is_described():
    trips = table(f"{CLOCKED},x,road", "a,1,0,4,1,urban", "a,1,4,9,,rural", "b,1,0,5,3,urban")
    found = jplp.check(trips, clocked_events("a,1,2"), formula="road")
    assert found.data.counts["exposure"] == 14
    for line in (
        "2 drivers, 2 shifts, 3 trips, 1 event, exposure 14",
        "Drivers without events: 1",
        "Column x: 1 to 3, median 1; 1 missing",
        "Column road: text, 'rural', 'urban'",
        "Coefficients: road[T.urban]",
        "No problems.",
    ):
        assert line in str(found).splitlines()


SOUND = {
    "stamps": [
        table(f"{STAMPED},x", "a,08:00,10:00,1", "a,11:00,12:00,2", "b,08:00,09:00,3"),
        stamped_events("a,09:00", "b,08:30"),
    ],
    "clock": [
        table(f"{CLOCKED},trip,observed,x", "a,1,0,2,1,1,1", "a,1,2,5,2,1,2", "b,1,0,3,1,1,3"),
        clocked_events("a,1,1", "b,1,3"),
    ],
    "ours": [table("unit,time,event,x", "a,1,1,1", "a,5,0,2", "b,3,0,3")],
    "surpyval": [table("x,i,c,n,tl,tr", "1,a,0,2,0,5", "5,a,1,1,0,5", "3,b,1,1,1,")],
    "r": [table("id,start,stop,status,x", "a,0,1,1,1", "a,1,5,0,2", "b,0,3,0,3")],
}
CELLS = ["", "0", "1", "5", "-1", "inf", "1e300", "1,5", "a", "2016-03-04 09:00", "3/4/2016 9:00"]
EDITS = st.tuples(*[st.integers(0, 41)] * 3, st.sampled_from(CELLS))


@pytest.mark.parametrize("layout", SOUND)
@settings(max_examples=25)
@given(edits=st.lists(EDITS, min_size=1, max_size=5))
def test_damaged_cells_give_problems_or_sound_data_and_never_a_crash(layout, edits):
    tables = [frame.copy() for frame in SOUND[layout]]
    for which, row, column, cell in edits:
        frame = tables[which % len(tables)]
        frame.iloc[row % len(frame), column % frame.shape[1]] = cell
    found = jplp.check(*tables)
    if found.problems:
        assert found.problems[0] == refusal(*tables)
    else:
        timeline = contents(found.data).timeline
        assert (timeline.end > timeline.start).all()
        assert (timeline.event_time > timeline.start[timeline.event_row]).all()
        assert (timeline.event_time <= timeline.end[timeline.event_row]).all()
