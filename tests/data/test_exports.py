"""What exports really hold reads as the same data as its plain twin."""

import bz2
import gzip
import io
import lzma
import pickle
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jplp
from data_samples import (
    CLOCKED,
    assert_same,
    clocked_events,
    event_times,
    quietly,
    read,
    refusal,
    spans,
    table,
    warned,
)
from jplp.data.files import sources

STARTS = pd.to_datetime(["2024-03-13 00:00", "2024-03-13 03:15", "2024-03-13 22:10"])
LENGTHS = pd.to_timedelta([150, 270, 230], "min")
TRIPS = pd.DataFrame({"driver": "a", "start_time": STARTS, "end_time": STARTS + LENGTHS})
TRIPS["road"] = ["town", "open", "town"]
EVENTS = pd.DataFrame(
    {"driver": "a", "event_time": [*(STARTS + LENGTHS / 5), *(STARTS + LENGTHS / 2)]}
)
CSV = TRIPS.to_csv(index=False).encode()


def assert_twin(*tables, **options):
    data = read(*tables, **options)
    assert_same(data, read(TRIPS, EVENTS))
    return data


def respelled(frame, spell):
    return frame.assign(**{name: spell(frame[name]) for name in frame.filter(like="_time")})


@pytest.mark.parametrize(
    "form",
    ["%d%b%Y:%H:%M:%S", "%d%b%y:%H:%M:%S.%f", "%d%b%Y %H:%M:%S", "%d-%b-%y %I.%M.%S.%f %p",
     "%d-%b-%Y %H.%M.%S.%f +00:00", "%Y-%m-%d-%H.%M.%S.%f"],
)  # fmt: skip
def test_stamps_of_sas_stata_oracle_and_db2(form):
    tables = (respelled(t, lambda c: c.dt.strftime(form).str.upper()) for t in (TRIPS, EVENTS))
    assert assert_twin(*tables).warnings == ()


@pytest.mark.parametrize(("epoch", "unit"), [("sas", "1s"), ("stata", "1ms")])
def test_numbers_since_1960(epoch, unit):
    def count(column):
        return (column - pd.Timestamp("1960-01-01")) / pd.Timedelta(unit)

    trips = respelled(TRIPS, count)
    assert_twin(trips, EVENTS, epoch=epoch)


@pytest.mark.parametrize("date", [lambda c: c.dt.strftime("%d/%m/%Y"), lambda c: c.dt.normalize()])
def test_date_and_time_in_two_columns(date):
    trips, events = (respelled(t, lambda c: c.dt.strftime("%I:%M %p")) for t in (TRIPS, EVENTS))
    assert "--column start_date=" in refusal(trips, events)
    events = events.assign(Date=date(EVENTS.event_time))
    trips = trips.assign(start_date=date(TRIPS.start_time))
    assert assert_twin(trips.assign(end_date=date(TRIPS.end_time)), events).warnings == ()
    assert warned(assert_twin(trips, events), "row 3", "next day")


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ({"duration": LENGTHS}, {}),
        ({"duration": ["2:30:00", "270 min", "PT3H50M"]}, {}),
        ({"Duration (min)": [150, 270, 230]}, {}),
        ({"duration": [9000, 16200, 13800]}, {"time_unit": "s"}),
        ({"LenMinutes": [150, 270, 230]}, {"columns": {"duration": "LenMinutes"}}),
    ],
)
def test_a_duration_for_an_end(column, options):
    data = assert_twin(TRIPS.drop(columns="end_time").assign(**column), EVENTS, **options)
    assert (data.warnings, data.time_unit) == ((), "hours")


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours"])
def test_a_duration_without_a_unit_needs_evidence(unit):
    trips = TRIPS.drop(columns="end_time").assign(duration=LENGTHS / pd.Timedelta(1, unit))
    assert warned(assert_twin(trips, EVENTS), f"read as {unit}")
    assert "--time-unit" in refusal(trips, EVENTS[:2])


def test_a_duration_on_the_driving_clock():
    trips = table("driver,shift,start_time,duration", "a,1,0,4", "a,1,4,2")
    assert spans(read(trips, clocked_events())) == [(0, 0, 0, 4), (0, 1, 4, 6)]
    assert "unit of start_time" in refusal(
        trips.rename(columns={"duration": "minutes"}), clocked_events()
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["55 mph", "", "60.5MPH"], [55, np.nan, 60.5]),
        (["-$1,200.50", "$3", "$4"], [-1200.5, 3, 4]),
        (["41,5 %", "2%", "3%"], [41.5, 2, 3]),
        (["0:06:00", "1h30min", "45 min"], [0.1, 1.5, 0.75]),
        (["4WD", "2WD", "4WD"], ["4WD", "2WD", "4WD"]),
        (["12 Main", "3 High", "4 Low"], ["12 Main", "3 High", "4 Low"]),
    ],
)
def test_numbers_with_a_unit(cells, values):
    data = read(TRIPS.assign(x=cells), EVENTS)
    np.testing.assert_array_equal(data.trips.x.tolist(), values)
    assert len(data.warnings) == (cells != values)


@pytest.mark.parametrize("odd", ["88 km/h", "88", "fast"])
def test_mixed_units_are_refused_when_used(odd):
    found = jplp.check(TRIPS.assign(x=["55 mph", odd, "60 mph"]), EVENTS, covariates=["x"])
    assert found.problems
    assert warned(found, "row 2", "'mph'", odd)


def test_ages_and_pings_with_a_unit():
    data = read(table("unit,time,event", "a,120 km,1", "a,300 km,0"))
    assert (data.time_unit, event_times(data)) == ("km", [120])
    assert "row 2" in refusal(table("unit,time,event", "a,120 km,1", "a,300 mi,0", "b,9 km,0"))
    assert "both" in refusal(table("unit,time,event", "a,120 km,0"), time_unit="hours")
    pings = table(
        "driver,date,ping_time,speed", "a,2024-03-13,8:00,30 mph", "a,2024-03-13,8:10,50 mph"
    )
    made = quietly(jplp.trips, pa.table(pings), carry="speed")
    assert (str(made.end_time[0]), made.speed[0]) == ("2024-03-13 08:10:00+00:00", 40)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(method, **options):
    buffer = io.BytesIO()
    getattr(TRIPS, method)(buffer, **options)
    return buffer.getvalue()


PACKED = {
    "plain": lambda: CSV,
    "gzip": lambda: gzip.compress(CSV),
    "bz2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zstd": lambda: pa.compress(CSV, "zstd", asbytes=True),
    "zip": lambda: zipped(**{"a/": b"", "a/trips.csv": CSV, "__MACOSX/a/._trips.csv": b"x"}),
    "zipped workbook": lambda: zipped(book=written("to_excel", index=False)),
    "gzipped parquet": lambda: gzip.compress(written("to_parquet")),
    "feather": lambda: written("to_feather"),
    "stata": lambda: written("to_stata", write_index=False),
    "stata 14": lambda: written("to_stata", write_index=False, version=118),
}


@pytest.mark.parametrize("kind", PACKED)
def test_formats_and_compression_are_found_by_content(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (path := tmp_path / "trips.csv.gz").write_bytes(PACKED[kind]())
    assert_twin(path, pa.table(EVENTS))
    assert list(tmp_path.glob("jplp-*")) == []
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "trips.csv.gz" in refusal(path, EVENTS)


def test_labelled_flags_in_stata_keep_their_codes(tmp_path):
    history = pd.DataFrame({"unit": [1, 1], "time": [3, 5], "event": [1, 0], "site": [2, 2]})
    labels = {"event": {0: "censored", 1: "failed"}, "site": {2: "north"}}
    history.to_stata(tmp_path / "h.dta", write_index=False, value_labels=labels)
    data = read(tmp_path / "h.dta")
    assert (event_times(data), data.trips.site[0]) == ([3], "north")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(one=CSV, two=CSV), "several files ('one', 'two')"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R data file"),
        (TRIPS.to_json(orient="records", date_format="iso").encode(), "JSON"),
        (TRIPS.to_html().encode(), "web page"),
        (pickle.dumps(TRIPS), "pickle"),
        (b"$FL2@(#) IBM SPSS", "SPSS"),
        (lzma.compress(CSV * 100), "unpacks to more than"),
        (gzip.compress(CSV * 100), "unpacks to more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(content, words, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 5000)
    (tmp_path / "trips.csv").write_bytes(content)
    assert words in refusal(tmp_path / "trips.csv", EVENTS)


AGES = table("unit,time,event", "a,31,1", "b,10,1", "a,60,1", "a,366,0", "b,14,0")
DATES = ["2020-02-01", "2021-03-11", "2020-03-01", "2021-01-01", "2021-03-15"]
INSTALLED = ["2020-01-01", "2021-03-01", "2020-01-01", "2020-01-01", "2021-03-01"]


def test_day_numbers_beside_times_of_day():
    events = EVENTS.assign(
        date=serial(list(EVENTS.event_time)), event_time=EVENTS.event_time.dt.time
    )
    assert_twin(TRIPS, events, epoch="excel")


def test_times_between_failures():
    data = read(AGES.assign(time=[31, 10, 29, 306, 4]), gaps=True)
    assert_same(data, read(AGES))
    assert data.warnings == ()
    rising = pd.DataFrame({"unit": "a", "time": range(1, 12), "event": 1})
    assert warned(read(rising, gaps=True), "leave out --gaps")
    assert (
        "--gaps has no effect"
        in read(table(CLOCKED, "a,1,0,4"), clocked_events(), gaps=True).warnings[0]
    )


def serial(dates):
    return (pd.to_datetime(dates) - pd.Timestamp("1899-12-30")).days


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (AGES.assign(time=DATES, installed=INSTALLED), {}),
        (AGES.assign(time=pd.to_datetime(DATES), installed=[*INSTALLED[:2], "", "", ""]), {}),
        (AGES.drop(columns="time").assign(Date=DATES, start=INSTALLED), {}),
        (AGES.assign(time=DATES, new=INSTALLED), {"columns": {"installed": "new"}}),
        (AGES.assign(time=serial(DATES), installed=serial(INSTALLED)), {"epoch": "excel"}),
    ],
)
def test_a_log_by_calendar_date(log, options):
    data = read(log, **options)
    assert_same(data, read(AGES))
    assert (data.time_unit, len(data.warnings)) == ("days", 1)
    assert event_times(read(log, time_unit="h", **options)) == [744, 1440, 240]


def test_a_dated_log_may_end_in_a_column():
    log = AGES.assign(time=DATES, installed=INSTALLED, until=[*DATES[3:], "", "", ""])[:3]
    assert_same(read(log, columns={"exit": "until"}), read(AGES))


def test_dated_logs_that_give_no_ages_are_refused():
    log = AGES.assign(time=DATES)
    assert "--column installed=" in refusal(log)
    assert "row 1: time is before" in refusal(log.assign(installed="2020-02-02"))
    assert "--epoch excel" in refusal(AGES.assign(time=serial(DATES), installed=serial(INSTALLED)))
    assert "not the same" in refusal(log.assign(installed=DATES))
    assert "rows 2, 5: installed is missing" in refusal(
        log.assign(installed=[INSTALLED[0], *[""] * 4])
    )
    assert "no ages in km" in refusal(log.assign(installed=INSTALLED), time_unit="km")
