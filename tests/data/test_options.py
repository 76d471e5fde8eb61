"""Reading options: one declaration serves every reader, and the data remember them."""

import inspect
import json
from datetime import timedelta

import numpy as np
import pytest

import jplp
from data_samples import CLOCKED, STAMPED, clocked_events, read, table
from jplp.data.dataset import contents
from jplp.data.store import load_data, save_data

TRIPS = table(STAMPED, "a,08:00,10:00", "a,10:25,12:00")
EVENTS = table("driver,event_time,event_type", "a,09:00,HB", "a,09:10,HW", "a,11:00,HW")


@pytest.mark.parametrize("name", ["read", "check", "from_tables", "trips"])
def test_every_keyword_is_documented(name):
    reader = getattr(jplp, name)
    keywords = inspect.signature(reader).parameters
    assert "encoding" in keywords
    assert [key for key in keywords if key not in reader.__doc__] == []


def test_a_keyword_of_another_reader_is_refused():
    with pytest.raises(TypeError, match=r"from_tables.*min_rest"):
        jplp.from_tables(TRIPS, None, EVENTS, min_rest="1h")


def test_the_options_are_stored_and_read_the_same_data_again(tmp_path):
    given = {"min_rest": timedelta(minutes=20, seconds=0.5), "max_shift": np.inf}
    data = read(TRIPS, EVENTS, event_type="hb", **given)
    save_data(data, tmp_path)
    inside = contents(load_data(tmp_path))
    assert inside.options == json.loads(json.dumps(contents(data).options, allow_nan=False))
    assert (inside.options["min_rest"], inside.options["shift_gap"]) == ("20min0.5s", "8h")
    assert (inside.other_types, inside.predates_wall) == ({"HW": 2}, False)
    assert read(TRIPS, EVENTS, **inside.options).fingerprint == data.fingerprint
    assert read(TRIPS, EVENTS, event_type="hb").fingerprint != data.fingerprint


def test_only_options_that_apply_are_recorded():
    data = read(table(CLOCKED, "a,1,0,4"), clocked_events("a,1,2"))
    assert contents(data).options["max_outside"] == 0.2
    assert not {"min_rest", "timezone"} & contents(data).options.keys()
    assert contents(jplp.simulate("plp", data, seed=1)).options == {}
