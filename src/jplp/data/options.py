"""The options of reading, checked once."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from jplp.errors import InputError, unknown

Duration = str | timedelta
Names = str | Sequence[str]

#: Time stamps are whole microseconds since 1970 in UTC, so that sums of durations are exact.
SECOND = 1_000_000
HOUR = 3600 * SECOND

#: The columns that have a meaning, in any layout.
COLUMNS = (
    "driver", "shift", "trip", "start_time", "end_time", "observed", "event_time", "event_type",
    "rest_time", "unit", "time", "event", "start", "ping_time", "speed",
)  # fmt: skip

_SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_DURATION_PART = r"(\d{1,6}(?:\.\d+)?) ?(sec|second|s|min|minute|m|hr|hour|h|day|d)s? ?"
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "epoch": ("s", "ms", "excel"),
    "repeated_hour": ("first", "second"),
}


def microseconds(duration: Duration, flag: str) -> int:
    """The length of a duration such as "30min", "1h30min" or a `timedelta`."""
    if isinstance(duration, timedelta) and duration >= timedelta(0):
        return round(duration.total_seconds() * SECOND)
    text = str(duration).strip().lower()
    if text != "0" and (not re.fullmatch(f"(?:{_DURATION_PART})+", text) or "ms" in text):
        raise InputError(
            f"{flag} {text!r} is not a duration. Give it with a unit, as in 90s, 30min or 8h."
        )
    parts = re.findall(_DURATION_PART + r"(?![a-z])", text)
    return round(sum(float(number) * _SECONDS[unit] for number, unit in parts) * SECOND)


def names(given: Names | None) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if given is None:
        return ()
    return (given,) if isinstance(given, str) else tuple(str(name) for name in given)


def _zone(name: str) -> tzinfo:
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name)
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        tail = name.lower().replace(" ", "_").split("/")[-1]
        near = sorted(zone for zone in available_timezones() if zone.lower().endswith(f"/{tail}"))
        raise InputError(
            f"Unknown time zone {name!r}. Give --timezone a name such as "
            f"{near[0] if near else 'America/Chicago'}, or an offset such as +05:30."
        ) from None


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `jplp.read`, which documents them."""

    min_rest: Duration = "30min"
    shift_gap: Duration = "8h"
    max_shift: Duration | float | None = None
    max_outside: float = 0.2
    event_type: Names | None = None
    drop_missing: Names | None = None
    columns: Mapping[str, Names] | None = None
    timezone: str | None = None
    repeated_hour: str | None = None
    date_order: str | None = None
    epoch: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    rest_length: int = field(init=False)
    gap_length: int = field(init=False)
    zone: tzinfo = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rest_length", microseconds(self.min_rest, "--min-rest"))
        object.__setattr__(self, "gap_length", microseconds(self.shift_gap, "--shift-gap"))
        object.__setattr__(self, "zone", _zone(str(self.timezone or "UTC").strip()))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"--{name.replace('_', '-')}", getattr(self, name), choices)
        for name in self.columns or ():
            if name not in COLUMNS:
                raise unknown("name on the left of --column", name, COLUMNS)
        if self.rest_length > self.gap_length or not self.gap_length:
            raise InputError(
                f"--shift-gap ({self.shift_gap}) must be positive, and no shorter than "
                f"--min-rest ({self.min_rest})."
            )
        if not 0 <= self.max_outside <= 1:
            raise InputError(f"--max-outside is a share from 0 to 1, not {self.max_outside}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"Unknown --encoding {self.encoding!r}. Give a name such as cp1251 or gbk."
                ) from None

    def longest_shift(self, stamped: bool) -> float:
        """`max_shift` on the driving clock, which is in hours if it came from time stamps."""
        if self.max_shift is None:
            return float("inf")
        try:
            limit = float(self.max_shift)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            limit = microseconds(self.max_shift, "--max-shift") / HOUR  # type: ignore[arg-type]
            if not stamped:
                raise InputError(
                    f"--max-shift {self.max_shift} has a unit, but the times in these data are "
                    "plain numbers. Give a plain number on the same clock."
                ) from None
        if not limit > 0:
            raise InputError(f"--max-shift must be positive, not {self.max_shift}.")
        return limit
