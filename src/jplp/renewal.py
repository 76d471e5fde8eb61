"""What to expect of a repairable unit: counts of events, times to them, and the current MTBF.

The first argument, `source`, is a `jplp.Process` with recoveries at events, or a fit. Known
parameters (a process, or a maximum likelihood fit) give an `Estimate`; a posterior gives a
`PosteriorEstimate`. After maximum likelihood, `mtbf` and `time_to_next` also have a confidence
interval, `lower` to `upper`. Counts `n` and times `t` may be arrays, and are broadcast together.

The options are:

unit : str
    For a fit with unit effects, a unit of its data. The default is a new unit.
covariates : mapping
    A value for each covariate of a fit.
draws : int
    How many posterior draws to use. The default is all of them for the PLP, `mtbf` and
    `time_to_next`, and otherwise 400.
method : "auto" or "simulation"
    "auto" simulates only where there is no exact or numerical solution.
runs : int
    Histories to simulate: 100,000 for known parameters, and 2,000 for each posterior draw.
seed : int
    For simulation, and for a new unit's effect.
"""

from jplp.analysis.prediction.unit_quantities import (
    PosteriorEstimate,
    expected_count,
    expected_time,
    mtbf,
    probability_at_least,
    probability_exactly,
    simulate,
    time_to_next,
)

__all__ = [
    "PosteriorEstimate",
    "expected_count",
    "expected_time",
    "mtbf",
    "probability_at_least",
    "probability_exactly",
    "simulate",
    "time_to_next",
]
