"""Rows, columns and times that mean something else than they are read as."""

import numpy as np
import pandas as pd
import pytest

import jplp
from data_samples import read, refusal
from jplp.data.plausibility import doubted_drivers, doubts
from made_exports import ORIGIN, fleet, histories

TRIPS, EVENTS = fleet(days=10)
STEADY = histories(units=12, beta=1).drop(columns="load")
NUMBER = STEADY.unit.str[1:].astype(int)
SECOND = np.arange(len(EVENTS)) % 6 == 0
BREAKS = TRIPS.assign(start_time=TRIPS.end_time, end_time=TRIPS.start_time.shift(-1))
BREAKS = BREAKS[np.arange(len(TRIPS)) % 3 < 2]


def said(*sources, **options):
    return " ".join(doubts(read(*sources, **options)))


def test_one_type_of_event_on_another_clock_is_named():
    typed = EVENTS.assign(event_type=np.where(SECOND, "HW", "HB"))
    assert not said(TRIPS, typed)
    typed.loc[SECOND, "event_time"] += pd.Timedelta("1h")
    found = said(TRIPS, typed)
    assert "of type 'HW'" in found
    assert "1 h earlier" in found


@pytest.mark.parametrize(
    ("events", "sign"),
    [
        (EVENTS.assign(event_time=EVENTS.event_time.dt.floor("15min")), "multiple of 15 minutes"),
        (TRIPS[::2].rename(columns={"end_time": "event_time"}), "starts or ends"),
        (pd.concat([EVENTS, EVENTS[-20:]]), "20 of"),
        (EVENTS[EVENTS.driver.str[1:].astype(int) < 15], "no event of 'D15', 'D16'"),
    ],
    ids=["rounded", "copied", "joined", "cut at a limit of rows"],
)
def test_events_that_were_changed_on_their_way_out(events, sign):
    assert sign in said(TRIPS, events)


def test_a_duty_log_is_not_all_driving():
    driving = TRIPS.assign(status="Driving")
    assert not said(driving, EVENTS)
    assert "'Off Duty' count as driving" in said(
        pd.concat([driving, BREAKS.assign(status="Off Duty")]), EVENTS
    )


def test_one_wrong_date_that_makes_most_of_the_exposure():
    trips = TRIPS.copy()
    trips.loc[0, "start_time"] = pd.Timestamp("1970-01-01")
    assert "'D0' from 1970-01-01" in said(trips, EVENTS)
    assert "over 24 hours" not in said(trips, EVENTS, max_shift="16h")


@pytest.mark.parametrize("name", ["Unknown", "(blank)", "No Driver", "NULL", "-"])
def test_a_word_for_no_id(name):
    data = read(*(table.replace({"driver": {"D3": name}}) for table in (TRIPS, EVENTS)))
    assert doubted_drivers(data) == (name,)


def _log(installed):
    dates = ORIGIN + pd.to_timedelta(STEADY.time.round(), "D")
    return STEADY.assign(time=dates, installed=ORIGIN - pd.to_timedelta(installed, "D"))


@pytest.mark.parametrize(
    ("history", "sign"),
    [
        (STEADY.assign(time=STEADY.time + 2000), "too suddenly"),
        (STEADY.assign(time=STEADY.time + 5000 + 3000 * NUMBER), "just before its end"),
        (_log(1000 + 200 * NUMBER), "suddenly on one date"),
        (STEADY.assign(time=STEADY.time.mask((NUMBER < 2) & (STEADY.event == 0), 9999)), "9999"),
        (pd.concat([STEADY, STEADY[STEADY.event == 1][:6]]), "were joined"),
        (STEADY.assign(uom=np.where(NUMBER < 4, "hours", "days")), "'hours', 'days'"),
        (STEADY.join(STEADY.add_suffix(".1")), "second table"),
        (STEADY.assign(odometer_start=1.0), "observation began"),
        (STEADY.assign(total_events=2), "count of events"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_histories_that_mean_something_else(history, sign):
    assert sign in said(history)


@pytest.mark.parametrize("beta", [1, 3, 6])
def test_true_wear_is_no_late_start(beta):
    for seed in range(10):
        worn = histories(seed, units=20, beta=beta, events=10).drop(columns="load")
        born = ORIGIN + pd.to_timedelta(100 * worn.unit.str[1:].astype(int), "D")
        assert not said(worn)
        assert not said(worn.assign(installed=born, time=born + pd.to_timedelta(worn.time, "D")))


def test_a_header_and_an_option_must_agree_on_the_unit():
    table, columns = STEADY.rename(columns={"time": "Age (days)"}), {"time": "Age (days)"}
    assert "is not in --time-unit hours" in refusal(table, columns=columns, time_unit="hours")


def test_a_code_for_missing_and_an_unused_zone_are_named():
    speed = np.linspace(40, 70, len(TRIPS))
    assert not read(TRIPS.assign(speed=speed, wide=np.arange(len(TRIPS))), EVENTS).warnings
    speed[4] = -999
    found = " ".join(read(TRIPS.assign(speed=speed, tz="Europe/Oslo"), EVENTS).warnings)
    assert "row 5: speed is -999" in found
    assert "--column local_zone=tz" in found


@pytest.mark.parametrize(
    ("form", "sign"),
    [("USD {}", 1), ("R$ {}", 1), ("(${})", -1), ("{}mpg", 1), ("{} L/100km", 1), ("{} m3", 1)],
)
def test_more_numbers_with_a_unit(form, sign):
    data = read(STEADY.assign(x=[form.format(n + 0.5) for n in NUMBER]))
    assert list(data.trips.x) == [sign * (n + 0.5) for n in range(12)]


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y-%m-%dT%H:%M:%S+00:00[Europe/London]",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)",
        "%b %d %Y %I:%M:%S:000%p",
        "%H:%M:%S %Y-%m-%d",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y/%m/%d - %H:%M:%S",
    ],
)
def test_more_spellings_of_a_stamp(form):
    spelled = EVENTS.assign(event_time=[time.strftime(form) for time in EVENTS.event_time])
    assert read(TRIPS, spelled).fingerprint == read(TRIPS, EVENTS).fingerprint


@pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
def test_a_roster_of_one_week_takes_the_order_of_its_dates():
    fit = jplp.fit(jplp.Model("plp", pooled=True), read(TRIPS, EVENTS), method="mle")
    roster = pd.DataFrame(
        {"driver": ["D1"], "start_time": "01/04/2024 06:00", "end_time": "01/04/2024 09:00"}
    )
    with pytest.raises(jplp.InputError, match="--date-order dmy"):
        jplp.predict(fit, roster)
    assert list(jplp.predict(fit, roster, date_order="dmy").schedule) == ["D1 2024-04-01 06:00"]
