"""Bayesian analysis of recurrent events under fatigue and recovery.

The public API is what this module lists. Each name is imported on first use, so that
`import jplp` is instant.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "EngineError": "errors",
    "InputError": "errors",
    "JplpWarning": "errors",
    "Process": "processes.process",
    "Data": "data.dataset",
    "read": "data.reading",
    "from_tables": "data.reading",
    "trips": "data.pings",
    "check": "data.checking",
    "Model": "models.model",
    "Design": "models.design",
    "simulate": "models.simulation",
    "Fit": "inference.result",
    "MleFit": "inference.result",
    "fit": "inference.fitting",
    "load": "inference.storage",
    "compare": "analysis.comparison",
    "predict": "analysis.prediction",
    "rank_drivers": "analysis.ranking",
    "next_failures": "analysis.outlook",
    "recover": "calibration.recovery",
    "sbc": "calibration.sbc",
    "availability": "systems.study",
    "write_report": "report.pages",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jplp' has no attribute {name!r}")
    return getattr(import_module(f"jplp.{_HOMES[name]}"), name)
