"""What the public plots share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from jplp.data.options import hours_in
from jplp.report.plots.style import FAINT, GREY, literal
from jplp.report.words import Words


def axes(ax: Axes | None, height: float = 3.4) -> Axes:
    """`ax`, or else new axes in a pyplot figure, so that `plt.show()` and notebooks show them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    new = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    new.spines[["top", "right"]].set_visible(False)
    new.grid(color=FAINT, linewidth=0.6)
    new.set_axisbelow(True)
    return new


def legend(ax: Axes, **options: Any) -> None:
    """A legend above the axes, where it hides nothing."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "ncols": 2}
    look = {"frameon": False, "fontsize": 8.5, "handlelength": 1.5, "columnspacing": 1.0}
    ax.legend(**place | look | options)


def variable_label(name: str, words: Words) -> str:
    """An axis's label for a clock variable, or else for a user's own."""
    timed = " (hours)" if hours_in(words.time_unit) else ""
    return {
        "driving_time": words.clock,
        "time_of_day": "Hour of the day",
        "since_rest": f"Driving since the last rest{timed}",
        "rest_length": "Length of a rest (hours)",
        "on_duty": "Hours since the shift began",
        "off_duty": "Hours off before the shift",
        "week_driving": "Hours driven in the last 7 days",
    }.get(name, literal(name))


def ratio_axis(ax: Axes, which: str) -> None:
    """Make "x" or "y" a log scale with plain numbers and a line at 1. Call it after drawing."""
    (ax.axvline if which == "x" else ax.axhline)(1, color=GREY, linewidth=0.9, zorder=1)
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.minorticks_off()
