"""Plots of data, processes, fits and checks.

Each draws on the Matplotlib axes `ax`, or else in a new pyplot figure, and returns the axes.
"""

from jplp.report.plot_checks import predictive, residuals
from jplp.report.plot_data import mcf, repair_time, shifts
from jplp.report.plot_posterior import drivers, prior_posterior, ranks, rate_ratios, trace
from jplp.report.plot_process import intensity, mean_function

__all__ = [
    "drivers",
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
