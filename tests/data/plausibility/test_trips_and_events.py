"""Faults put into a clean export of trips and events, and what reading says of each."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jplp
from data_samples import read, refusal
from jplp.cli.main import main
from jplp.data.plausibility import doubted_drivers, doubts
from jplp.data.store import load_data, save_data
from made_exports import ORIGIN, fleet

TRIPS, EVENTS = fleet(rate=0.4)
DAY = (EVENTS.event_time - ORIGIN).dt.days
BUSIEST = EVENTS.driver.value_counts().index[0]
OWN = EVENTS.driver == BUSIEST


def late(amount, which=True, events=EVENTS):
    return events.assign(event_time=events.event_time + pd.Timedelta(amount) * np.array(which, int))


def said(*sources, **options):
    return " ".join(doubts(read(*sources, **options)))


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"roster": 6.0},
        {"roster": 22.0, "days": 1},
        {"strays": 0.02, "bursts": 0.5},
        {"drivers": 200, "days": 3, "rate": 0.02, "spread": 1.2},
        {"drivers": 1, "days": 200},
    ],
    ids=str,
)
def test_clean_fleets_raise_no_doubt(kind):
    assert doubts(read(*fleet(**kind))) == ()


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        ("1h", "time zone: 100% would be inside if they were 1 h earlier"),
        ("-30min", "0.5 h later"),
        ("5h45min", "5.75 h earlier"),
        ("20min", "a clock that is off: 100% would be inside if they were 20 min earlier"),
        ("-12h", "12-hour clock"),
        ("1D", "1 day earlier"),
        ("-1462D", "1904"),
        ("-3653D", "3,653 days (10.0 years) later"),
    ],
)
def test_a_shift_of_all_events_is_named_and_refused(amount, cause):
    message = refusal(TRIPS, late(amount))
    assert cause in message
    assert "--allow-implausible" in message
    assert cause in said(TRIPS, late(amount), allow_implausible=True)


def test_a_few_minutes_or_a_few_events_give_only_a_warning():
    assert "5 min earlier" in said(TRIPS, late("5min"))
    trips, events = fleet(drivers=3, days=8)
    assert "0.5 h earlier" in said(trips, late("30min", events=events))


def test_a_raised_limit_on_events_outside_lets_a_shift_through():
    assert "1 h earlier" in said(TRIPS, late("1h"), max_outside=0.9)


def test_a_doubt_stays_with_the_data_and_check_does_not_pass_it(tmp_path):
    events = late("-7168D", OWN)
    save_data(read(TRIPS, events), tmp_path / "data")
    data = load_data(tmp_path / "data")
    assert (len(doubts(data)), doubted_drivers(data)) == (1, (BUSIEST,))
    assert "No problems" not in str(jplp.check(TRIPS, events))
    assert "No problems" in str(jplp.check(TRIPS, EVENTS))


def test_the_flag_turns_a_refusal_into_a_warning(tmp_path):
    TRIPS.to_csv(tmp_path / "t.csv", index=False)
    late("30min").to_csv(tmp_path / "e.csv", index=False)
    command = ["check", str(tmp_path / "t.csv"), str(tmp_path / "e.csv")]
    assert CliRunner().invoke(main, command).exit_code == 2
    result = CliRunner().invoke(main, [*command, "--allow-implausible"])
    assert result.exit_code == 0
    assert "may be wrong: see the 1 doubt" in result.output


@pytest.mark.parametrize(("amount", "cause"), [("-7168D", "GPS"), ("2h", "2 h earlier")])
def test_one_drivers_clock(amount, cause):
    data = read(TRIPS, late(amount, OWN))
    assert doubted_drivers(data) == (BUSIEST,)
    assert cause in doubts(data)[0]


def test_a_receiver_that_rolls_over_midway():
    assert "GPS" in said(TRIPS, late("-7168D", OWN & (DAY > 12)))


@pytest.mark.parametrize("step", ["2h", "D"])
def test_rounded_times_are_not_blamed_on_the_zone(step):
    rounded = EVENTS.assign(event_time=EVENTS.event_time.dt.floor(step))
    message = refusal(TRIPS, rounded)
    assert "do not round" in message
    assert "would be inside" not in message


def test_part_of_the_fleet_in_another_zone():
    trips, events = fleet(drivers=100, days=10)
    west = events.driver.str[1:].astype(int) % 2 == 0
    data = read(trips, late("1h", west, events))
    assert "1 h earlier" in " ".join(doubts(data))
    assert doubted_drivers(data)


def test_one_file_misses_the_change_to_summer_time():
    message = refusal(TRIPS, late("1h", DAY >= 14))
    assert "from 2024-03-15 to 2024-03-2" in message
    assert "daylight saving" in message


def test_trips_are_missing_for_some_days():
    trips = TRIPS[~TRIPS.start_time.dt.day.isin([8, 9])]
    assert "from 2024-03-08 to 2024-03-09" in said(trips, EVENTS)


def test_many_events_outside_without_a_pattern():
    assert "more than a sound export loses" in said(*fleet(strays=0.2))


@pytest.mark.parametrize(
    "spell",
    [
        str.lower,
        "{}\u200b".format,
        lambda d: f"D\xa0{d[1:]}",
        lambda d: f"D-0{d[1:]}",
        "{}.0".format,
    ],
)
def test_an_id_spelled_otherwise_among_the_events(spell):
    data = read(TRIPS, EVENTS.replace({BUSIEST: spell(BUSIEST)}))
    (doubt,) = doubts(data)
    assert f"may be '{BUSIEST}'" in doubt
    assert doubted_drivers(data) == (BUSIEST,)


def test_an_id_that_resembles_none_points_to_the_driver_without_events():
    assert doubted_drivers(read(TRIPS, EVENTS.replace({BUSIEST: "Ann"}))) == (BUSIEST,)


def test_events_are_missing_for_some_days_or_for_a_driver():
    assert "lie between the events of 2024-03-08" in said(TRIPS, EVENTS[~DAY.isin([8, 9])])
    trips, events = fleet(days=60, rate=0.05, spread=0.3)
    assert "no event of 'D3'" in said(trips, events[events.driver != "D3"])
    trips, events = fleet(days=90, spread=0.3)
    data = read(trips, events[(events.driver != "D3") | (events.event_time < "2024-04-10")])
    assert "after the last event" in doubts(data)[0]
    assert doubted_drivers(data) == ("D3",)


def test_a_driver_who_has_events_but_no_time():
    empty = TRIPS[:1].assign(driver="Z", end_time=TRIPS.start_time[0])
    data = read(pd.concat([TRIPS, empty]), pd.concat([EVENTS, EVENTS[:1].assign(driver="Z")]))
    assert data.excluded.driver.tolist() == ["Z"]


def test_exports_that_were_joined_twice():
    assert "repeat the driver and time" in said(TRIPS, pd.concat([EVENTS, EVENTS[DAY > 8]]))


def test_a_count_among_the_events():
    assert f"{2 * len(EVENTS):,} in all" in said(TRIPS, EVENTS.assign(Count=2))
    assert not said(TRIPS, EVENTS.assign(Count=1, severity=2))


@pytest.mark.parametrize("clipped", [True, False])
def test_an_export_that_begins_in_the_middle_of_shifts(clipped):
    trips, events = fleet(drivers=40, days=3)
    began = ORIGIN + pd.Timedelta("11h")
    cut = trips[trips.end_time > began] if clipped else trips[trips.start_time > began]
    cut = cut.assign(start_time=cut.start_time.clip(lower=began))
    events = events[events.event_time > began]
    assert "--drop-cut-shifts" in said(cut, events)
    data = read(cut, events, drop_cut_shifts=True)
    whole = trips[np.arange(len(trips)) % 9 >= 3]
    assert data.counts["shifts"] == 80
    assert data.counts["exposure"] == pytest.approx(
        (whole.end_time - whole.start_time).dt.total_seconds().sum() / 3600
    )
    assert "its shift may have begun before the export" in set(data.excluded.reason)
    assert "middle of shifts" not in " ".join(doubts(data))


def test_events_on_a_twelve_hour_clock():
    trips, events = fleet(rate=0.4, roster=10.0)
    events = events.assign(event_time=events.event_time.dt.strftime("%Y-%m-%d %I:%M:%S"))
    assert "12-hour clock without AM or PM" in refusal(trips, events)


def test_a_filled_in_row_of_totals():
    total = ["Grand Total", TRIPS.start_time.min(), TRIPS.end_time.max()]
    trips = pd.concat([TRIPS, pd.DataFrame([total], columns=TRIPS.columns)])
    assert f"row {len(trips)}: 'Grand Total'" in refusal(trips, EVENTS)
    assert not said(*(table.replace({"D1": "Totaltrans 1"}) for table in (TRIPS, EVENTS)))


def test_ids_that_a_spreadsheet_merged_explain_the_overlap():
    merged = dict.fromkeys(["D1", "D2"], "3.56938E+14")
    message = refusal(TRIPS.replace(merged), EVENTS.replace(merged))
    assert "overlap" in message
    assert "a spreadsheet has rounded" in message
    assert "a spreadsheet has rounded" in said(TRIPS, EVENTS.replace(merged))


def test_the_driving_clock_in_the_wrong_unit_or_from_the_wrong_origin():
    data = read(TRIPS, EVENTS)
    trips, events = data.trips, data.events
    assert not said(trips, events)
    minutes = trips.assign(start_time=trips.start_time * 60, end_time=trips.end_time * 60)
    assert "same unit" in said(minutes, events)
    for origin, cause in (6, "hours of the day"), (1.7e9, "--epoch s"):
        moved = trips.assign(start_time=trips.start_time + origin, end_time=trips.end_time + origin)
        assert cause in said(moved, events.assign(event_time=events.event_time + origin))


def test_a_file_that_ends_on_a_spreadsheets_last_row(tmp_path, monkeypatch):
    monkeypatch.setattr("jplp.data.plausibility.coverage._SHEET_ROWS", [len(EVENTS) + 1])
    EVENTS.to_csv(tmp_path / "e.csv", index=False)
    assert "may have been cut off" in said(TRIPS, tmp_path / "e.csv")
    assert not said(TRIPS, EVENTS)
