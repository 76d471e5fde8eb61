"""The usual spellings of dates and times, read a column at a time."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jplp._arrays import Bools, Ints
from jplp.data.files import cells
from jplp.data.files.cells import Column
from jplp.data.options import SECOND

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_MONTH_NAMES = [*_MONTHS, *(name[:3] for name in _MONTHS)]
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d)(?::?(\d\d))?"
# SAS and Stata write 11MAR2024, and Oracle and Db2 put points in the time: 06.00.00.
_RESPELLINGS = {
    r"\xa0": " ",
    # The zone once more, after an offset: JavaScript, Go and Java.
    r"([+-]\d\d:?\d\d|z)(?: \([a-z ]+\)| [a-z]{3,4}|\[[a-z_/]+\])$": r"\1",
    # C's ctime has the year last, and others the date.
    r"^((?:[a-z]{3} +){2}\d\d?) (\d\d:[\d:]+(?: utc| gmt| [+-]\d{4})?) (\d{4})$": r"\1 \3 \2",
    r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (.*\d{4}.*)$": r"\2 \1",
    r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?": r"\1-\2-\3 ",
    r"(\d) - (\d\d?:)": r"\1 \2",
    r" (\d\d?)h(\d\d)$": r" \1:\2",
    # SQL Server puts a colon before the milliseconds.
    r"( \d\d?:\d\d:\d\d):(\d{3})": r"\1.\2",
    r"^(\d\d?)([a-z]{3})(\d\d)": r"\1-\2-\3",
    r"(\d)[ t-]+(\d\d?)\.(\d\d)\.(\d\d)": r"\1 \2:\3:\4",
    r"^((?:19|20)\d\d)(\d\d)(\d\d) (\d:|\d\d:)": r"\1-\2-\3 \4",
}
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<c>\d{1,4})"
    r"(?:(?:t|[,_:] *| +at +| +)(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"[ \x{202f}]*(?:(?P<half>[ap])\.?m\.?)? *"
    r"(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?)?$"
)


@dataclass(frozen=True)
class Parsed:
    """Microseconds since 1970: in UTC where the stamp is `aware`, else on its own wall clock."""

    time: Ints
    valid: Bools
    aware: Bools
    #: The minutes that each aware stamp is ahead of UTC, or the zone of all; None if unsaid.
    local: Ints | str | None = None


def parse_native(column: Column) -> Parsed | None:
    """A column of Arrow time stamps, or of ISO text that is all aware or all naive; else None."""
    zones = [None, "UTC"] if cells.is_text(column) else [column.type.tz]
    for zone in zones:
        try:
            kind = pa.timestamp("us", zone)
            # A failing cast is slow, so try it on one cell first.
            pc.cast(column[:1], kind, safe=cells.is_text(column))
            stamps = pc.cast(column, kind, safe=cells.is_text(column))
        except pa.ArrowInvalid:
            continue
        valid = cells.flags(stamps.is_valid())
        time = np.array(stamps.cast(pa.int64()).fill_null(0))
        local = _offsets(column) if zone and cells.is_text(column) else zone
        return Parsed(time, valid, valid & (zone is not None), local)
    return None


def _offsets(text: Column) -> Ints:
    """The offsets that end ISO stamps, in minutes."""
    tails = pc.binary_slice(text.fill_null("").cast(pa.binary()), -6).dictionary_encode()
    found = (re.search(rb"([+-])(\d\d):?(\d\d)?$", tail) for tail in tails.dictionary.to_pylist())
    minutes = [int(m[1] + b"1") * (60 * int(m[2]) + int(m[3] or 0)) if m else 0 for m in found]
    return np.array(minutes, dtype=np.int64)[tails.indices.to_numpy()]


class Spelled:
    """Stamps split into their fields, before it is known which field of a date is which."""

    def __init__(self, text: Column) -> None:
        text = pc.replace_substring_regex(pc.utf8_lower(text), _COMPACT, r"\1-\2-\3 \4:\5:\6")
        text = pc.replace_substring_regex(text, r"(:\d\d):($|[^\d])", r"\1\2")
        parts = pc.extract_regex(pc.replace_substring(text, "sept ", "sep "), _STAMP)
        if parts.null_count > text.null_count:
            for old, new in _RESPELLINGS.items():
                text = pc.replace_substring_regex(text, old, new)
            parts = pc.if_else(parts.is_valid(), parts, pc.extract_regex(text, _STAMP))
        self._matched = cells.flags(parts.is_valid())
        self._text = {
            field.name: column.fill_null("")
            for field, column in zip(parts.type, parts.flatten(), strict=True)
        }

    def _has(self, name: str) -> Bools:
        return cells.flags(pc.not_equal(self._text[name], ""))

    def _number(self, name: str) -> Ints:
        """A field's digits, or 0."""
        text = self._text[name]
        return np.array(pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.int64()))

    @cached_property
    def _date_fields(self) -> tuple[Ints, Ints, Bools]:
        """Each of a date's three fields: its value, its width, and whether it names a month."""
        value = np.array([self._number(name) for name in "abc"])
        width = np.array([pc.binary_length(self._text[name]) for name in "abc"])
        month = np.array(
            [pc.index_in(self._text[name], pa.array(_MONTH_NAMES)).fill_null(-1) for name in "abc"]
        )
        return np.where(month >= 0, month % 12 + 1, value), width, month >= 0

    def days(self, order: str) -> tuple[Ints, Bools]:
        """Days since 1970, and which dates exist, if those that leave it open are in `order`."""
        value, width, named = self._date_fields
        year_first = (width[0] == 4) & ~named[0]
        shape = np.select(
            [named[0], year_first, named[1] & ((width[2] == 4) | (order != "ymd"))],
            [ORDERS.index("mdy"), ORDERS.index("ymd"), ORDERS.index("dmy")],
            ORDERS.index(order),
        )
        cell = np.arange(len(shape))
        at = {part: np.array([o.index(part) for o in ORDERS])[shape] for part in "ymd"}
        year, month, day = (value[at[part], cell] for part in "ymd")
        digits = width[at["y"], cell]
        year = np.where(digits == 2, year + np.where(year < 69, 2000, 1900), year)
        first = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        date = first.astype("M8[D]") + (day - 1).astype("m8[D]")
        valid = self._matched & ((digits == 2) | (digits == 4)) & (month >= 1) & (month <= 12)
        valid &= (date.astype("M8[M]") == first) & (width[at["d"], cell] <= 2)
        valid &= ~named[at["y"], cell]
        return date.astype(np.int64), valid

    def misfits(self) -> dict[str, int]:
        """For each order, how many of the dates do not exist in it."""
        counts = {order: int((~self.days(order)[1]).sum()) for order in ORDERS}
        # 23-Oct-15 has its year last, unless the user says otherwise.
        _, width, named = self._date_fields
        counts["ymd"] += int((named[1] & (width[0] < 4) & (width[2] < 4)).sum())
        return counts

    def differ(self, orders: list[str]) -> Bools:
        """Which cells are other days under some of these orders than under the first."""
        (first, valid), *others = (self.days(order) for order in orders)
        return valid & np.any([days != first for days, _ in others], axis=0)

    def parse(self, order: str) -> Parsed:
        """The stamps, if dates that leave it open are in `order`."""
        days, valid = self.days(order)
        hour, minute, second = map(self._number, ("hour", "minute", "second"))
        twelve = self._has("half")
        afternoon = cells.flags(pc.equal(self._text["half"], "p"))
        valid &= ~twelve | (hour <= 12)
        hour = np.where(twelve, hour % 12 + 12 * afternoon, hour)
        clock = (hour * 60 + minute) * 60 + second
        offset = (self._number("zone_hour") * 60 + self._number("zone_minute")) * 60
        valid &= (minute < 60) & (second < 60) & (clock <= 86400) & (offset <= 18 * 3600)
        offset[cells.flags(pc.equal(self._text["sign"], "-"))] *= -1
        nanoseconds = np.array(pc.utf8_rpad(self._text["fraction"], 9, "0").cast(pa.int64()))
        time = (days * 86400 + clock - offset) * SECOND + nanoseconds // 1000
        return Parsed(time, valid, valid & (self._has("utc") | self._has("sign")), offset // 60)
