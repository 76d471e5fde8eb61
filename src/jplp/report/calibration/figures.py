"""The plots of recovery and SBC."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from jplp._arrays import Ints
from jplp.calibration import uniformity
from jplp.calibration.uniformity import CELLS, GRID
from jplp.report.plots.style import BLUE, GREY, INK, ORANGE, PALETTE, RED, literal, new_figure

_BAND = "#cfd6de"
_MOST_POINTS = 2000


def _panels(names: Iterable[str], x: str, y: str, **options: Any) -> tuple[Figure, dict[str, Any]]:
    """A small titled panel for each name, with one pair of axis labels for all."""
    names = list(names)
    columns = len(names) if len(names) <= 4 else 3 if len(names) in (5, 6, 9) else 4
    rows = math.ceil(len(names) / columns)
    figure, axes = new_figure(rows, columns, height=0.6 + 1.65 * rows, squeeze=False, **options)
    for spare in axes.ravel()[len(names) :]:
        spare.set_visible(False)
    panels = dict(zip(names, axes.ravel(), strict=False))
    for name, panel in panels.items():
        panel.set_title(literal(name, 24), fontsize=9.5, color=INK)
        panel.tick_params(labelsize=8)
        panel.yaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel(x, fontsize=10, color=INK)
    figure.supylabel(y, fontsize=10, color=INK)
    return figure, panels


def _colour(passed: bool, panel: Any) -> str:
    """Red, and a word for those who cannot see red, where a quantity was rejected."""
    if not passed:
        panel.set_title(f"{panel.get_title()}\nrejected", fontsize=9.5, color=RED)
    return BLUE if passed else RED


def ecdf_differences(ranks: Mapping[str, Ints], passed: pd.Series, level: float) -> Figure:
    """The ECDF of each quantity's ranks less the uniform one, inside the band of the test."""
    figure, panels = _panels(ranks, "Rank of the truth, as a share of the draws", "ECDF − uniform")
    x = np.array([0, *GRID, 1])
    for name, panel in panels.items():
        n = len(ranks[name])
        curves = (*uniformity.band(n, level), uniformity.counts_below(ranks[name]))
        lower, upper, seen = (np.pad(counts / n - GRID, 1) for counts in curves)
        panel.fill_between(x, lower, upper, color=_BAND, linewidth=0)
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(x, seen, color=_colour(passed[name], panel), linewidth=1.3)
        panel.set_xticks([0, 0.5, 1])
    return figure


def rank_histograms(ranks: Mapping[str, Ints], passed: pd.Series) -> Figure:
    """Histograms of ranks, over the range that holds 99% of a uniform histogram's bars."""
    figure, panels = _panels(ranks, "Rank of the truth, as a share of the draws", "Replicates")
    for name, panel in panels.items():
        n = len(ranks[name])
        bars = 20 if n >= 400 else 10 if n >= 100 else 5
        counts = np.bincount(ranks[name] * bars // CELLS, minlength=bars)
        panel.axhspan(*stats.binom.interval(0.99, n, 1 / bars), color=_BAND, linewidth=0)
        colour = _colour(passed[name], panel)
        panel.bar((np.arange(bars) + 0.5) / bars, counts, 0.9 / bars, color=colour, alpha=0.8)
        panel.axhline(n / bars, color=INK, linewidth=0.6)
        panel.set_xticks([0, 0.5, 1])
    return figure


def coverage_curves(ranks: Mapping[str, Ints], passed: pd.Series) -> Figure:
    """How often each central interval holds the truth, less how often it should."""
    figure, panels = _panels(ranks, "Width of the central interval", "Coverage − width")
    width = np.linspace(0, 1, CELLS // 2 + 1)
    for name, panel in panels.items():
        n = len(ranks[name])
        from_middle = np.abs(2 * ranks[name] + 1 - CELLS) // 2
        covered = np.append(0, np.bincount(from_middle, minlength=CELLS // 2).cumsum()) / n
        limits = np.array(stats.binom.interval(0.99, n, width)) / n - width
        panel.fill_between(width, *limits, color=_BAND, linewidth=0)
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(width, covered - width, color=_colour(passed[name], panel), linewidth=1.3)
        panel.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])
    return figure


def estimates_against_truth(estimates: pd.DataFrame, names: Iterable[str]) -> Figure:
    """Each replicate's posterior mean against the value that it was simulated from."""
    figure, panels = _panels(names, "Truth", "Posterior mean")
    for name, panel in panels.items():
        own = estimates[estimates["quantity"] == name].head(_MOST_POINTS)
        opacity = min(0.8, 10 / math.sqrt(len(own)))
        panel.scatter(own["truth"], own["mean"], 6, color=BLUE, alpha=opacity, linewidths=0)
        ends = [own[["truth", "mean"]].min(axis=None), own[["truth", "mean"]].max(axis=None)]
        panel.plot(ends, ends, color=INK, linewidth=0.7)
        panel.xaxis.set_major_locator(MaxNLocator(3))
    return figure


def _design_ticks(panel: Any, labels: list[str]) -> None:
    slant = {"rotation": 60, "ha": "right"} if sum(map(len, labels)) > 16 else {}
    panel.set_xticks(range(len(labels)), [literal(label, 12) for label in labels], **slant)
    panel.set_xlim(-0.6, len(labels) - 0.4)


def estimates_by_design(
    estimates: pd.DataFrame, names: list[str], ticks: Mapping[str, str], axis: str
) -> Figure:
    """The spread of the posterior means on each design, beside the truth."""
    figure, panels = _panels(names, axis, "Posterior mean")
    for name, panel in panels.items():
        by_design = estimates[estimates["parameter"] == name].groupby("design")
        for x, label in enumerate(ticks):
            if label in by_design.groups:
                own = by_design.get_group(label)
                ends = own["mean"].quantile([0.025, 0.25, 0.75, 0.975]).to_numpy()
                panel.vlines([x, x], ends[:2], ends[:1:-1], BLUE, linewidths=[1, 4.5])
                panel.hlines(
                    own["truth"].iloc[0], x - 0.5, x + 0.5, ORANGE, linewidth=1.5, zorder=1
                )
                panel.plot(x, own["mean"].mean(), "o", ms=4.5, mfc="white", mec=INK)
        _design_ticks(panel, list(ticks.values()))
    return figure


def coverage_by_design(
    summary: pd.DataFrame, names: list[str], ticks: Mapping[str, str], axis: str
) -> Figure:
    """The coverage of the 50% and 95% intervals, over the range that chance allows."""
    figure, panels = _panels(names, axis, "Intervals that hold the truth", sharey=True)
    x = np.arange(len(ticks))
    for name, panel in panels.items():
        own = summary[summary["parameter"] == name].set_index("design").reindex(list(ticks))
        n = own["replicates"].fillna(1).clip(lower=1).to_numpy()
        for width, colour, marker in ((0.5, ORANGE, "s"), (0.95, BLUE, "o")):
            low, high = np.array(stats.binom.interval(0.99, n, width)) / n
            panel.bar(x, high - low, 1, low, color=colour, alpha=0.18, linewidth=0)
            panel.axhline(width, color=GREY, linewidth=0.6)
            panel.plot(x, own[f"coverage_{width * 100:.0f}"], marker, ms=4, color=colour)
        panel.set_ylim(-0.04, 1.04)
        panel.set_yticks([0, 0.5, 0.95], ["0", "50%", "95%"])
        _design_ticks(panel, list(ticks.values()))
    return figure


def power_curves(rows: pd.DataFrame, target: float) -> Figure:
    """For each `question`, the `power` against the number of drivers, a line for each `group`."""
    figure, panels = _panels(rows["question"].unique(), "Drivers", "Power", sharey=True)
    groups = list(rows["group"].unique())
    for (question, group), own in rows.sort_values("drivers").groupby(["question", "group"]):
        panel, index = panels[str(question)], groups.index(group)
        errors = np.abs([own["power"] - own["lower"], own["upper"] - own["power"]])
        style = {"color": PALETTE[index % len(PALETTE)], "marker": "osD^v"[index % 5], "ms": 4}
        panel.errorbar(own["drivers"], own["power"], errors, label=literal(str(group)), **style)
    for panel in panels.values():
        panel.axhline(target, color=GREY, linewidth=0.8, linestyle="--")
        panel.set(xlim=(0, 1.08 * rows["drivers"].max()), ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    if len(groups) > 1:
        first = next(iter(panels.values()))
        figure.legend(*first.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def effect_curves(rows: pd.DataFrame) -> Figure:
    """For each term, the typical estimate and 95% interval beside the true curve."""
    figure, panels = _panels(rows["term"].unique(), "The term's value", "Rate ratio")
    for term, panel in panels.items():
        own = rows[rows["term"] == term]
        x = own["value"].to_numpy(float)
        panel.fill_between(x, own["lower"], own["upper"], color=_BAND, linewidth=0)
        panel.plot(x, own["truth"], color=ORANGE, linewidth=1.5)
        panel.plot(x, own["rate_ratio"], "o", color=BLUE, ms=2.5)
    return figure
