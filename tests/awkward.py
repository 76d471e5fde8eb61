"""Small data with every awkward feature that a likelihood must get right."""

from dataclasses import replace

import numpy as np

import jplp
from jplp import Design, Model
from jplp.data.dataset import contents, with_contents


def awkward_data(name, at, seed):
    """Rows within trips, unobserved rows, an unobserved driver, one without events, and a tie."""
    samplers = {"b": lambda rng, n: rng.integers(0, 2, n) * 3.0}
    design = Design(
        drivers=5,
        shifts=3,
        covariates={"a": lambda r, n: r.normal(5, 2, n)},
        trip_covariates=samplers,
    )
    u = [1, 1.5, 9, 2, 1]
    data = jplp.simulate(Model(name, at=at), design, u=u, seed=seed)
    line, rng = contents(data).timeline, np.random.default_rng(seed)
    observed = (rng.random(len(line.end)) > 0.15) & (contents(data).row_driver != 3)
    line = replace(line, trip=line.trip - (line.trip > 1), observed=observed)
    twice = np.append(np.arange(len(line.event_row)), np.argmax(observed[line.event_row]))
    return with_contents(
        data, timeline=line.with_events(line.event_row[twice], line.event_time[twice])
    )
