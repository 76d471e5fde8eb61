"""The entry points of reading: they open the sources and choose the layout."""

from collections.abc import Mapping

import pandas as pd

from jplp.data.dataset import Data
from jplp.data.files.sources import Source, read_table
from jplp.data.files.stamps import holds_numbers
from jplp.data.files.table import Table, check_mapping, introduce
from jplp.data.layouts.clocked import read_clocked, read_three
from jplp.data.layouts.histories import HISTORY_COLUMNS, read_histories
from jplp.data.layouts.stamped import read_stamped
from jplp.data.options import Duration, Names, Options
from jplp.data.problems import Findings
from jplp.errors import InputError

_TRIP_COLUMNS = ("driver", "start_time", "end_time", "shift")
_EVENT_COLUMNS = ("driver", "event_time", "shift")
# What --column can name in each layout.
_STAMPED = ("driver", "start_time", "end_time", "event_time", "event_type")
_CLOCKED = (*_STAMPED, "shift", "trip", "observed")
_THREE = (*_STAMPED, "shift", "rest_time")


def read(
    trips: Source,
    events: Source | None = None,
    *,
    min_rest: Duration = "30min",
    shift_gap: Duration = "8h",
    max_shift: Duration | float | None = None,
    max_outside: float = 0.2,
    event_type: Names | None = None,
    drop_missing: Names | None = None,
    columns: Mapping[str, Names] | None = None,
    timezone: str | None = None,
    repeated_hour: str | None = None,
    date_order: str | None = None,
    epoch: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read trips and their events, or unit histories.

    Parameters
    ----------
    trips, events
        DataFrames, or paths of CSV, TSV, Excel or Parquet files. Trips have `driver`, `start_time`
        and `end_time`, and events `driver` and `event_time`. The times are stamps, or numbers on
        the driving clock if both tables also have `shift`. One table alone holds unit histories:
        `unit,time,event`, or `x,i,c`, or `id,start,stop,status`. Other columns are covariates.
    min_rest, shift_gap
        With time stamps, the shortest gap that is a rest, and the shortest that starts a new
        shift: text such as "20min", or a `timedelta`.
    max_shift
        Leave out shifts with more driving than this: a duration, or a number on the data's clock.
    max_outside
        Refuse if more than this share of the events is outside every trip.
    event_type
        Use only events whose `event_type` is one of these.
    drop_missing
        Leave out rows that lack one of these covariates. The clock still runs through them.
    columns
        Our column names mapped to yours, as in `{"driver": "Truck ID"}`. Give a list where the
        tables differ.
    timezone
        The zone of stamps that have no offset, such as "America/Chicago". UTC if not given.
    repeated_hour : {"first", "second"}, optional
        Which instant a local time means when the clocks went back over it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read 03/04/2016, where no date in the input settles it.
    epoch : {"s", "ms", "excel"}, optional
        Numbers are time stamps: Unix seconds or milliseconds, or a spreadsheet's day numbers.
    decimal : {".", ","}, optional
        The decimal mark, where no number in the file settles it.
    encoding
        The code page of text files that are not Unicode.

    Returns
    -------
    Data
        Whatever was changed, assumed or left out is in its `warnings`, and is issued as a
        `JplpWarning`.

    Raises
    ------
    InputError
        At the first problem. `jplp.check` lists them all.

    Examples
    --------
    >>> history = pd.DataFrame({"unit": ["a", "a", "b"], "time": [3, 10, 8], "event": [1, 0, 0]})
    >>> read(history)
    <Data: 2 units, 1 event, exposure 18>
    """
    options = Options(
        min_rest=min_rest,
        shift_gap=shift_gap,
        max_shift=max_shift,
        max_outside=max_outside,
        event_type=event_type,
        drop_missing=drop_missing,
        columns=columns,
        timezone=timezone,
        repeated_hour=repeated_hour,
        date_order=date_order,
        epoch=epoch,
        decimal=decimal,
        encoding=encoding,
    )
    findings = Findings()
    data = read_sources(trips, events, options, findings)
    assert data is not None  # Only findings that collect let a problem pass.
    findings.announce()
    return data


def from_tables(
    shifts: Source,
    rests: Source | None,
    events: Source,
    *,
    max_shift: float | None = None,
    max_outside: float = 0.2,
    event_type: Names | None = None,
    drop_missing: Names | None = None,
    columns: Mapping[str, Names] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read shifts, rest times and event times, all on the driving clock.

    Parameters
    ----------
    shifts
        `driver`, `shift`, `end_time` (the shift's driving time; or `length`) and covariates.
    rests
        `driver`, `shift` and `rest_time`; or None if there are no rests.
    events
        `driver`, `shift` and `event_time`.
    max_shift, max_outside, event_type, drop_missing, columns, decimal, encoding
        As for `read`.

    Examples
    --------
    >>> shift = {"driver": ["a"], "shift": [1]}
    >>> from_tables(
    ...     pd.DataFrame({**shift, "end_time": [10]}),
    ...     pd.DataFrame({**shift, "rest_time": [4]}),
    ...     pd.DataFrame({**shift, "event_time": [6.5]}),
    ... )
    <Data: 1 driver, 1 shift, 2 trips, 1 event, exposure 10>
    """
    options = Options(
        max_shift=max_shift,
        max_outside=max_outside,
        event_type=event_type,
        drop_missing=drop_missing,
        columns=columns,
        decimal=decimal,
        encoding=encoding,
    )
    findings = Findings()
    rest_columns = ["driver", "shift", "rest_time"]
    rests = pd.DataFrame(columns=rest_columns) if rests is None else rests
    tables = [
        read_table(shifts, "shifts", ("driver", "shift", "end_time", "length"), options, findings),
        read_table(rests, "rests", rest_columns, options, findings),
        read_table(events, "events", _EVENT_COLUMNS, options, findings),
    ]
    introduce(tables)
    check_mapping(tables, _THREE)
    data = read_three(*tables)
    findings.announce()
    return data


def read_sources(
    trips: Source, events: Source | None, options: Options, findings: Findings
) -> Data | None:
    """The data; or None, if `findings` collects problems and one of them leaves nothing to read."""
    data = None
    with findings.step():
        if events is None:
            table = read_table(trips, "history", HISTORY_COLUMNS, options, findings)
            _warn_of_idle_options(options, findings)
            data = read_histories(table)
        else:
            data = _read_pair(trips, events, options, findings)
    return data


def _read_pair(trips: Source, events: Source, options: Options, findings: Findings) -> Data | None:
    trip_table = event_table = headers = event_headers = None
    with findings.step():
        trip_table = read_table(trips, "trips", _TRIP_COLUMNS, options, findings)
    with findings.step():
        event_table = read_table(events, "events", _EVENT_COLUMNS, options, findings)
    if trip_table is None:
        return None
    if event_table is not None:
        introduce([trip_table, event_table])
        if trip_table.find("event_time") and not event_table.find("event_time"):
            raise InputError(f"{trip_table.name} holds events. Give the trips first.")
    if not len(trip_table):
        raise InputError(f"{trip_table.name} has no rows, so nothing was observed.")

    start = trip_table.find("start_time")
    clocked = bool(start and options.epoch is None and holds_numbers(trip_table, start))
    if event_table is not None:
        # Where the start's own mapping is at fault, the layout is not known.
        check_mapping([trip_table, event_table], _CLOCKED if clocked or not start else _STAMPED)
    with findings.step():
        headers = _headers(trip_table, _TRIP_COLUMNS, clocked)
    with findings.step():
        if event_table is not None:
            event_headers = _headers(event_table, _EVENT_COLUMNS, clocked)
    if headers is None:
        return None
    if event_table is None or event_headers is None:
        # The trips can still be checked, against no events.
        nothing = pd.DataFrame(columns=list(_EVENT_COLUMNS))
        event_table = read_table(nothing, "events", (), Options(), Findings())
        event_headers = _headers(event_table, _EVENT_COLUMNS, clocked)
    if not clocked:
        return read_stamped(trip_table, event_table, headers, event_headers)
    _warn_of_idle_options(options, findings)
    return read_clocked(trip_table, event_table, headers, event_headers)


def _headers(table: Table, wanted: tuple[str, ...], clocked: bool) -> list[str]:
    """The headers of the wanted columns, of which only the driving clock needs the last: shift."""
    if not clocked:
        return table.require(*wanted[:-1])
    hint = (
        " Times that are numbers are on the driving clock, which restarts with each shift; if they "
        "are Unix times or a spreadsheet's day numbers, give --epoch s, ms or excel."
    )
    return table.require(*wanted, hint="" if table.find("shift") else hint)


def _warn_of_idle_options(options: Options, findings: Findings) -> None:
    defaults = Options()
    idle = {
        "--min-rest": options.rest_length != defaults.rest_length,
        "--shift-gap": options.gap_length != defaults.gap_length,
        "--timezone": options.timezone,
        "--epoch": options.epoch,
    }
    for flag in filter(idle.get, idle):
        findings.warn(f"{flag} has no effect: it is for trips with time stamps.")
