"""Whatever is done to a table or a date, reading gives data or one `InputError`."""

# ruff: noqa: E501
import gzip
import io
import lzma
import random
import warnings
import zipfile

import pandas as pd
import pytest

import jplp
from jplp.data.dataset import contents

ROUNDS = 20
EVENTS = "driver,event_time,event_type\na,2016-03-13 01:10,HB\nb,2016-03-14 09:00,HW\n"
CLOCKED_EVENTS = "driver,shift,event_time\na,1,2\nb,1,1.5\n"
#: The reader, the text of its files, and its options.
SAMPLES = {
    "stamped": (
        jplp.read,
        "driver,start_time,end_time,speed,local_zone\na,2016-03-13 01:00,2016-03-13 04:00,55 mph,UTC\n"
        "a,13-MAR-16 05.00.00 AM,13MAR2016:06:00:00,60 mph,\nb,2016-03-14T08:00-05:00,3/14/16 2:30 PM,,+02\n",
        EVENTS,
        {"timezone": "America/Chicago"},
    ),
    "halves": (
        jplp.read,
        "driver,date,start_time,end_time\na,13/03/2016,0:30,2:00\nb,14/03/2016,8:00,1:00\n",
        EVENTS,
        {},
    ),
    "durations": (
        jplp.read,
        "driver,start_time,duration_min\na,2016-03-13 01:00,90\nb,2016-03-14 08:00,2:30:00\n",
        EVENTS,
        {},
    ),
    "clocked": (
        jplp.read,
        "driver,shift,start_time,end_time,began,rest_length,off_duty\na,1,0,4,2016-03-13 01:00,,9h\n"
        "a,1,4,6,,45min,\na,2,1,2,2016-03-15 01:00,,\nb,1,0,3,2016-03-13 01:00Z,0,10\n",
        CLOCKED_EVENTS,
        {"local_zone": "Europe/Berlin"},
    ),
    "three": (
        jplp.from_tables,
        "driver,shift,end_time,began\na,1,6,2016-03-13 01:00\nb,1,3,\n",
        "driver,shift,rest_time,rest_length\na,1,4,0.5\n",
        CLOCKED_EVENTS,
        {},
    ),
    "actions": (jplp.read, "unit,time,action\na,2,CM\na,4,PM\na,9,end\nb,3,PM\nb,4,CM\n", {"planned": "PM"}),
    "gaps": (jplp.read, "unit,time,event,load\na,2 h,1,4%\na,1 h,1,5%\na,7 h,0,6%\n", {"gaps": True}),
    "intervals": (jplp.read, "id,start,stop,status\na,0,2,1\na,3,5,0\nb,1,2,1\n", {}),
    "surpyval": (jplp.read, "x,i,c,n,tl,tr\n2,a,0,2,1,9\n5,a,0,1,1,9\n4,b,1,1,0,\n", {}),
    "dated": (
        jplp.read,
        "unit,date,event,installed\na,2021-03-15,1,2020-01-01\na,31 Dec 2023,0,\nb,2021-07-14,0,2020-06-01\n",
        {},
    ),
    "pings": (
        jplp.trips,
        "driver,ping_time,speed\na,2016-03-13 01:00-06:00,50\na,2016-03-13 01:10-06:00,40\n"
        "a,2016-03-13 01:20-06:00,0\n",
        {"carry": "speed"},
    ),
}  # fmt: skip
CELLS = (
    "", " ", "NA", "0", "-1", "1e308", "1e-320", "inf", "nan", "9" * 25, "1,5", "1.234", "٣", "²",
    "TRUE", "#REF!", '"', "\0", "\n", "end", "PM", "a", "24:00", "99:99", "999999 days", "5 km", "$",
    "0000-00-00", "9999-12-31 23:59:59", "1900-01-01", "2016-02-30 10:00", "2016-03-13 02:30",
    "2016-11-06 01:30", "2016-03-13T01:00+23:59", "01/02/03", "31FEB2016:00:00:00", "1 to 2",
    "Europe", "../x", "time", "date", "start", "action", "shift", "duration", "installed", "trip",
)  # fmt: skip
OPTIONS = (
    {}, {}, {}, {"epoch": "excel"}, {"epoch": "ms"}, {"date_order": "mdy"}, {"decimal": ","},
    {"timezone": "Australia/Lord_Howe"}, {"allow_implausible": True},
)  # fmt: skip


def with_other_cells(text, rng):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.choice((1, 1, 2, 4))):
        row, at, how = rng.choice(rows), rng.randrange(len(rows[0])), rng.random()
        if how < 0.4:
            row[at] = rng.choice(CELLS)
        elif how < 0.5:
            row[at] = rng.choice(rng.choice(rows))
        elif how < 0.7:
            cut = rng.randint(0, len(row[at]))
            row[at] = (
                row[at][:cut] + rng.choice("0129:-+./ TZe") + row[at][cut + rng.randint(0, 1) :]
            )
        elif how < 0.85:
            cell = rng.choice(CELLS)
            for each in rows[1:]:
                each[at] = cell
        else:
            rows = rng.choice(([*rows, list(row)], rows[: rng.randint(1, len(rows))]))
    return "".join(",".join(row) + "\n" for row in rows)


def with_other_bytes(content, rng):
    at = rng.randrange(len(content))
    return (
        content[:at] + rng.randbytes(rng.randint(0, 2)) + content[at + rng.choice((1, 2, 10**6)) :]
    )


def survives(reader, paths, options):
    """Whether there are data. `check` must agree with `read`, and never raise."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", jplp.JplpWarning)
        try:
            data = reader(*paths, **options)
        except jplp.InputError:
            assert reader is not jplp.read or jplp.check(*paths, **options).problems
            return False
    if isinstance(data, jplp.Data):
        timeline = contents(data).timeline
        assert (timeline.end > timeline.start).all()
        assert (timeline.event_time <= timeline.end[timeline.event_row]).all()
    return True


@pytest.mark.parametrize("name", SAMPLES)
def test_cells(name, tmp_path):
    reader, *texts, options = SAMPLES[name]
    rng, paths = random.Random(name), [tmp_path / f"{n}.csv" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, "utf-8")
    assert survives(reader, paths, options)
    for _ in range(ROUNDS):
        which = rng.choice((0, rng.randrange(len(paths))))
        paths[which].write_text(with_other_cells(texts[which], rng), "utf-8")
        survives(reader, paths, options | rng.choice(OPTIONS))
        paths[which].write_text(texts[which], "utf-8")


def stored(form):
    text, buffer = SAMPLES["intervals"][1], io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("history.csv"), text)
    elif form.startswith("to_"):
        getattr(pd.read_csv(io.StringIO(text)).set_index("id"), form)(buffer)
    elif form.startswith("utf"):
        return text.encode(form)
    else:
        return (
            gzip.compress(text.encode(), mtime=0) if form == "gz" else lzma.compress(text.encode())
        )
    return buffer.getvalue()


@pytest.mark.parametrize(
    "form",
    ["utf-8", "utf-16", "gz", "xz", "zip", "to_parquet", "to_feather", "to_stata", "to_excel"],
)
def test_bytes(form, tmp_path):
    rng, content, path = random.Random(form), stored(form), tmp_path / "history"
    path.write_bytes(content)
    assert survives(jplp.read, [path], {})
    for _ in range(ROUNDS):
        path.write_bytes(with_other_bytes(content, rng))
        survives(jplp.read, [path], {})
