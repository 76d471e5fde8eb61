"""The figures of the availability report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jplp.report.plots.style import BLUE, FAINT, GREY, INK, ORANGE, RED, literal, new_figure
from jplp.systems.results import Availability, FleetLoad, system_of, timeline_of

MOST_BLOCKS, MOST_OUTAGES = 25, 120


def leading_blocks(result: Availability) -> pd.DataFrame:
    """The blocks that fit in a plot, those with the most downtime first."""
    ranked = result.blocks.sort_values("downtime_share", ascending=False, kind="stable")
    return ranked.head(MOST_BLOCKS)


def band(table: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """The parameters' 95% interval, or the simulation's margin where that reaches further."""
    value, margin = table[name], 1.96 * table[f"{name}_se"]
    lower, upper = (table.get(f"{name}_{end}", value) for end in ("lower", "upper"))
    return (value - margin).clip(upper=lower).clip(lower=0), (value + margin).clip(lower=upper)


def curves(result: Availability) -> Figure:
    """Availability and reliability over time."""
    figure, (left, right) = new_figure(1, 2)
    _curve(left, result.curves, "availability", "Availability", most=1)
    left.axhline(result.availability, color=INK, linewidth=1, linestyle="--", label="mean")
    left.legend(frameon=False, fontsize=9)
    _curve(right, result.curves, "reliability", "Reliability", most=1)
    for axes in (left, right):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def shares(result: Availability) -> Figure:
    """Each block's share of the system's downtime."""
    blocks = leading_blocks(result)
    figure, axes = new_figure(height=0.8 + 0.26 * len(blocks))
    rows = np.arange(len(blocks))
    errors = np.abs(np.array(band(blocks, "downtime_share")) - blocks["downtime_share"].to_numpy())
    axes.barh(rows, blocks["downtime_share"], 0.7, xerr=errors, color=BLUE, ecolor=INK)
    axes.set_yticks(rows, [literal(name, 24) for name in blocks["block"]])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Share of the system's downtime")
    return figure


def timeline(result: Availability) -> Figure:
    """One run: when the system and each block are down. A busy run is cut short."""
    blocks = leading_blocks(result).sort_index()
    outages = timeline_of(result)
    failures = outages["start"][outages["component"].isin(blocks.index)]
    until = failures.iloc[MOST_OUTAGES] if len(failures) > MOST_OUTAGES else result.horizon
    outages = outages[outages["start"] < until]
    figure, axes = new_figure(height=1.3 + 0.26 * len(blocks))
    for row, component in enumerate([-1, *blocks.index]):
        start, served, end = outages.loc[outages["component"] == component].to_numpy().T[:3]
        lane = (row - 0.33, 0.66)
        axes.broken_barh([(0, until)], lane, color=FAINT, linewidth=0)
        for since, to, colour in ((start, served, ORANGE), (served, end, BLUE if row else RED)):
            spans = [(a, b - a) for a, b in zip(since, to, strict=True) if b > a]
            axes.broken_barh(spans, lane, color=colour, linewidth=0.4)
    axes.set_yticks(range(len(blocks) + 1), ["System", *(literal(x, 24) for x in blocks["block"])])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set(xlim=(0, until), ylim=(len(blocks) + 0.6, -0.6), xlabel="Time")
    axes.grid(visible=False)
    keys = {"working": FAINT, "system down": RED, "being repaired": BLUE}
    keys |= {"waiting for a crew": ORANGE} if system_of(result).queues else {}
    handles = [Patch(color=colour, label=label) for label, colour in keys.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def fleet_curves(result: FleetLoad) -> Figure:
    """The number under repair and the running total of repair time."""
    figure, (left, right) = new_figure(1, 2)
    _curve(left, result.curves, "under_repair", "Mean number under repair")
    _curve(right, result.curves, "repair_time", "Mean repair time so far")
    return figure


def fleet_distribution(result: FleetLoad) -> Figure:
    """The distribution of the number under repair: over time, at the horizon, and at its peak."""
    figure, panels = new_figure(1, 3, height=2.7, sharex=True, sharey=True)
    titles = {"time_share": "At a random time", "at_end": "At the horizon", "peak": "At its peak"}
    edges = np.arange(len(result.distribution) + 1) - 0.5
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        axes.stairs(result.distribution[column], edges, fill=True, color=BLUE)
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("Probability")
    panels[1].set_xlabel("Number under repair at once")
    return figure


def _curve(axes: Axes, table: pd.DataFrame, name: str, label: str, most: float = np.inf) -> None:
    time, value, (lower, upper) = table["time"], table[name], band(table, name)
    axes.fill_between(time, lower, upper.clip(upper=most), color=GREY, alpha=0.25, linewidth=0)
    axes.plot(time, value, color=BLUE, linewidth=1.4)
    axes.set(xlabel="Time", ylabel=label, xlim=(0, time.iloc[-1]))
