import numpy as np
import pandas as pd
import pytest

import jplp
import stamped_fleet as literal
from jplp.data.dataset import contents
from jplp.data.problems import Findings
from jplp.data.selection import levels_of
from jplp.models.clock import Clock

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")


def tables():
    trips, events = literal.tables()
    trips["depot"] = trips["driver"].map({"d0": "south", "d1": "north", "d2": "south"})
    stray = events.iloc[:2].assign(driver="nobody")
    events = pd.concat([events, stray]).sample(frac=1, random_state=1, ignore_index=True)
    return trips, events.assign(kind=np.resize(["HB", "cm", "CM"], len(events)))


def test_a_type_has_the_data_that_event_type_reads():
    options = {"columns": {"event_type": "kind"}}
    levels = levels_of(jplp.read(*tables(), **options), "kind", Findings())
    assert list(levels) == ["CM", "HB"]
    for name, part in levels.items():
        read = jplp.read(*tables(), event_type=name, **options)
        assert part.fingerprint == read.fingerprint
        pd.testing.assert_frame_equal(part.excluded, read.excluded)


def test_a_record_that_stopped_at_another_type_of_failure_merely_ended():
    log = {"unit": list("aabb"), "time": [1, 2, 1, 3], "event": 1, "event_type": list("xyyx")}
    levels = levels_of(jplp.read(pd.DataFrame(log)), "event_type", Findings())
    assert contents(levels["x"]).failure_truncated.tolist() == [False, True]
    assert levels["y"].events["event_time"].tolist() == [2, 1]


def test_a_drivers_level_has_the_data_of_those_drivers():
    (trips, events), findings = tables(), Findings()
    levels = levels_of(jplp.read(trips, events), "Depot", findings)
    read = jplp.read(*(table[table["driver"].isin(["d0", "d2"])] for table in (trips, events)))
    assert levels["south"].fingerprint == read.fingerprint
    pd.testing.assert_frame_equal(levels["south"].trips, read.trips)
    assert "depot is missing (empty, or like NA) in" in findings.warnings[0]


def test_a_shifts_level_keeps_the_weeks_driving_of_the_others():
    trips, events = literal.tables()
    literally = list(literal.literal_trips(trips, events))
    data = jplp.read(trips.assign(odd=[trip.shift % 2 for trip in literally]), events)
    odd, rows = levels_of(data, "odd", Findings())["1"], np.arange(len(trips))
    own = [trip for trip in literally if trip.shift % 2]
    assert odd.counts["events"] == sum(len(trip.events) for trip in own)
    assert odd.counts["exposure"] == pytest.approx(sum(trip.length for trip in own))
    np.testing.assert_allclose(*(Clock(d).variable("week_driving", rows, 0.0) for d in (odd, data)))


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("wind", "needs 2 to 20 levels"),
        ("event_type", "have no types"),
        ("driver", "--varying"),
        ("depots", "Unknown column for --by"),
    ],
)
def test_what_cannot_be_split_is_refused(by, message):
    with pytest.raises(jplp.InputError, match=message):
        levels_of(jplp.read(*tables()), by, Findings())
