"""The only module that imports ArviZ, and only when called, since that takes a second or more.

It uses arviz-stats and arviz-plots, which exist for every supported Python; `arviz` itself is a
different library on 3.11.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from jplp._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The powers of Kallioinen et al. (2024), whose ratio to 1 is the same on either side.
_POWERS = (1 / 1.01, 1.01)


def _stats() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def power_scaling(draws: Sequence[Floats], log_density: Floats) -> Floats:
    """How fast each parameter's posterior moves when a density is raised to a power near 1."""
    if np.ptp(log_density) == 0:
        return np.zeros(len(draws))
    # Powers this close to 1 give nearly equal weights, which need no smoothing.
    logs = [(power - 1) * log_density for power in _POWERS]
    weights = [np.exp(each - each.max()) for each in logs]
    sense = _stats().power_scale_sense
    return np.array([sense(x[None], *(w[None] for w in weights), *_POWERS) for x in draws])


def ranks(draws: Floats) -> Floats:
    """The rank of each draw among those of all chains, from 1, in the shape of `draws`."""
    return np.asarray(_stats().compute_ranks(draws.ravel())).reshape(draws.shape)


def draw_trace(draws: Floats, diverging: Floats, ax: "Axes", colours: Sequence[str]) -> None:
    """ArviZ's trace plot of draws shaped (chains, draws), on the given axes."""
    import xarray as xr

    # arviz-plots 0.8 expects this module to be loaded. Matplotlib 3.11 no longer does that.
    with warnings.catch_warnings(), suppress(ImportError):
        warnings.simplefilter("ignore")
        import_module("matplotlib.style.core")
        import_module("arviz_plots")
    import arviz_plots

    dims = ("chain", "draw")
    coords = {dim: np.arange(size) for dim, size in zip(dims, draws.shape, strict=True)}
    posterior = xr.Dataset({"value": (dims, draws)}, coords)
    groups = {"posterior": posterior}
    if diverging.any():
        groups["sample_stats"] = xr.Dataset({"diverging": (dims, diverging)}, coords)
    canvas = {
        "/": xr.Dataset({"figure": xr.DataArray(np.array(ax.figure, dtype=object))}),
        "plot": xr.Dataset({"value": xr.DataArray(np.array(ax, dtype=object))}),
    }
    collection = arviz_plots.PlotCollection(
        posterior,
        xr.DataTree.from_dict(canvas),
        aes={"color": ["chain"]},
        backend="matplotlib",
        color=list(colours),
    )
    arviz_plots.plot_trace(
        xr.DataTree.from_dict(groups),
        plot_collection=collection,
        backend="matplotlib",
        sample_dims=list(dims),
        visuals={
            "trace": {"width": 0.5, "alpha": 0.75},
            **dict.fromkeys(("title", "xlabel", "ticklabels"), False),
        },
    )
