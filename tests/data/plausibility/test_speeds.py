"""Faults put into clean pings, and what `jplp.trips` says of each."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.errors import Kind, of_kind
from made_exports import fleet, pings

PINGS = pings(fleet(drivers=4, days=6)[0])
PARKED = PINGS.speed == 0


def made(source, **options):
    """The trips, and the doubts."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trips = jplp.trips(source, **options)
    return trips, " ".join(of_kind((each.message.args[0] for each in caught), Kind.DOUBT))


CLEAN = made(PINGS)[0]


@pytest.mark.parametrize(
    "speed",
    [PINGS.speed, PINGS.speed / 3.6, PINGS.speed.clip(upper=25), 50.0 * ~PARKED],
    ids=["plain", "metres a second", "governed", "constant"],
)
@pytest.mark.parametrize("silent_when_parked", [False, True])
def test_clean_pings_raise_no_doubt(speed, silent_when_parked):
    trips, said = made(PINGS.assign(speed=speed)[~(PARKED & silent_when_parked)])
    assert (len(trips), said) == (4 * 6 * 3, "")


@pytest.mark.parametrize("drift", [0.3, 2])
def test_parked_vehicles_that_drift(drift):
    source = PINGS.assign(speed=PINGS.speed.mask(PARKED, drift))
    with pytest.raises(jplp.InputError, match=f"--min-speed {drift} there would be 72 trips"):
        made(source)
    assert "small speeds" in made(source, allow_implausible=True)[1]
    trips, said = made(source, min_speed=drift)
    pd.testing.assert_frame_equal(trips, CLEAN)
    assert not said


@pytest.mark.parametrize("whose", [["D0", "D1", "D2", "D3"], ["D2"]])
def test_parked_vehicles_that_repeat_their_last_speed(whose):
    source = PINGS.assign(speed=PINGS.speed.mask(PARKED & PINGS.driver.isin(whose)).ffill())
    assert "--drop-stale-speeds" in made(source)[1]
    trips, said = made(source, drop_stale_speeds=True)
    assert (len(trips), said) == (len(CLEAN), "")
    assert trips.start_time.equals(CLEAN.start_time)


def test_stale_speeds_of_vehicles_that_sometimes_report_a_stop():
    speed = PINGS.speed.mask(PARKED & (PINGS.ping_time.dt.day > 1)).ffill()
    assert "--drop-stale-speeds" in made(PINGS.assign(speed=speed))[1]


def test_the_ids_and_the_length_of_a_file_of_pings(tmp_path, monkeypatch):
    monkeypatch.setattr("jplp.data.plausibility.coverage._SHEET_ROWS", [len(PINGS) + 1])
    PINGS.replace({"D1": "3.56938E+14", "D2": "d0"}).to_csv(tmp_path / "p.csv", index=False)
    said = made(tmp_path / "p.csv")[1]
    assert all(words in said for words in ("rounded", "different ids", "cut off"))


def test_pings_that_never_stop():
    time = pd.date_range("2024-03-01", periods=600, freq="5min")
    source = pd.DataFrame({"driver": "A", "ping_time": time, "speed": 40 + np.arange(600) % 7})
    assert "without a stop" in made(source)[1]


def test_a_twelve_hour_clock():
    def written(form):
        return PINGS.assign(ping_time=PINGS.ping_time.dt.strftime(form))

    with pytest.raises(jplp.InputError, match="12-hour clock"):
        made(written("%Y-%m-%d %I:%M:%S"))
    pd.testing.assert_frame_equal(made(written("%Y-%m-%d %I:%M:%S %p"))[0], CLEAN)
