"""The report of `jplp.availability`, for a block diagram or for a fleet."""

import math
from typing import Any

import pandas as pd

from jplp._files import PathLike
from jplp.report import frame
from jplp.report.availability import figures as plots
from jplp.report.availability.diagram import BOX_HEIGHT, lay_out
from jplp.systems.results import Availability, FleetLoad, fleet_of, system_of, to_interval

# For each quantity of a summary: its name in words, and whether it is a share.
_WORDS = {
    "availability": ("Mean availability", True),
    "reliability": ("Reliability at the horizon", True),
    "system_failures": ("System failures", False),
    "downtime": ("Downtime", False),
    "crews_busy": ("Repairs in progress, on average", False),
    "crew_use": ("Share of the crews' time in use", True),
    "waiting": ("Mean wait for a crew", False),
    "waiting_share": ("Repairs that wait for a crew", True),
    "failures": ("Failures", False),
    "repair_time": ("Total repair time", False),
    "under_repair": ("Number under repair, on average", False),
    "peak": ("Most under repair at once", False),
}


def write(result: Availability | FleetLoad, path: PathLike) -> None:
    """Write the page of a result."""
    crews = (system_of(result) if isinstance(result, Availability) else fleet_of(result)).crews
    texts = {
        str(name): _texts(row, "", _WORDS[str(name)][1])
        for name, row in result.summary().iterrows()
        if crews is not None or not str(name).startswith("waiting")
    }
    summary = pd.DataFrame(
        list(texts.values()), columns=["Estimate", "95% interval", "Simulation error"]
    )
    summary = summary if result.intervals else summary.drop(columns="95% interval")
    formats = dict.fromkeys(map(str, summary), str)
    summary.insert(0, "Quantity", [_WORDS[name][0] for name in texts])
    common = {
        "result": result,
        "plots": plots,
        "texts": texts,
        "summary": frame.table(summary, formats=formats),
    }
    if isinstance(result, Availability):
        frame.write_page("availability.html", path, **common, **_about_system(result))
    else:
        frame.write_page("availability_fleet.html", path, **common, **_about_fleet(result))


def rounded(value: float, se: float, share: bool = False) -> tuple[str, str]:
    """A value and its standard error, both to the error's second digit."""
    if math.isnan(value):
        return frame.MISSING, frame.MISSING
    scale, sign = (100, "%") if share else (1, "")
    if not se > 1e-11 * max(abs(value), share):
        return f"{scale * value:,.6g}{sign}", "0"
    decimals = max(0, 1 - math.floor(math.log10(scale * se)))
    return f"{scale * value:,.{decimals}f}{sign}", f"{scale * se:,.{decimals}f}{sign}"


def _texts(row: pd.Series, name: str, share: bool) -> tuple[str, str, str]:
    """The value of `name` in a row, the interval that the parameters give it, and its error."""
    value, se, lower, upper = (
        row.get(f"{name}_{part}".strip("_"), math.nan)
        for part in ("" if name else "value", "se", "lower", "upper")
    )
    exact, error = rounded(value, se, share)
    if not upper > lower:
        return exact, frame.MISSING, error
    return *to_interval(value, lower, upper, share), error


def _with_errors(table: pd.DataFrame, columns: dict[str, tuple[str, bool]]) -> dict[str, list[str]]:
    """Columns of "value (interval)", or else "value ± se", by title from (column, is a share)."""

    def cell(value: str, interval: str, error: str) -> str:
        if interval != frame.MISSING:
            return f"{value} ({interval})"
        return value if value == frame.MISSING else f"{value} ± {error}"

    return {
        title: [cell(*_texts(row, name, share)) for _, row in table.iterrows()]
        for title, (name, share) in columns.items()
    }


def _about_system(result: Availability) -> dict[str, Any]:
    system, blocks = system_of(result), result.blocks
    measured = _with_errors(
        blocks,
        {
            "Share of the downtime": ("downtime_share", True),
            "Own availability": ("availability", True),
            "Own failures": ("failures", False),
        },
    )
    described = [
        (x.name, x.life_label, x.repair.label, x.recovery_label) for x in system.components
    ]
    ranked = plots.leading_blocks(result)
    # Blocks that cannot be told from the first, given their intervals, lead with it.
    lower, upper = plots.band(ranked, "downtime_share")
    leaders = ranked[upper >= lower.iloc[0] - 1e-9]
    return {
        "system": system,
        "drawing": lay_out(system.structure, list(blocks["block"])),
        "box_height": BOX_HEIGHT,
        "shares": list(blocks["downtime_share"].fillna(0)),
        "leaders": leaders,
        "blocks": frame.table(
            pd.DataFrame({"Block": blocks["block"], **measured}),
            "Estimates with the parameters' 95% interval, or else ± the simulation's error."
            if result.intervals
            else "Estimates ± the simulation's standard error.",
            formats=dict.fromkeys(measured, str),
        ),
        "components": frame.table(
            pd.DataFrame(
                described, columns=["Block", "First life", "Repair time", "After a repair"]
            )
        ),
    }


def _about_fleet(result: FleetLoad) -> dict[str, Any]:
    table = result.distribution
    shown = table[table[["time_share", "at_end", "peak"]].max(axis=1) >= 5e-4]
    chances = _with_errors(
        shown,
        {
            "At a random time": ("time_share", True),
            "At the horizon": ("at_end", True),
            "As the peak": ("peak", True),
        },
    )
    return {
        "fleet": fleet_of(result),
        "usual_most": int((table["time_share"].cumsum() < 0.95).sum()),
        "peak_most": int((table["peak"].cumsum() < 0.95).sum()),
        "distribution": frame.table(
            pd.DataFrame({"Under repair": shown["under_repair"].to_numpy(), **chances}),
            "Probabilities ± their standard errors. Rows that are all under 0.05% are left out.",
            formats=dict.fromkeys(chances, str),
        ),
    }
