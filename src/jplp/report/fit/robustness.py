"""The table and the plot of how the headline effects move from model to model."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from jplp.report.exports import Sheet
from jplp.report.fit.material import Material
from jplp.report.fit.phrases import title
from jplp.report.frame import MISSING, image, number
from jplp.report.plots.parts import ratio_axis
from jplp.report.plots.style import BLUE, GREY, RED, literal, new_figure

# Intervals are drawn no farther than this factor beyond the estimates.
_FARTHEST = 20
_MOST_PANELS = 4


def _table(material: Material) -> pd.DataFrame:
    assert material.robustness.table is not None, "a page needs an assessment for it"
    return material.robustness.table


def _headlines(material: Material) -> dict[str, pd.DataFrame]:
    """For each effect by its heading, its row of the table under each model that has it."""
    w, tried = material.words, material.robustness
    table, times, bound = _table(material), tried.fitted.times[0], tried.fitted.bound
    when = "Hour" if bound.clock.hours and not material.units else w.time.capitalize()
    chosen: dict[str, tuple[str, Any]] = {
        f"{when} {time:,.12g} over {times[1]:,.12g}": ("driving_time", time)
        for time in (times[0], times[-1])[material.verdicts.growth.verdict != "mixed" :]
    }
    kinds = table["value"][table["term"] == "recovery"].unique()
    chosen |= {f"Each {w.recovery}" if k == "each" else str(k): ("recovery", k) for k in kinds}
    if not len(kinds) and bound.recoveries.parameters:
        chosen["A rest of 1 hour" if bound.clock.hours else "A rest"] = "rest_length", 1
    chosen[f"{w.driver.capitalize()}s' spread"] = "drivers", "90th over 10th"
    found = {
        heading: table[(table["term"] == term) & (table["value"] == value)].set_index("adjustment")
        for heading, (term, value) in chosen.items()
    }
    return dict([(name, rows) for name, rows in found.items() if len(rows)][:_MOST_PANELS])


def _models(material: Material) -> tuple[dict[str, str], str]:
    """The models' labels, and the name of the one that the verdicts follow."""
    tried = material.robustness
    names, called = _table(material)["adjustment"].unique(), tried.selection
    labels = {
        n: "as fitted" if n == "fitted" else title(material, n).removeprefix("the ") for n in names
    }
    followed = "fitted"
    if called and not material.auto:
        followed = "called_for" if len(called) > 1 else called[0]
    return {name: label[0].upper() + label[1:] for name, label in labels.items()}, followed


def sheet(material: Material) -> Sheet:
    """Every row as values, and as text a line a model."""
    labels, followed = _models(material)
    text = {"Model": [label + " (followed)" * (name == followed) for name, label in labels.items()]}
    for heading, rows in _headlines(material).items():
        cells: dict[str, str] = {
            name: number(middle) + f" ({number(low)} to {number(high)})" * (not np.isnan(low))
            for name, middle, low, high in rows[["rate_ratio", "lower", "upper"]].itertuples()
        }
        text[heading] = [cells.get(name, MISSING) for name in labels]
    numeric = [name != "Model" for name in text]
    return Sheet(_table(material), pd.DataFrame(text), numeric)


def figure(material: Material) -> Markup:
    """A panel an effect, and a line a model."""
    (labels, followed), effects = _models(material), _headlines(material)
    height, names = 0.9 + 0.24 * len(labels), list(labels)
    drawn, panels = new_figure(1, len(effects), height=height, sharey=True, squeeze=False)
    for ax, (heading, rows) in zip(panels.flat, effects.items(), strict=True):
        y, middle = [names.index(name) for name in rows.index], rows["rate_ratio"].clip(1e-4, 1e4)
        reach = middle.min() / _FARTHEST, middle.max() * _FARTHEST
        colours = [
            {"fitted": BLUE, "plain": BLUE, followed: RED}.get(name, GREY) for name in rows.index
        ]
        ax.hlines(
            y, *(rows[end].fillna(middle).clip(*reach) for end in ("lower", "upper")), colours
        )
        ax.scatter(middle, y, 18, colours, zorder=3)
        ratio_axis(ax, "x")
        if np.divide(*ax.get_xlim()) > 0.2:
            ax.locator_params(axis="x", nbins=3)
        ax.spines["left"].set_visible(False)
        ax.tick_params(left=False)
        ax.set_title(literal(heading), fontsize=9)
    panels[0, 0].set_yticks(range(len(names)), labels.values())
    panels[0, 0].set_ylim(len(names) - 0.5, -0.5)
    caption = (
        "Rate ratios with 95% intervals; a dark line marks no effect. The findings follow the "
        "model in red. A spread is the rate at the 90th percentile over that at the 10th."
    )
    return image(drawn, "The headline effects under each model that was tried", caption)
