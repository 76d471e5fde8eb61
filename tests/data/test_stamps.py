"""Spellings of dates, time zones and clock changes."""

from datetime import UTC, datetime

import pandas as pd
import pytest

from data_samples import STAMPED, event_times, read, refusal, stamped_events, table, warned

DAY = table(STAMPED, "a,2016-03-24T00:00Z,2016-03-24T15:00Z")
NONE = stamped_events()


def events(*times):
    return pd.DataFrame({"driver": "a", "event_time": pd.Series(times, dtype=object)})


@pytest.mark.parametrize(
    "spelling",
    [
        "2016-03-24 14:30", "2016-03-24T14:30:00.000Z", "2016-03-24 14:30:00.0000000",
        "2016/3/24 14:30", "20160324T143000Z", "20160324 1430", '""2016-03-24 14:30:00""',
        "24/03/2016 14:30", "3/24/2016 2:30 PM", "3/24/16 2:30:00\u202fpm",
        "24.03.2016, 14:30:00,0",
        "24 March 2016 14:30", "24-MAR-16 14:30", "Mar 24, 2016 at 2:30 p.m.",
        "March 24th, 2016 14:30", "Thu, 24 Mar 2016 14:30:00 GMT", "24/Mar/2016:09:30:00 -0500",
        "2016-03-24 20:00+05:30", "2016-03-24 15:30:00 UTC+1", "2016-03-24 14:30:00 UTC",
        datetime(2016, 3, 24, 14, 30), pd.Timestamp("2016-03-24 15:30", tz="Europe/Paris"),
    ],
)  # fmt: skip
def test_spellings_of_one_instant(spelling):
    assert event_times(read(DAY, events(spelling))) == [14.5]


def test_twelve_o_clock_and_fractions():
    data = read(DAY, events("3/24/2016 12:30 AM", "24 Mar 2016 01:00:00.36", "3/24/2016 12:30 PM"))
    assert event_times(data) == [0.5, 1.0001, 12.5]


@pytest.mark.parametrize(
    "spelling",
    ["2016-02-30 10:00", "2016-03-24 25:00", "24/03/2016 10:61", "3/24/2016 13:00 AM",
     "2016-03-24 10:00 CST", "14:30", "24 Foo 2016 10:00"],
)  # fmt: skip
def test_impossible_stamps_are_refused(spelling):
    assert f"row 1: event_time is not a date and time ('{spelling}')" in refusal(
        DAY, events(spelling)
    )


@pytest.mark.parametrize(
    ("epoch", "number"),
    [("s", 1458829800), ("ms", "1458829800000"), ("excel", 42453 + 14.5 / 24)],
)
def test_numbers_are_stamps_only_on_request(epoch, number):
    assert "--epoch" in refusal(DAY, events(number))
    assert event_times(read(DAY, events(number), epoch=epoch)) == [14.5]


def test_an_open_order_of_day_and_month_is_refused_until_it_is_given():
    trips = table(STAMPED, "a,03/04/2016 23:00,04/04/2016 01:00")
    message = refusal(trips, NONE)
    assert "row 1: start_time is ambiguous" in message
    assert "--date-order dmy or --date-order mdy" in message
    assert read(trips, NONE, date_order="dmy").counts["exposure"] == 2
    assert read(trips, NONE, date_order="mdy").counts["exposure"] == 30 * 24 + 2


def test_a_two_digit_year_can_be_ambiguous_too():
    assert "dmy or --date-order ymd" in refusal(DAY, events("16/03/24 14:30"))
    assert event_times(read(DAY, events("16/03/24 14:30"), date_order="ymd")) == [14.5]


def test_one_telling_date_settles_the_order_for_all():
    trips = table(
        STAMPED, "a,03/04/2016 23:00,04/04/2016 01:00", "a,13/04/2016 8:00,13/04/2016 9:00"
    )
    data = read(trips, events("03/04/2016 23:30"))
    assert (data.counts["exposure"], event_times(data)) == (3, [0.5])
    assert warned(data, "read as dmy")


def test_two_orders_in_one_column_are_refused():
    mixed = events("24/03/2016 10:00", "24/03/2016 11:00", "03/24/2016 12:00")
    assert "row 3: event_time is not a date" in refusal(DAY, mixed)


@pytest.mark.parametrize(("day", "hours"), [("2016-03-13", 3), ("2016-11-06", 5)])
def test_durations_across_clock_changes(day, hours):
    trips = table(STAMPED, f"a,{day} 00:30,{day} 04:30")
    data = read(trips, events(f"{day} 04:00"), timezone="America/Chicago")
    assert (data.counts["exposure"], event_times(data)) == (hours, [hours - 0.5])
    assert read(trips, NONE, timezone="-06:00").counts["exposure"] == 4


@pytest.mark.parametrize(
    ("zone", "day"), [("America/Chicago", "2016-11-06"), ("Europe/Dublin", "2016-10-30")]
)
def test_the_repeated_hour_is_refused_until_it_is_settled(zone, day):
    inputs = table(STAMPED, f"a,{day} 00:00,{day} 04:00"), events(f"{day} 01:30")
    assert "--repeated-hour first" in refusal(*inputs, timezone=zone)
    assert event_times(read(*inputs, timezone=zone, repeated_hour="first")) == [1.5]
    assert event_times(read(*inputs, timezone=zone, repeated_hour="second")) == [2.5]


def test_the_skipped_hour_is_refused():
    assert "never happened" in refusal(DAY, events("2016-03-13 02:30"), timezone="America/Chicago")


@pytest.mark.parametrize(
    "mixed",
    [
        ("2016-03-24 10:00", "2016-03-24 10:00Z"),
        (datetime(2016, 3, 24, 10), datetime(2016, 3, 24, 10, tzinfo=UTC)),
    ],
)
def test_stamps_with_and_without_offsets_give_a_notice(mixed):
    data = read(DAY, events(*mixed), timezone="Europe/Paris")
    assert event_times(data) == [9, 10]
    assert warned(data, "with an offset", "Europe/Paris")


def test_a_zone_that_changes_nothing_gives_a_notice():
    assert warned(read(DAY, events("2016-03-24 10:00Z"), timezone="Asia/Tokyo"), "no effect")
