"""Small inputs for the tests of reading, written as the text of their files."""

import io
import warnings

import pandas as pd
import pytest

import jplp
from jplp.data.dataset import contents

STAMPED = "driver,start_time,end_time"
CLOCKED = "driver,shift,start_time,end_time"


def table(*lines):
    """A DataFrame of text cells. "08:00" alone in a cell is that time on 2016-03-04."""
    frame = pd.read_csv(io.StringIO("\n".join(lines)), dtype=str, keep_default_na=False)
    return frame.replace(r"^(\d\d:\d\d(:\d\d)?)$", r"2016-03-04 \1", regex=True)


def stamped_events(*lines):
    return table("driver,event_time", *lines)


def clocked_events(*lines):
    return table("driver,shift,event_time", *lines)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jplp.JplpWarning)
        return function(*arguments, **options)


def read(*sources, **options):
    return quietly(jplp.read, *sources, **options)


def refusal(*sources, **options):
    with pytest.raises(jplp.InputError) as caught:
        read(*sources, **options)
    return str(caught.value)


def warned(data, *words):
    """Whether one of the data's warnings has all the words."""
    return any(all(word in warning for word in words) for warning in data.warnings)


def spans(data):
    """Each row of the timeline as (shift, trip, start, end)."""
    timeline = contents(data).timeline
    columns = (timeline.shift, timeline.trip, timeline.start, timeline.end)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def event_times(data):
    return data.events.event_time.tolist()


def assert_same(data, other):
    assert data.fingerprint == other.fingerprint
    assert spans(data) == spans(other)
    pd.testing.assert_frame_equal(data.trips, other.trips, check_exact=True)
    pd.testing.assert_frame_equal(data.events, other.events, check_exact=True)
