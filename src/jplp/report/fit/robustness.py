"""The table and the plot of how the headline effects move from model to model."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from jplp.report.exports import Sheet
from jplp.report.fit.material import Study
from jplp.report.fit.phrases import title
from jplp.report.frame import MISSING, image, number
from jplp.report.plots.parts import ratio_axis
from jplp.report.plots.style import BLUE, GREY, RED, literal, new_figure

# Intervals are drawn no farther than this factor beyond the estimates.
_FARTHEST = 20
_MOST_PANELS = 4


def _headlines(study: Study) -> dict[str, pd.DataFrame]:
    """For each effect by its heading, its row of the table under each model that has it."""
    w, tried = study.words, study.verdicts.tried
    table, times = tried.table, tried.fitted.times[0]
    when = "Hour" if tried.bound.clock.hours and tried.trips else w.time.capitalize()
    chosen: dict[str, tuple[str, Any]] = {
        f"{when} {time:,.12g} over {times[1]:,.12g}": ("driving_time", time)
        for time in (times[0], times[-1])[study.verdicts.growth.verdict != "mixed" :]
    }
    kinds = table["value"][table["term"] == "recovery"].unique()
    chosen |= {f"Each {w.recovery}" if k == "each" else str(k): ("recovery", k) for k in kinds}
    if not len(kinds) and tried.bound.recoveries.parameters:
        chosen["A rest of 1 hour" if tried.bound.clock.hours else "A rest"] = "rest_length", 1
    chosen[f"{w.driver.capitalize()}s' spread"] = "drivers", "90th over 10th"
    found = {
        heading: table[(table["term"] == term) & (table["value"] == value)].set_index("adjustment")
        for heading, (term, value) in chosen.items()
    }
    return dict([(name, rows) for name, rows in found.items() if len(rows)][:_MOST_PANELS])


def _models(study: Study) -> tuple[dict[str, str], str]:
    """The models' labels, and the name of the one that the verdicts follow."""
    tried = study.verdicts.tried
    names, called = tried.table["adjustment"].unique(), tried.called_for
    labels = {
        n: "as fitted" if n == "fitted" else title(study, n).removeprefix("the ") for n in names
    }
    judge = "called_for" if len(called) > 1 else called[0] if called else "fitted"
    return {name: label[0].upper() + label[1:] for name, label in labels.items()}, judge


def sheet(study: Study) -> Sheet:
    """Every row as values, and as text a line a model."""
    labels, judge = _models(study)
    text = {"Model": [label + " (followed)" * (name == judge) for name, label in labels.items()]}
    for heading, rows in _headlines(study).items():
        cells: dict[str, str] = {
            name: number(middle) + f" ({number(low)} to {number(high)})" * (not np.isnan(low))
            for name, middle, low, high in rows[["rate_ratio", "lower", "upper"]].itertuples()
        }
        text[heading] = [cells.get(name, MISSING) for name in labels]
    numeric = [name != "Model" for name in text]
    return Sheet(study.verdicts.tried.table, pd.DataFrame(text), numeric)


def figure(study: Study) -> Markup:
    """A panel an effect, and a line a model."""
    (labels, judge), effects = _models(study), _headlines(study)
    height, names = 0.9 + 0.24 * len(labels), list(labels)
    drawn, panels = new_figure(1, len(effects), height=height, sharey=True, squeeze=False)
    for ax, (heading, rows) in zip(panels.flat, effects.items(), strict=True):
        y, middle = [names.index(name) for name in rows.index], rows["rate_ratio"].clip(1e-4, 1e4)
        reach = middle.min() / _FARTHEST, middle.max() * _FARTHEST
        colours = [{"fitted": BLUE, judge: RED}.get(name, GREY) for name in rows.index]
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
