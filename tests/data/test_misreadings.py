"""Inputs that could be read as other data than they hold. Each is read right, or not in silence."""

import pandas as pd
import pytest

import jplp
from data_samples import (
    STAMPED,
    assert_same,
    event_times,
    quietly,
    read,
    refusal,
    stamped_events,
    table,
    warned,
)
from jplp.models.formulas.coding import check_formula, learn_coding

TRIP = "A,2016-03-04 06:00,2016-03-04 11:00"


@pytest.fixture
def saved(tmp_path):
    def save(name, *lines):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return save


def test_one_file_shows_the_decimal_mark_of_the_other(saved):
    trips = saved("t.csv", "driver;shift;start_time;end_time;load", "A;1;0;14.400;0,5")
    events = saved("e.csv", "driver;shift;event_time", "A;1;900", "A;1;5.400")
    assert event_times(read(trips, events)) == [900, 5400]


@pytest.mark.parametrize(
    "lines", [["unit;time;event", "A;1.200;0"], ["unit,time,event,load", 'A,1.200,0,"0,5"']]
)
def test_times_whose_points_may_mark_thousands_are_refused(saved, lines):
    path = saved("h.csv", *lines)
    assert "--decimal" in refusal(path)
    assert [read(path, decimal=mark).counts["exposure"] for mark in ".,"] == [1.2, 1200]


def test_covariates_whose_points_may_mark_thousands_give_a_warning(saved):
    lines = ["unit;time;event;load", "A;9;0;950", "B;9;0;1.200"]
    assert warned(read(saved("h.csv", *lines)), "load", "thousands")
    plain = read(saved("h.csv", *(line.replace(";", ",") for line in lines)))
    assert not warned(plain, "thousands")
    assert plain.trips["load"].tolist() == [950, 1.2]


def test_data_above_the_header_are_not_titles(saved):
    joined = ["driver,event_time", "A,2016-03-04 07:00"]
    joined += ["driver,event_time,event_type", "A,2016-03-04 08:00,HB"]
    trips = saved("t.csv", STAMPED, TRIP)
    assert "row 1 and another in row 3" in refusal(trips, saved("e.csv", *joined))
    assert warned(read(saved("h.csv", "101,9,0", "unit,time,event", "V,8,0")), "above the header")


def test_a_sheet_with_fewer_columns_is_still_a_rival(tmp_path):
    north = pd.DataFrame({"unit": ["A"], "time": 5, "event": 0})
    with pd.ExcelWriter(tmp_path / "h.xlsx") as book:
        north.to_excel(book, sheet_name="North", index=False)
        north.assign(unit="B", status="ok").to_excel(book, sheet_name="South", index=False)
    assert "'North' and 'South'" in refusal(tmp_path / "h.xlsx")


def test_a_name_that_the_layout_does_not_use():
    history = table("unit,entry,time,event", "A,500,600,0")
    assert read(history, columns={"start": "entry"}).counts["exposure"] == 100
    assert "takes unit, time, event, start" in refusal(history, columns={"start_time": "entry"})
    assert warned(read(history.rename(columns={"entry": "start_time"})), "only a covariate")
    trips = table(f"{STAMPED},valid", f"{TRIP},0")
    assert "no use" in refusal(trips, stamped_events(), columns={"observed": "valid"})


def test_seconds_read_as_milliseconds():
    sources = table(STAMPED, "A,1457071200,1457089200"), stamped_events("A,1457080000")
    assert warned(read(*sources, epoch="ms"), "1970")
    assert read(*sources, epoch="s").warnings == ()


@pytest.mark.parametrize(("start", "bare"), [("2016-03-04", True), ("2016-03-04 00:00", False)])
def test_a_date_without_a_time(saved, start, bare):
    trips = saved("t.csv", STAMPED, f"A,{start},2016-03-04 11:00")
    assert warned(read(trips, stamped_events("A,08:00")), "row 2", "midnight") == bare


def test_the_time_up_to_tr_has_the_latest_covariates():
    history = table("x,i,c,tr,load", "2,A,0,10,1", "5,A,0,10,7")
    assert read(history).trips["load"].tolist() == [1, 7]
    assert_same(read(history), read(history[::-1]))


def test_linked_folders_of_pings_are_read_once(saved, tmp_path):
    for folder, driver in (("pings", "A"), ("store", "B")):
        rows = [f"{driver},2016-03-04 06:{minute}0,50" for minute in range(3)]
        saved(f"{folder}/part.csv", "driver,ping_time,speed", *rows)
    (tmp_path / "pings/more").symlink_to(tmp_path / "store")
    (tmp_path / "store/back").symlink_to(tmp_path / "pings")
    assert quietly(jplp.trips, tmp_path / "pings")["driver"].tolist() == ["A", "B"]


@pytest.mark.parametrize("formula", ["speed - limit", "speed / limit", "(speed - limit):rain"])
def test_arithmetic_outside_a_call_is_refused(formula):
    with pytest.raises(jplp.InputError, match="not arithmetic"):
        check_formula(formula)


def test_arithmetic_inside_a_call_may_have_brackets():
    assert check_formula("I((speed - limit) / 2) + log(1 + (rain**2))") == (
        "speed",
        "limit",
        "rain",
    )


def test_a_comparison_refuses_levels_that_look_alike():
    data = read(table("unit,time,event,road", "A,5,0,urban", "B,5,0,Urban", "C,5,0,rural"))
    with pytest.raises(jplp.InputError, match="Spell them alike"):
        learn_coding(data, (), "I(road == 'urban')")
