"""The same data, written in another way, are the same to a model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.analysis.effects import ratios
from jplp.inference.cautions import about_data
from jplp.inference.likelihood.exposure import Exposure
from jplp.models.binding import bind
from jplp.models.clock import Clock


@cache
def tables():
    """Two drivers with a shift of two trips every day, on a clock of whole minutes."""
    rng, trips, events = np.random.default_rng(0), [], []
    for driver, day in np.ndindex(2, 30):
        rest, end = np.cumsum(rng.integers(100, 250, 2))
        began = pd.Timestamp("2024-03-01 06:00") + pd.Timedelta(days=day)
        for span, wait in (((0, rest), 0), ((rest, end), rest + rng.integers(30, 90))):
            trips.append((driver, day, *span, began + pd.Timedelta(minutes=wait), rng.normal()))
        events += [(driver, day, time) for time in (rest - 15, rest + 15, rest + 25, end - 15)]
    names = ["driver", "shift", "start_time", "end_time", "began", "x"]
    return pd.DataFrame(trips, columns=names), pd.DataFrame(events, columns=[*names[:2], "time"])


def read(trips, events, unit="minutes", **options):
    return jplp.read(
        trips, events.rename(columns={"time": "event_time"}), time_unit=unit, **options
    )


@pytest.mark.parametrize(("unit", "minutes"), [("minutes", 1), ("hours", 60), ("days", 1440)])
def test_events_on_a_cut_or_at_the_merging_time_fall_on_one_side_in_any_unit(unit, minutes):
    trips, events = tables()
    trips = trips.assign(start_time=trips.start_time / minutes, end_time=trips.end_time / minutes)
    data = read(trips, events.assign(time=events.time / minutes), unit)
    exposure = Exposure(bind(jplp.Model("plp", adjust="trip_edges,bursts"), data), by_shift=False)
    assert exposure.counts.count.sum() == 3 * 60
    assert list(exposure.event_x) == [60, 0]


def test_the_weeks_driving_does_not_depend_on_the_order_of_shifts_ids():
    trips, events = tables()
    ids = np.random.default_rng(1).permutation(30)
    mixed = [each.assign(shift=ids[each["shift"]]) for each in (trips, events)]
    weeks = []
    for data in (read(trips, events), read(mixed[0].sort_values(["driver", "shift"]), mixed[1])):
        at = Clock(data).pieces([])[1]
        weeks.append(np.sort(at.variable("week_driving")))
    np.testing.assert_allclose(*weeks)
    assert weeks[1].mean() == pytest.approx(7 * 350 / 60, rel=0.1)


@pytest.mark.parametrize("name", ["driving_time", "rest_length", "time_of_day", "hours"])
def test_a_users_column_is_not_taken_for_a_term_of_the_same_name(name):
    trips, events = tables()
    found = []
    for column in ("z", name):
        data = read(trips.drop(columns="began").assign(**{column: trips.x + 9}), events)
        bound = bind(jplp.Model(formula=f"smooth({column})", adjust="all"), data)
        standardised = np.random.default_rng(0).uniform(0.1, 0.9, (1, len(bound.table.rows)))
        found.append(ratios(bound, bound.table.unpack(standardised)))
    for term in ("driving_time", "trip_edges"):
        np.testing.assert_allclose(found[0][term].log, found[1][term].log)
    own = name if name == "hours" else f"smooth({name})"
    np.testing.assert_allclose(found[0]["z"].log, found[1][own].log)
    assert list(found[1]["rest_length"].values) == [0.5, 1, 2, 4]


def test_many_events_in_few_incidents_are_few():
    burst = pd.DataFrame({"driver": 0, "shift": 0, "time": np.arange(20, 40)})
    data = read(tables()[0], burst)
    for within, few in ((None, False), ("10min", True)):
        said = " ".join(about_data(bind(jplp.Model(merge_within=within), data)))
        assert ("fewer than 10" in said) == few


def test_a_rest_needs_its_covariates_even_before_a_trip_that_is_left_out():
    trips, events = tables()
    trips = pd.concat([trips, trips.iloc[[1]].assign(start_time=trips.end_time[1], end_time=600)])
    trips = trips.drop(columns="began").reset_index(drop=True)
    trips.loc[1, "x"] = np.nan
    with pytest.warns(jplp.JplpWarning, match="left out 1 row"):
        data = read(trips, events, drop_missing=["x"])
    with pytest.raises(jplp.InputError, match="even if the next one is left out"):
        bind(jplp.Model(recovery="x"), data)
