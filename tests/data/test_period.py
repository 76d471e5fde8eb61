import warnings

import pandas as pd
import pytest

import jplp

DAYS = pd.date_range("2024-03-01 06:00", periods=40, freq="D")
TRIPS = pd.DataFrame({"driver": "A", "start_time": DAYS, "end_time": DAYS + pd.Timedelta("8h")})


def read(days):
    return jplp.read(TRIPS, pd.DataFrame({"driver": "A", "event_time": days + pd.Timedelta("2h")}))


@pytest.mark.parametrize(
    ("days", "said"),
    [(DAYS[:20], "166 hours of driving lie after the last"), (DAYS[20:], "162 hours.*before")],
)
def test_events_of_a_shorter_period_than_the_trips_are_noticed(days, said):
    with pytest.warns(jplp.JplpWarning, match=said):
        read(days)


def test_a_quiet_spell_that_chance_explains_is_not():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(DAYS[5:30:4]).counts["events"] == 7
