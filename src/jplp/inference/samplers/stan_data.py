"""The posterior as data for the programs in `stan/fast/`, which are written independently of it.

Stan's z is NumPy's, except that penalised slopes are divided by their standard deviation.
"""

import math
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.inference.posterior import Posterior
from jplp.models.distributions import FAMILIES


def program(posterior: Posterior) -> str:
    """The name of the program."""
    return "virtual_age" if posterior.exposure.virtual else "clock"


def rescaled(posterior: Posterior, z: Floats, power: int) -> tuple[Floats, Floats]:
    """z taken from Stan's scale (power 1) or to it (−1); and Stan's log density less NumPy's."""
    standardised, z, extra = posterior.standardised(z), z.copy(), np.zeros(len(z))
    for parent, children in posterior.families.items():
        sd = standardised[:, posterior.places[parent]]
        z[:, children] *= sd[:, None] ** power
        extra += len(children) * np.log(sd)
    return z, extra


def stan_data(posterior: Posterior) -> dict[str, Any]:
    """The data of `program(posterior)`."""
    table, exposure, rule, shifts = (
        posterior.table,
        posterior.exposure,
        posterior.rule,
        posterior.shifts,
    )
    rows, recovery = table.rows, table.places("recovery")
    slopes = np.array([*table.places("slope"), *recovery][: len(exposure.event_x)], dtype=np.int64)
    event_x = np.zeros(len(rows))
    event_x[slopes] = exposure.event_x
    bounds = [
        row.prior.bounds if row.prior and row.bounded else (row.held or 0, math.inf) for row in rows
    ]
    arguments = np.array(
        [(*(row.prior.arguments if row.prior else ()), 0, 0, 0)[:3] for row in rows], float
    )
    beyond = np.arange(max(shifts.count.max() * posterior.has_shifts, 1))
    found = exposure.stan_data() | {
        "D": len(shifts.total),
        "count": shifts.total,
        "group_count": shifts.count,
        "owner": shifts.owner + 1,
        "last_group": np.cumsum(np.bincount(shifts.owner)),
        "B": len(beyond),
        "beyond": beyond * 1.0,
        "groups_beyond": (shifts.counts > beyond[:, None]) @ shifts.times * 1.0,
        "log_time": math.log(posterior.bound.clock.time),
        "J": len(rule.node),
        "node_powers": np.vander(rule.node, 3, increasing=True).T * [[1], [1], [-0.5]],
        "node_weight": rule.weight,
        "newton_steps": rule.newton_steps,
        "P": len(table.free),
        "Q": len(rows),
        "place": [
            posterior.places.index(j) + 1 if j in posterior.places else 0 for j in range(len(rows))
        ],
        "is_bounded": [int(row.bounded) for row in rows],
        "low": [float(low) for low, _ in bounds],
        "width": [high - low if high < math.inf else 0.0 for low, high in bounds],
        "parent": [table.place[row.parent] + 1 if row.parent else 0 for row in rows],
        "family": [FAMILIES[row.prior.family].code if row.prior else 0 for row in rows],
        **dict(zip(("prior_a", "prior_b", "prior_c"), arguments.T, strict=True)),
        "unit_free": [int(row.unit_free) for row in rows],
        "by_beta": [int(row.by_beta) for row in rows],
        "is_log": [int(row.log) for row in rows],
        "scale": [float(row.scale) for row in rows],
        "origin": [row.origin for row in rows],
        "event_x": event_x,
        "row_slope": np.append(0, slopes[exposure.row_slopes]) + 1,
        "cell_slope": slopes[exposure.cell_slopes] + 1,
    }
    found |= {
        f"{slot}_row": [*table.places(slot), -1][0] + 1 for slot in ("level", "spread", "shift_sd")
    }
    if exposure.virtual:
        start = table.sorted(posterior.standardised(posterior.start()[None]))
        found |= {"q_row": np.array(recovery) + 1, "aged": exposure.is_aged(start)}
    return found
