"""Checks of a fit against its data, and what the data say without any model."""

from jplp.analysis.checks.nonparametric import mcf, trend_tests
from jplp.analysis.checks.predictive import PredictiveCheck, predictive
from jplp.analysis.checks.residuals import Residuals, residuals
from jplp.analysis.checks.sensitivity import sensitivity

__all__ = [
    "PredictiveCheck",
    "Residuals",
    "mcf",
    "predictive",
    "residuals",
    "sensitivity",
    "trend_tests",
]
