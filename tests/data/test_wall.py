"""The wall clock: local time, clock changes, and the lengths of rests and of time off."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import jplp
from data_samples import (
    CLOCKED,
    STAMPED,
    assert_same,
    clocked_events,
    quietly,
    read,
    refusal,
    stamped_events,
    table,
    warned,
)
from jplp.cli.main import main
from jplp.data.dataset import contents
from jplp.data.store import load_data, save_data
from jplp.data.writing import stamped_tables

NAN, INF = np.nan, np.inf
NONE, NO_EVENTS = stamped_events(), clocked_events()
# Chicago's clocks went from 02:00 to 03:00 on 2016-03-13.
NIGHT = [("2016-03-12 20:00", "2016-03-12 23:00"), ("2016-03-13 00:30", "2016-03-13 04:00")]
NIGHT += [("2016-03-13 04:10", "2016-03-13 05:00"), ("2016-03-13 18:00", "2016-03-13 19:00")]


def wall(data):
    return contents(data).wall


def hour_of_day(data):
    return (wall(data).began + wall(data).offset) % 24


def night(spell):
    trips = pd.DataFrame(NIGHT, columns=["start_time", "end_time"])
    local = trips.apply(lambda column: pd.to_datetime(column).dt.tz_localize("America/Chicago"))
    return local.apply(spell).assign(driver="a")


def in_utc(column):
    return column.dt.tz_convert("UTC").astype(str)


@pytest.mark.parametrize(
    ("trips", "options"),
    [
        (night(lambda c: c), {}),
        (night(lambda c: c.astype(str)), {}),
        (night(lambda c: c.dt.strftime("%d %b %Y %H:%M %z")), {}),
        (night(lambda c: c.dt.tz_localize(None)), {"timezone": "America/Chicago"}),
        (night(lambda c: c.map(pd.Timestamp.timestamp)), {"epoch": "s", "timezone": "US/Central"}),
        (night(in_utc), {"local_zone": "America/Chicago"}),
        (night(in_utc).assign(tz="America/Chicago"), {"columns": {"local_zone": "tz"}}),
    ],
)
def test_local_time_across_a_clock_change(trips, options, tmp_path):
    save_data(read(trips, NONE, **options), tmp_path)
    data = load_data(tmp_path)
    assert_allclose(hour_of_day(data), [20, 0.5, 4 + 1 / 6, 18])
    assert_allclose(wall(data).pause, [NAN, 1.5, 0, 13])
    assert_allclose(wall(data).change_at, [INF, 1.5, INF, INF])
    assert wall(data).change.tolist() == [0, 1, 0, 0]
    assert len(data.warnings) == 1  # that there are no events


@pytest.mark.parametrize(
    "zone", ["America/Denver", "Europe/London", "Europe/Athens", "Australia/Sydney"]
)
def test_offsets_alone_place_the_change_as_the_zone_does(zone):
    starts = pd.Series(pd.date_range("2023-01-01", "2024-01-01", freq="24h", tz=zone))
    starts -= pd.Timedelta("3h")
    trips = pd.DataFrame({"start_time": starts, "end_time": starts + pd.Timedelta("9h")})
    named, spelled = (wall(read(t.assign(driver="a"), NONE)) for t in (trips, trips.astype(str)))
    assert np.isfinite(named.change_at).sum() == 2
    assert_allclose(spelled.change_at, named.change_at)


def test_utc_is_taken_at_face_value_and_doubts_are_named():
    data = read(night(in_utc), NONE, timezone="America/Chicago")
    assert not wall(data).offset.any()
    assert warned(data, "--local-zone")
    assert warned(read(table(STAMPED, "a,08:00,09:00"), NONE, local_zone="+02:00"), "taken as UTC")
    assert warned(read(night(in_utc).assign(local_zone="city"), NONE), "not a time zone")
    some = night(in_utc).assign(local_zone=["+01:00", "", "+01:00", "+01:00"])
    assert warned(read(some, NONE), "row 2: local_zone is empty")
    assert "--local-zone" in refusal(night(in_utc), NONE, local_zone="Chicago")


def test_time_off_runs_from_a_shift_that_was_left_out():
    trips = table(STAMPED, "a,00:00,01:00", "a,09:00,14:00", "a,22:30,23:00")
    assert_allclose(wall(read(trips, NONE, max_shift="4h")).pause, [NAN, 8.5])


ROWS = table(CLOCKED, "a,1,0,120", "a,1,120,180", "a,2,0,60")
STARTS = ["2016-03-04 06:00", "2016-03-04 08:45", "2016-03-04 21:45"]


@pytest.mark.parametrize(
    "columns",
    [
        {"began": STARTS},
        {"began": [STARTS[0], "", STARTS[2]], "rest_length": ["", "45", ""]},
        {"began": [STARTS[0], STARTS[0], STARTS[2]], "rest_length": ["", "0:45:00", ""]},
        {"began": ["", *STARTS[1:]], "rest_length": ["45min", "", ""]},
        {"began": STARTS, "rest_length": pd.to_timedelta([0, 45, 0], "min")},
    ],
)
def test_the_driving_clock_takes_the_wall_clock_in_columns(columns):
    data = read(ROWS.assign(**columns), NO_EVENTS, time_unit="min")
    assert_allclose(hour_of_day(data), [6, 8.75, 21.75])
    assert_allclose(wall(data).pause, [NAN, 0.75, 12])
    assert (data.time_unit, wall(data).hours, data.covariates) == ("minutes", 1 / 60, (*columns,))


def test_lengths_with_a_unit_are_covariates_in_the_unit_of_the_clock():
    data = read(table(f"{CLOCKED},rest_length", "a,1,0,2,", "a,1,2,3,45 min"), NO_EVENTS)
    assert data.trips.rest_length[1] == wall(read(data.trips, data.events)).pause[1] == 0.75


def test_three_tables_take_it_too():
    shifts = table("driver,shift,end_time,began,off_duty", "a,1,3,06:00,11h")
    rests = table("driver,shift,rest_time,rest_length", "a,1,2,0.5", "a,1,1,0.25")
    data = quietly(jplp.from_tables, shifts, rests, NO_EVENTS)
    assert_allclose(hour_of_day(data), [6, 7.25, 8.75])
    assert_allclose(wall(data).pause, [11, 0.25, 0.5])
    assert warned(data, "taken to be in hours")


def test_gaps_and_shifts_out_of_order_have_their_times():
    trips = table(f"{CLOCKED},began", "a,1,1,2,15:00", "a,1,3,4,17:30", "a,2,0,1,01:00")
    data = read(trips, NO_EVENTS, time_unit="hours")
    assert_allclose(hour_of_day(data), [14, 15, 16, 17.5, 1])
    assert_allclose(wall(data).pause, [12, 0, 0, 0.5, NAN])


def test_what_is_not_given_is_unknown():
    data = read(ROWS.assign(rest_length=[0, 30, 0]), NO_EVENTS, time_unit="minutes")
    assert_allclose(wall(data).pause, [NAN, 0.5, NAN])
    assert np.isnan([wall(data).began, wall(data).offset]).all()
    assert wall(read(ROWS, NO_EVENTS)) is wall(read(ROWS, NO_EVENTS, time_unit="km")) is None
    assert read(ROWS, NO_EVENTS, time_unit="minutes", max_shift="2h").counts["shifts"] == 1
    assert "plain number" in refusal(ROWS, NO_EVENTS, time_unit="km", max_shift="2h")
    assert "in hours" in refusal(night(in_utc), NONE, time_unit="km")


@pytest.mark.parametrize(
    "column", [{"began": ["early", "late", "late"]}, {"began": STARTS}, {"rest_length": "long"}]
)
def test_a_column_that_does_not_fit_is_only_a_covariate(column):
    (name,) = column
    data = read(ROWS.assign(**column), NO_EVENTS)
    assert (wall(data), data.covariates) == (None, (name,))
    assert warned(data, name, "no more than a covariate")
    assert name in refusal(ROWS.assign(**column), NO_EVENTS, columns={name: name})


def test_stamped_tables_read_back_as_the_same_data():
    events = stamped_events("a,2016-03-13 01:59-06:00", "a,2016-03-13 03:01-05:00")
    data = read(night(lambda c: c).assign(load=[1, 2, 3, 4]), events)
    tables = stamped_tables(data)
    assert tables[1].event_time.tolist() == [
        "2016-03-13T01:59:00-06:00",
        "2016-03-13T03:01:00-05:00",
    ]
    again = read(*tables)
    assert_same(again, data)
    for name, part in vars(wall(data)).items():
        np.testing.assert_array_equal(getattr(wall(again), name), part)
    with pytest.raises(jplp.InputError, match="when every trip began"):
        stamped_tables(read(ROWS, NO_EVENTS))


def test_rests_of_exactly_min_rest_survive_the_rounding_of_stamps():
    ends = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.3, 50))
    trips = pd.DataFrame(
        {"driver": "a", "shift": 1, "start_time": [0, *ends[:-1]], "end_time": ends}
    )
    data = read(trips.assign(began=STARTS[0], rest_length=0.5), NO_EVENTS)
    assert read(*stamped_tables(data)).counts == pytest.approx(data.counts)
    with pytest.warns(jplp.JplpWarning, match="other rests or shifts"):
        stamped_tables(read(trips.assign(began=STARTS[0], rest_length=0.4), NO_EVENTS))


def test_trips_from_pings_keep_local_time(tmp_path):
    times = pd.date_range("2016-03-13 01:00", periods=13, freq="10min", tz="America/Chicago")
    pings, out = tmp_path / "pings.csv", tmp_path / "trips.csv"
    pd.DataFrame({"driver": "a", "ping_time": times, "speed": 50}).to_csv(pings, index=False)
    assert CliRunner().invoke(main, ["trips", str(pings), "--out", str(out)]).exit_code == 0
    for trips in (out, jplp.trips(pings), jplp.trips(pings, local_zone="America/Chicago")):
        data = read(trips, NONE)
        assert_allclose([hour_of_day(data), wall(data).change_at, wall(data).change], 1)
