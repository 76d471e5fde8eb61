"""Plots of data, processes, fits and checks.

Each draws on the Matplotlib axes `ax`, or else in a new pyplot figure, and returns the axes.
"""

from jplp.report.plots.checks import predictive, residuals
from jplp.report.plots.effects import effect
from jplp.report.plots.events import mcf, repair_time, shifts
from jplp.report.plots.posterior import drivers, prior_posterior, ranks, rate_ratios, trace
from jplp.report.plots.process import intensity, mean_function
from jplp.report.plots.reliability import costs, duane

__all__ = [
    "costs",
    "drivers",
    "duane",
    "effect",
    "intensity",
    "mcf",
    "mean_function",
    "predictive",
    "prior_posterior",
    "ranks",
    "rate_ratios",
    "repair_time",
    "residuals",
    "shifts",
    "trace",
]
