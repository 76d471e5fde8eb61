"""Plots of a posterior: parameters, rate ratios, drivers, and the chains."""

from itertools import cycle, islice

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jplp._arrays import Floats
from jplp.analysis import arviz_bridge
from jplp.analysis.evidence import Evidence, rate_ratio_table
from jplp.analysis.parameters import require_posterior
from jplp.analysis.prediction.ranking import rank_drivers
from jplp.errors import InputError, unknown
from jplp.inference.result import Fit, sample_of
from jplp.report.plots.parts import axes, legend, ratio_axis
from jplp.report.plots.style import BLUE, GREY, INK, ORANGE, PALETTE, RED, literal

# Up to this many drivers have a line and a label each.
NAMED_DRIVERS = 30


def prior_posterior(fit: Fit, parameter: str = "beta", *, ax: Axes | None = None) -> Axes:
    """The densities of a parameter before and after the data. `parameter` is a summary's row."""
    evidence = Evidence(require_posterior(fit, "This plot"))
    ax = draw_densities(evidence, parameter, axes(ax))
    legend(ax)
    return ax


def draw_densities(evidence: Evidence, parameter: str, ax: Axes) -> Axes:
    """`prior_posterior` without its legend, on prior draws that several plots can share."""
    assert isinstance(evidence.fit, Fit)
    if parameter not in evidence.prior_draws:
        raise unknown("parameter", parameter, evidence.prior_draws)
    after, before = evidence.fit.draws(parameter), evidence.prior_draws[parameter]
    low, high = np.quantile(after, [0.002, 0.998])
    # Show as much of the prior as leaves the posterior a fifth of the width.
    wide = np.clip(np.quantile(before, [0.02, 0.98]), 3 * low - 2 * high, 3 * high - 2 * low)
    span = max(min(low, wide[0]), min(before.min(), low)), max(high, wide[1])
    for draws, edges, look in (
        (
            after,
            np.linspace(low, high, 31),
            {"fill": True, "color": BLUE, "alpha": 0.65, "label": "Posterior"},
        ),
        (
            before,
            np.linspace(*span, 21),
            {"color": ORANGE, "linewidth": 1.6, "baseline": None, "label": "Prior"},
        ),
    ):
        density = np.histogram(draws, edges)[0] / (len(draws) * np.diff(edges))
        ax.stairs(density, edges, **look)  # type: ignore[arg-type]
    if parameter != "mu" and span[0] < (null := evidence.null(parameter)) < span[1]:
        ax.axvline(null, color=GREY, linewidth=0.9, linestyle=":")
    ax.set(xlabel=literal(parameter, 24), yticks=[], ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.spines["left"].set_visible(False)
    return ax


def _forest(labels: list[str], values: Floats, ax: Axes) -> None:
    """A line for each label, from columns of the middle, the lower and the upper end."""
    y = np.arange(len(labels))
    middle, lower, upper = np.clip(values.T, 1e-12, 1e12)
    ax.hlines(y, lower, upper, color=BLUE, linewidth=1.6)
    ax.plot(middle, y, "o", color=BLUE, markersize=4.5)
    ax.set_yticks(y, [literal(label, 20) for label in labels], fontsize=8.5)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="y", visible=False)
    ratio_axis(ax, "x")


def rate_ratios(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each covariate's rate ratio for a rise of one unit, with its 95% interval."""
    table = rate_ratio_table(require_posterior(fit, "This plot"))
    if table.empty:
        raise InputError("This fit has no covariates, so it has no rate ratios to plot.")
    ax = axes(ax, 1.2 + 0.25 * len(table))
    values = table[["rate_ratio", "rate_ratio_lower", "rate_ratio_upper"]].to_numpy()
    _forest(table["covariate"].tolist(), values, ax)
    ax.set_xlabel("Rate ratio for +1")
    return ax


def drivers(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Drivers (or units) from the riskiest down, with 95% intervals for their rate ratios.

    Up to 30 are named. More are drawn by rank, with the riskiest tenth marked.
    """
    table = rank_drivers(fit)
    return draw_drivers(table, axes(ax, 1.2 + 0.2 * min(len(table), NAMED_DRIVERS) ** 0.9))


def draw_drivers(table: pd.DataFrame, ax: Axes) -> Axes:
    """`drivers`, from the table of `rank_drivers`."""
    noun = table.columns[0]
    values = table[["rate_ratio", "rate_ratio_lower", "rate_ratio_upper"]].to_numpy()
    if len(table) <= NAMED_DRIVERS:
        _forest(table[noun].tolist(), values, ax)
        ax.set_xlabel(f"Rate over the typical {noun}'s")
        return ax
    rank, top = np.arange(1, len(table) + 1), -(-len(table) // 10)
    width = float(np.clip(150 / len(table), 0.3, 2))
    for some, colour, label in (
        (slice(top), RED, "Riskiest tenth"),
        (slice(top, None), BLUE, "Others"),
    ):
        ax.vlines(rank[some], *values[some, 1:].T, color=colour, linewidth=width, alpha=0.55)
        ax.plot([], [], color=colour, linewidth=3, label=label)
    ax.plot(rank, values[:, 0], color=INK, linewidth=1.3)
    ax.set(xlabel=f"{noun.capitalize()}s by rank", ylabel=f"Rate over the typical {noun}'s")
    ratio_axis(ax, "y")
    legend(ax)
    return ax


def _chains(fit: Fit, parameter: str) -> tuple[Floats, list[str]]:
    draws = require_posterior(fit, "This plot").draws(parameter)
    if draws.ndim > 1:
        raise InputError(f"Name one element of {parameter}, as in {parameter}[NAME].")
    chains = draws.reshape(sample_of(fit).draws["mu"].shape)
    return chains, list(islice(cycle(PALETTE[:6]), len(chains)))


def trace(fit: Fit, parameter: str = "beta", *, ax: Axes | None = None) -> Axes:
    """ArviZ's trace of each chain, with a mark at every divergence. They should overlap."""
    (chains, colours), ax = _chains(fit, parameter), axes(ax, 2.2)
    arviz_bridge.draw_trace(chains, sample_of(fit).statistics["diverging"], ax, colours)
    ax.set(xlabel="Draw", ylabel=literal(parameter, 18), xlim=(0, chains.shape[1]))
    return ax


def ranks(fit: Fit, parameter: str = "beta", *, ax: Axes | None = None) -> Axes:
    """A histogram for each chain of its draws' ranks among all chains. They should be level."""
    (chains, colours), ax = _chains(fit, parameter), axes(ax, 2.2)
    edges = np.linspace(0, 1, 21)
    shares = (arviz_bridge.ranks(chains) - 0.5) / chains.size
    heights = np.array([np.histogram(own, edges, density=True)[0] for own in shares])
    gap = max(1.6, 1.05 * heights.max())
    floors = gap * np.arange(len(chains))[::-1]
    for height, floor, colour in zip(heights, floors, colours, strict=True):
        ax.stairs(floor + height, edges, baseline=floor, fill=True, color=colour, alpha=0.8)
    ax.hlines(floors + 1, 0, 1, color=INK, linewidth=0.5, linestyles="--")
    ax.set(xlabel="Rank among all draws", ylabel=literal(parameter, 18), xlim=(0, 1), yticks=[])
    return ax
