"""Histories with kinds of repair and planned maintenance."""

import numpy as np
import pytest

import jplp
from data_samples import assert_same, read, refusal, spans, table, warned
from jplp.data.dataset import contents
from jplp.data.store import load_data, save_data
from jplp.data.writing import history_table

ROWS = ("a,9,weld", "a,4,PM", "a,2,CM", "a,12,end", "b,3,PM", "b,5,PM", "b,6,CM")


def log(*rows):
    return table("unit,time,action", *rows)


def test_planned_actions_open_trips_and_failures_keep_their_kind(tmp_path):
    data = read(log(*ROWS), planned="pm")
    actions = contents(data).actions
    assert spans(data) == [(0, 0, 0, 4), (0, 1, 4, 12), (1, 0, 0, 3), (1, 1, 3, 5), (1, 2, 5, 6)]
    assert (actions.names, actions.planned) == (("CM", "PM", "weld"), ("PM",))
    assert actions.row.tolist() == [-1, 1, -1, 1, 1]
    assert data.events.action.tolist() == ["CM", "weld", "CM"]
    assert contents(data).failure_truncated.tolist() == [False, True]
    assert len(data.warnings) == 1
    save_data(data, tmp_path)
    assert_same(load_data(tmp_path), data)
    assert_same(read(history_table(data), planned="PM"), data)
    assert read(log(*ROWS).replace("weld", "CM"), planned="PM").fingerprint != data.fingerprint


def test_other_events_get_the_first_kind_of_repair():
    inside = contents(read(log("a,1,APM", "a,2,CM", "a,3,weld", "a,4,end"), planned="APM"))
    assert inside.on(inside.timeline, np.arange(2)).actions.event.tolist() == [1, 1]
    assert inside.on(inside.timeline, np.arange(2), np.array([2, 1])).actions.event.tolist() == [
        2,
        1,
    ]


def test_ties():
    rows = ("a,0,PM", "a,4,PM", "a,4,weld", "a,4,CM", "a,4,PM", "a,7,PM")
    data = read(log(*rows), planned="PM")
    assert spans(data) == [(0, 0, 0, 4), (0, 1, 4, 7)]
    assert contents(data).timeline.event_row.tolist() == [0, 0]
    assert not contents(data).failure_truncated.any()
    for words in ("row 1: left out", "row 2: 1 planned", "row 5: left out", "row 6: the unit's"):
        assert warned(data, words)
    assert_same(read(log(*rows[::-1]), planned="PM"), data)
    assert "rows 1, 2" in refusal(log("a,1,PM", "a,1,oil", "a,2,end"), planned=["PM", "oil"])


@pytest.mark.parametrize(
    "slip", ["overhual", "overhal", "repaur", "edn", "censored", "Overhaul", "<b>repair</b>"]
)
def test_a_misspelt_action_is_named_with_its_rows(slip):
    rows = [f"a,{time},{'repair' if time % 2 else 'overhaul'}" for time in range(1, 9)]
    assert read(log(*rows, "a,20,end"), planned="overhaul").warnings == ()
    assert warned(read(log(*rows, f"a,9,{slip}", "a,20,end"), planned="overhaul"), "row 9", slip)


def test_planned_maintenance_is_never_quietly_a_failure():
    assert "rows 2, 5, 6" in refusal(log(*ROWS))
    assert "Unknown --planned action 'PN'" in refusal(log(*ROWS), planned="PN")
    assert read(log(*ROWS), planned="none").counts["events"] == 6
    assert warned(read(log(*ROWS).replace("PM", "Wartung")), "every action counts as a failure")


def test_beside_an_event_column_actions_are_read_only_when_asked():
    rows = table("id,start,stop,status,action", "a,0,2,1,CM", "a,2,4,0,PM", "a,5,9,0,")
    assert read(rows).covariates == ("action",)
    assert warned(read(rows), "only a covariate")
    data = read(rows, planned="PM")
    assert spans(data) == [(0, 0, 0, 4), (0, 0, 4, 5), (0, 1, 5, 9)]
    assert contents(data).actions.row.tolist() == [-1, -1, 1]


def test_the_published_engines(outside_data):
    found = jplp.check(outside_data / "repairable" / "engines_pm_cm.csv", planned="PM")
    assert (found.data.counts["drivers"], found.data.counts["events"]) == (141, 208)
    assert "'PM' 50 (planned)" in repr(found)  # Two more are the last rows of their engines.
