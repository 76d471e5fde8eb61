"""Checks of a fit against its data, and what the data say without any model."""

from jplp.analysis.nonparametric import mcf, trend_tests
from jplp.analysis.predictive import PredictiveCheck, predictive
from jplp.analysis.residuals import Residuals, residuals
from jplp.analysis.sensitivity import sensitivity

__all__ = [
    "PredictiveCheck",
    "Residuals",
    "mcf",
    "predictive",
    "residuals",
    "sensitivity",
    "trend_tests",
]
