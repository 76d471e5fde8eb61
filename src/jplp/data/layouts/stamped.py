"""The layout of trips with time stamps: gaps become rests and shifts, and the clock is in hours."""

from functools import partial

import numpy as np
import pandas as pd

from jplp._arrays import Ints, position_in_run, run_ends, run_starts
from jplp.data.dataset import VIEW_COLUMNS, Data
from jplp.data.files.stamps import StampReader, stamp_text
from jplp.data.files.table import Table
from jplp.data.layouts.assembly import Schedule, assemble, warn_of_ids
from jplp.data.layouts.events import (
    Events,
    account_for,
    of_chosen_types,
    reasons,
    recode,
    unknown_ids,
)
from jplp.data.layouts.rows import in_order, locate, warn_of_noise, without_overlaps
from jplp.data.options import GAPS, HOUR, SECOND, STAMPS


def read_stamped(trips: Table, events: Table, headers: list[str], event_headers: list[str]) -> Data:
    """`headers` are those of driver, start and end; `event_headers`, of driver and time."""
    options = trips.options
    columns = [trips.cells[headers[1]], trips.cells[headers[2]], events.cells[event_headers[1]]]
    reader = StampReader(options, trips.findings, lambda: columns)
    driver, ids = trips.ids(headers[0])
    (start, has_start), (end, has_end) = (reader.read(trips, header) for header in headers[1:])
    event_code, event_ids = events.ids(event_headers[0])
    event_stamp, has_time = reader.read(events, event_headers[1])
    at = np.flatnonzero(of_chosen_types(events, has_time & (event_code >= 0)))
    event_code, event_stamp = event_code[at], event_stamp[at]
    reader.note_zones()
    if trips.find("shift"):
        trips.findings.warn(
            f"{trips.name}: with time stamps the gaps decide the shifts (see --shift-gap). The "
            "shift column is only a covariate, named shift_column."
        )

    covariates = trips.covariates(VIEW_COLUMNS)
    rows = pd.DataFrame({"at": range(len(trips)), "driver": driver, "start": start, "end": end})
    rows = rows.assign(shift=0)[(driver >= 0) & has_start & has_end]
    rows = without_overlaps(in_order(rows, trips, covariates), trips, SECOND)
    warn_of_ids(trips, ids, rows.driver.to_numpy())
    driver, start, end = (rows[name].to_numpy() for name in ("driver", "start", "end"))
    step = partial(_resolution, start, end, event_stamp)

    new_driver = run_starts(driver)
    pause = start - np.roll(end, 1)
    warn_of_noise(trips, rows["at"].to_numpy()[~new_driver & (pause < 0)])
    rest = new_driver | (np.maximum(pause, 0) >= options.rest_length)
    new_shift = new_driver | (pause >= options.gap_length)
    runs_on = ~run_ends(driver) & np.roll(~rest | (pause < 0), -1)
    end = np.where(runs_on, np.roll(start, -1), end)
    shift = np.cumsum(new_shift) - 1
    clock_end = pd.Series(end - start).groupby(shift).cumsum().to_numpy()
    clock_start = clock_end - (end - start)

    event_driver = recode(event_code, event_ids, ids)
    row = locate(driver, start, end, event_driver, event_stamp)
    shift_ends = end[run_ends(shift)]
    in_shift = locate(driver[new_shift], start[new_shift], shift_ends, event_driver, event_stamp)
    placed = Events(
        events,
        at,
        row,
        (clock_start[row] + event_stamp - start[row]) / HOUR,
        reasons(
            row,
            (~np.isin(event_driver, driver), "its driver has no trips"),
            (in_shift >= 0, "during a rest"),
            otherwise="outside every shift",
        ),
        lambda which: ([event_ids[c] for c in event_code[which]], stamp_text(event_stamp[which])),
    )

    def likely_cause() -> str:
        if 2 * (event_driver < 0).sum() >= (row < 0).sum():
            return unknown_ids(event_code, event_ids, ids, trips.name)
        return _zone_hint(driver, start, end, event_driver, event_stamp)

    account_for(placed, likely_cause)
    _warn_of_period(events, start, end, event_stamp[row >= 0])
    rows = rows.assign(
        shift=shift, start=clock_start / HOUR, end=clock_end / HOUR, rest=rest, observed=True
    )
    numbers = position_in_run(new_driver[new_shift]) + 1
    shift_ids = numbers.astype(str).astype(object)
    covariates = covariates.iloc[rows["at"]]
    schedule = Schedule(
        trips, rows, covariates, ids, shift_ids, step, time_unit="hours", groups=(GAPS, STAMPS)
    )
    return assemble(schedule, placed)


def _warn_of_period(events: Table, start: Ints, end: Ints, stamps: Ints) -> None:
    """Warn if much driving lies before the first event or after the last, as when the two files
    were exported for different periods. That driving would count as free of events."""
    if len(stamps) < 2:
        return
    first, last = stamps.min(), stamps.max()
    between = np.sum((np.clip(end, first, last) - np.clip(start, first, last)) / HOUR)
    sides = {
        "before the first": (first, np.minimum(end, first) - np.minimum(start, first)),
        "after the last": (last, np.maximum(end, last) - np.maximum(start, last)),
    }
    for side, (stamp, lengths) in sides.items():
        hours = np.sum(lengths / HOUR)
        share = hours / (hours + between) if hours else 0.0
        # At a steady rate, the chance that no event falls there is (1 - share)^events.
        if share > 0.05 and (1 - share) ** (len(stamps) - 1) < 1e-4:
            events.findings.warn(
                f"{events.name}: {hours:,.0f} hours of driving lie {side} event "
                f"({stamp_text(np.array([stamp]))[0]}), too many to have none by chance. If the "
                "events cover a shorter period than the trips, rates will be too low: cut the "
                "trips to that period."
            )


def _resolution(*stamps: Ints) -> float:
    """The largest part of a minute of which all stamps are multiples, in hours."""
    return float(np.gcd.reduce(np.concatenate([*stamps, [60 * SECOND]])) / HOUR)


def _zone_hint(driver: Ints, start: Ints, end: Ints, event_driver: Ints, time: Ints) -> str:
    """Whether the events would fit the trips if one file's clock were whole half-hours off."""
    sample = slice(None, None, max(1, len(time) // 2000))
    offsets = sorted(range(-28, 29), key=abs)
    inside = [
        np.mean(locate(driver, start, end, event_driver[sample], time[sample] + n * HOUR // 2) >= 0)
        for n in offsets
    ]
    best = int(np.argmax(inside))
    if 1 - inside[best] > (1 - inside[0]) / 2:
        return (
            " Check that both files cover the same days, and the time zone of stamps without an "
            "offset (--timezone)."
        )
    hours = offsets[best] / 2
    return (
        f" The likely cause is the time zone: {inside[best]:.0%} would be inside if they were "
        f"{abs(hours):g} h {'later' if hours > 0 else 'earlier'}. Give the zone of stamps without "
        "an offset with --timezone."
    )
