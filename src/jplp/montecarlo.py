"""A small Monte Carlo kit: estimates with standard errors, integration and run counts."""

from jplp.processes.montecarlo import (
    Estimate,
    correlated_normal,
    integrate,
    mean,
    probability,
    runs_needed,
)

__all__ = ["Estimate", "correlated_normal", "integrate", "mean", "probability", "runs_needed"]
