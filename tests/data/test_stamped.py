"""Trips with time stamps: how gaps become rests and shifts, and where events fall."""

from datetime import timedelta

import pytest

import jplp
from data_samples import STAMPED, event_times, read, refusal, spans, stamped_events, table, warned
from jplp.data.dataset import contents

NONE = stamped_events()
TWO_TRIPS = table(STAMPED, "a,08:00,10:00", "a,11:00,12:00")


@pytest.mark.parametrize(
    ("name", "shifts", "trips", "hours"),
    [("trips", 206, 674, 1562.509), ("intervals", 196, 613, 1431.343)],
)
def test_counts_of_the_truck_data(outside_data, name, shifts, trips, hours):
    data = read(outside_data / f"trucks/{name}.csv", outside_data / "trucks/events.csv")
    assert data.counts == {
        "drivers": 10,
        "shifts": shifts,
        "trips": trips,
        "events": 70,
        "excluded_events": 1,
        "exposure": pytest.approx(hours, abs=5e-4),
    }


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ("09:00,10:00", [(0, 0, 0, 1), (0, 0, 1, 2)]),
        ("09:15,10:15", [(0, 0, 0, 1.25), (0, 0, 1.25, 2.25)]),
        ("09:29:59,09:30", [(0, 0, 0, 5399 / 3600), (0, 0, 5399 / 3600, 1.5)]),
        ("09:30,10:30", [(0, 0, 0, 1), (0, 1, 1, 2)]),
        ("16:59:59,17:59:59", [(0, 0, 0, 1), (0, 1, 1, 2)]),
        ("17:00,18:00", [(0, 0, 0, 1), (1, 0, 0, 1)]),
    ],
)
def test_the_gap_decides(second, expected):
    assert spans(read(table(STAMPED, "a,08:00,09:00", f"a,{second}"), NONE)) == expected


@pytest.mark.parametrize("hour", ["1h", "60 min", "3600s", "0.5h 30mins", timedelta(hours=1)])
def test_thresholds_are_options(hour):
    assert read(TWO_TRIPS, NONE, min_rest=hour).counts["trips"] == 2
    assert read(TWO_TRIPS, NONE, shift_gap=hour).counts["shifts"] == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_rest": 30}, "not a duration"),
        ({"min_rest": "500ms"}, "not a duration"),
        ({"min_rest": "-5min"}, "not a duration"),
        ({"min_rest": "9h"}, "no shorter than --min-rest"),
        ({"timezone": "Chicago"}, "America/Chicago"),
        ({"date_order": "dym"}, "dmy, mdy, ymd"),
        ({"max_outside": 20}, "from 0 to 1"),
        ({"max_shift": float("nan")}, "must be positive"),
        ({"encoding": "base64"}, "Unknown --encoding"),
        ({"columns": {"truck": "driver"}}, "left of --column"),
        ({"columns": {"driver": "truck"}}, "Unknown header 'truck'"),
    ],
)
def test_bad_options_are_refused(options, words):
    assert words in refusal(TWO_TRIPS, NONE, **options)


def test_the_clock_stands_still_in_a_rest():
    data = read(TWO_TRIPS, stamped_events("a,11:30", "a,08:45"))
    assert event_times(data) == [0.75, 2.5]
    assert (data.time_unit, data.warnings) == ("hours", ())


def test_an_event_on_an_edge_belongs_to_that_row_or_the_earlier_of_two():
    trips = table(STAMPED, "a,08:00,08:50", "a,09:00,10:00", "a,11:00,12:00")
    data = read(trips, stamped_events("a,08:55", "a,09:00", "a,10:00", "a,11:00", "a,12:00"))
    assert contents(data).timeline.event_row.tolist() == [0, 0, 1, 2, 2]
    assert event_times(data) == pytest.approx([55 / 60, 1, 2, 2 + 1 / 120, 3], rel=1e-15)


@pytest.mark.parametrize(("other", "seconds"), [("09:00", 30), ("09:00:07", 0.5)])
def test_an_event_at_time_zero_moves_by_half_the_resolution(other, seconds):
    data = read(TWO_TRIPS, stamped_events("a,08:00", f"a,{other}"))
    assert event_times(data)[0] == pytest.approx(seconds / 3600)
    assert warned(data, "row 1", "time zero")


def test_events_outside_are_listed_with_reasons_and_warned_of():
    events = stamped_events("a,09:00", "a,10:30", "a,23:00", "b,09:00")
    with pytest.warns(jplp.JplpWarning, match="left out 3 of 4 events"):
        data = jplp.read(TWO_TRIPS, events, max_outside=0.75)
    assert data.excluded.drop(columns="file").to_numpy().tolist() == [
        [2, "a", "2016-03-04T10:30:00Z", "during a rest"],
        [3, "a", "2016-03-04T23:00:00Z", "outside every shift"],
        [4, "b", "2016-03-04T09:00:00Z", "its driver has no trips"],
    ]


def test_a_fifth_may_be_outside_but_no_more():
    inside = ["a,08:10", "a,08:20", "a,08:30", "a,08:40"]
    assert read(TWO_TRIPS, stamped_events(*inside, "a,23:00")).counts["excluded_events"] == 1
    assert "1 of 4 events" in refusal(TWO_TRIPS, stamped_events(*inside[1:], "a,23:00"))


def test_too_many_outside_names_the_zone():
    events = stamped_events(*(f"a,2016-03-04T{t}Z" for t in ("14:05", "15:55", "17:05", "17:55")))
    assert "time zone: 100% would be inside if they were 6 h earlier" in refusal(TWO_TRIPS, events)
    assert read(TWO_TRIPS, events, timezone="America/Chicago").counts["events"] == 4


def test_too_many_outside_names_the_ids():
    message = refusal(table(STAMPED, "007,08:00,10:00"), stamped_events("7,09:00"))
    assert "the ids: '7' cannot be found" in message


def test_drivers_and_shifts_without_events_keep_their_exposure():
    trips = table(STAMPED, "a,01:00,02:00", "a,12:00,14:00", "b,08:00,12:00")
    counts = read(trips, stamped_events("a,01:30")).counts
    assert (counts["drivers"], counts["shifts"], counts["exposure"]) == (2, 3, 7)


def test_no_events_at_all():
    data = read(TWO_TRIPS, NONE)
    assert (data.counts["events"], data.counts["exposure"]) == (0, 3)
    assert warned(data, "no events")


def test_unsorted_repeated_and_empty_rows():
    trips = table(STAMPED, "a,11:00,12:00", "a,08:00,10:00", "a,11:00,12:00", "a,10:30,10:30")
    data = read(trips, NONE)
    assert spans(data) == spans(read(TWO_TRIPS, NONE))
    assert warned(data, "row 3", "repeat")
    assert warned(data, "row 4", "zero length")


def test_an_overlap_of_a_second_is_rounding():
    data = read(table(STAMPED, "a,08:00,09:00:01", "a,09:00,10:00"), NONE)
    assert spans(data) == [(0, 0, 0, 1), (0, 0, 1, 2)]
    assert warned(data, "row 2", "rounding")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,09:59:58,11:00,1", "rows 1, 2: these rows overlap"),
        ("a,08:30,09:00,1", "rows 1, 2: these rows overlap"),
        ("a,08:00,10:00,2", "rows 1, 2: these rows overlap"),
        ("a,12:00,11:00,1", "row 2: the end is before the start"),
        ("a,,11:00,1", "row 2: start_time is missing"),
        ("a,11:00,soon,1", "row 2: end_time is not a date and time ('soon')"),
        ("a,11:00,9999-12-31 00:00,1", "row 2: end_time is not between the years"),
        (",11:00,12:00,1", "row 2: driver is empty"),
    ],
)
def test_bad_rows_are_named(row, words):
    assert words in refusal(table(f"{STAMPED},x", "a,08:00,10:00,1", row), NONE)


def test_swapped_files_are_recognised():
    assert "Give the trips first" in refusal(NONE, TWO_TRIPS)


def test_long_shifts_are_reported_and_can_be_left_out():
    trips = table(STAMPED, "a,01:00,10:00", "a,11:00,20:00", "b,08:00,10:00")
    events = stamped_events("a,02:00", "b,09:00")
    assert warned(read(trips, events), "row 2", "more than 16 hours", "--max-shift")
    for limit in ("14h", 14):
        data = read(trips, events, max_shift=limit)
        assert (data.drivers, data.counts["exposure"], event_times(data)) == (("b",), 2, [1])
        assert data.excluded.reason.tolist() == ["its shift is longer than --max-shift"]
    assert "No row" in refusal(trips, events, max_shift="1h")


def test_event_types_can_be_chosen():
    events = table("driver,event_time,event_type", "a,08:30,HB", "a,09:00,hb", "a,23:00,HW")
    data = read(TWO_TRIPS, events, event_type="HB")
    assert event_times(data) == [0.5, 1]
    assert warned(data, "type HB", "2 of 3")
    assert "Choose from: HB, HW" in refusal(TWO_TRIPS, events, event_type=["HB", "RS"])
    assert "missing column event_type" in refusal(TWO_TRIPS, NONE, event_type="HB")


def test_a_shift_column_does_not_decide_shifts():
    data = read(TWO_TRIPS.assign(shift=["day", "night"]), NONE)
    assert (data.counts["shifts"], data.covariates) == (1, ("shift_column",))
    assert warned(data, "gaps decide")
