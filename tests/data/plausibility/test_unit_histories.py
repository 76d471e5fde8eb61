"""Faults put into clean unit histories, and what reading says of each."""

import numpy as np
import pytest

from data_samples import read, refusal, table
from jplp.data.plausibility import doubts
from jplp.data.plausibility.ids import essence
from made_exports import histories

CLEAN = histories()
FAILURES = CLEAN[CLEAN.event == 1]
FIRST = CLEAN.groupby("unit").time.transform("min")


def said(history, **options):
    return " ".join(doubts(read(history, **options)))


def gaps(history):
    return history.assign(time=history.groupby("unit").time.diff().fillna(history.time))


@pytest.mark.parametrize(
    "history",
    [
        CLEAN,
        FAILURES,
        FAILURES[::-1],
        CLEAN.sample(frac=1, random_state=0),
        FAILURES.sample(frac=1, random_state=0),
        histories(beta=0.4),
        histories(beta=4, end=50_000),
        CLEAN.assign(severity=CLEAN.event * 2, start_weight=3, end_cap=1),
    ],
)
def test_clean_histories_raise_no_doubt(history):
    assert not said(history)


def test_times_between_failures():
    assert "times between failures" in said(gaps(FAILURES))
    assert "times between failures" in said(gaps(FAILURES).loc[FAILURES.time.sort_values().index])
    assert "times between failures" in refusal(gaps(CLEAN))
    assert "times between failures" in said(gaps(CLEAN).mask(CLEAN.event == 0, CLEAN, axis=0))
    sorted_gaps = gaps(FAILURES).sort_values(["unit", "time"]).rename(columns={"time": "TBF"})
    assert "headed 'TBF'" in said(sorted_gaps, columns={"time": "TBF"})


@pytest.mark.parametrize(
    ("origin", "step", "kind"),
    [
        (45_000, 1, "spreadsheet's day numbers"),
        (19_000, 1, "Stata"),
        (1.7e9, 86_400, "Unix"),
        (20_240_101, 0.02, "20240131"),
        (2015, 1 / 365, "years"),
    ],
)
def test_dates_as_ages(origin, step, kind):
    assert kind in refusal(CLEAN.assign(time=origin + step * CLEAN.time))


def test_meter_readings_without_a_start():
    assert "meter readings" in said(CLEAN.assign(time=CLEAN.time + 100_000))


def test_numbers_in_a_stated_unit_are_not_dates():
    assert "meter readings" in said(CLEAN.assign(time=CLEAN.time + 45_000), time_unit="km")


def test_the_remedies_for_dates_and_for_gaps_work():
    dates = CLEAN.assign(time=45_000 + CLEAN.time, installed=45_000)
    summed = read(gaps(CLEAN), gaps=True)
    for data in read(dates, epoch="excel"), summed:
        assert doubts(data) == ()
        assert data.events.event_time.tolist() == pytest.approx(FAILURES.time.tolist(), abs=1e-6)


def test_a_log_that_begins_long_after_its_units_were_installed():
    doubt = said(CLEAN.assign(time=45_000 + CLEAN.time, installed=30_000), epoch="excel")
    assert "--column entry=" in doubt
    assert "look like dates" not in doubt


def test_a_date_among_ages():
    assert "'U7' reaches 45800" in said(CLEAN.replace({CLEAN.time.iloc[-1]: 45_800}))


@pytest.mark.parametrize("header", ["Entry age (h)", "age_at_entry", "left_trunc", "t0"])
def test_an_entry_age_by_its_name(header):
    history = CLEAN.assign(**{header: FIRST / 2})
    assert "--column entry=" in said(history)
    data = read(history, columns={"entry": header})
    ends = CLEAN.event == 0
    assert data.counts["exposure"] == pytest.approx((CLEAN.time - FIRST / 2)[ends].sum())
    assert doubts(data) == ()


def test_an_entry_age_by_its_values():
    history = histories(units=20)
    first = history.groupby("unit").time.transform("min")
    assert "bought looks like the age at which" in said(history.assign(bought=0.9 * first))


def test_an_end_of_observation_in_a_column():
    history = FAILURES.assign(censor_time=1000)
    assert "--column exit=censor_time" in said(history)
    exposure = read(history, columns={"exit": "censor_time"}).counts["exposure"]
    assert exposure == 1000 * history.unit.nunique()


@pytest.mark.parametrize("header", ["Qty", "n_failures", "Number of events"])
def test_a_count(header):
    history = CLEAN.assign(**{header: 3 * CLEAN.event})
    assert f"{3 * len(FAILURES)} in all" in said(history)
    assert read(history, columns={"count": header}).counts["events"] == 3 * len(FAILURES)


@pytest.mark.parametrize("label", ["TOTAL:", "Total (3 units)", "A Total", "Gesamt", "合计"])
def test_a_row_of_totals_by_its_label(label):
    assert "row 3" in refusal(table("unit,time,event", "A,5,0", "B,7,0", f"{label},12,0"))


def test_a_row_of_totals_by_its_sum():
    rows = ["unit,time,event", "A,5,0", "B,7,0", "C,9.5,0"]
    assert "row 4: the time of 'Plant'" in said(table(*rows, "Plant,21.5,0"))
    assert not said(table(*rows, "D,21,0"))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("3.56938E+14", "rounded"), ("89014103211118500000", "rounded"), ("1-Mar", "date")],
)
def test_ids_that_a_spreadsheet_rewrote(name, cause):
    assert cause in said(CLEAN.replace({"U1": name}))


def test_an_id_that_is_an_error():
    assert "'#N/A'" in refusal(CLEAN.replace({"U1": "#N/A"}))


def test_one_unit_under_two_spellings():
    history = CLEAN.assign(unit=np.where(CLEAN.index == 0, "u0", CLEAN.unit))
    assert "'U0' and 'u0' are taken as different ids" in said(history)


def test_which_ids_are_alike():
    alike = [("Pump 1", "pump\xa001"), ("José", "JOSE"), ("MÃ¼ller", "Müller"), ("7", "007.0")]
    unlike = [("1-11", "11-1"), ("A+", "A"), ("10", "1"), ("1.5", "15"), ("が", "か"), ("-", ".")]
    assert [essence(a) == essence(b) for a, b in alike + unlike] == [True] * 4 + [False] * 6
