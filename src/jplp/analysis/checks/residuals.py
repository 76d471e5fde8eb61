"""Time-rescaling residuals (Brown et al. 2002, Neural Computation 14) for short and empty shifts.

On the scale of its own mean function, a correct model's events are a Poisson process of rate 1.
Gaps taken within shifts are not exponential, because a long gap does not fit into a short shift.
So the stretches of all shifts are laid end to end, and a gap runs on into the next. Any order
will do that keeps each shift's own stretches in sequence, and each order shows other faults.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from jplp._arrays import Floats
from jplp.analysis.checks.bands import time_edges
from jplp.analysis.parameters import AnyFit, fitted, require_fit
from jplp.data.dataset import contents
from jplp.inference.result import bound_model
from jplp.models.binding import BoundModel
from jplp.models.draws import SHIFT_RATE, Draws

# The tests use this many draws, or a third of them above that many stretches.
_DRAWS, _LARGE = 15, 100_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """Time-rescaling residuals and their tests. Made by `residuals`."""

    #: For each test, values that are uniform on (0, 1) if the model is right: a row a posterior
    #: draw, and a column an event.
    values: dict[str, Floats]
    #: Indexed by `test`: the `events`, the Kolmogorov–Smirnov `distance`, and its `p_value`.
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"Time-rescaling residuals\n{self.table}"


def residuals(fit: AnyFit) -> Residuals:
    """Test the fitted intensity by time rescaling.

    The tests are "gaps" (the gaps between events are exponential: bursts, or differences between
    drivers and shifts, fail it), "time" (events are spread over driving time as the model says)
    and "recoveries" (and over the number of recoveries so far). Each takes the median distance
    over 15 posterior draws (5 for large data), which makes it conservative.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("plp", jplp.Design(drivers=30), beta=2, mu=0.5, seed=1)
    >>> wrong = jplp.Model("plp", pooled=True, fixed={"beta": 1})
    >>> bool(residuals(jplp.fit(wrong, data, method="mle")).table.loc["time", "p_value"] < 0.01)
    True
    """
    bound = bound_model(require_fit(fit))
    return rescale(bound, fitted(fit, usual_draws(bound)))


def usual_draws(bound: BoundModel) -> int:
    """How many posterior draws the tests use."""
    return _DRAWS // 3 if len(bound.frame.stretches.row) > _LARGE else _DRAWS


def _chance_beyond(distance: float, n: int) -> float:
    """Kolmogorov's. For many values, Vrbik's (2018) correction spares a slow import."""
    if n < 1000:
        from scipy.stats import kstwo

        return float(kstwo.sf(distance, n))
    x = distance * n**0.5
    return float(special.kolmogorov(x + 1 / (6 * n**0.5) + (x - 1) / (4 * n)))


def rescale(bound: BoundModel, draws: Draws) -> Residuals:
    """The residuals under given parameters."""
    data = bound.data
    timeline, edges = contents(data).timeline, time_edges(data)
    frame, rng = bound.frame, np.random.default_rng(0)
    parts = frame.stretches.refined(edges[0], edges[0])[0]
    which, shift, size = parts.event_stretch, frame.timeline.shift[parts.row], len(parts.row)
    keys = {
        "gaps": np.zeros(size, dtype=np.int8),
        "time": np.searchsorted(edges, (parts.start + parts.end) / 2).astype(np.int8),
        "recoveries": parts.k[parts.epoch],
    }
    if not keys["recoveries"].any() or timeline.shifts == 1:
        del keys["recoveries"]
    orders = {name: np.argsort(key, kind="stable") for name, key in keys.items()}
    places, place = {}, np.empty(size, dtype=np.int64)
    for name, order in orders.items():
        place[order] = np.arange(len(order))
        places[name] = place[which]

    uniforms: dict[str, list[Floats]] = {name: [] for name in keys}
    for one in (draws[index : index + 1] for index in range(len(draws))):
        mean = frame.intensity(parts, one).expected(parts.end - parts.start)
        before_event = frame.intensity(parts, one, which).expected(
            parts.event_time - parts.start[which]
        )
        if bound.random.per("shift"):
            # Each shift's factor is drawn from its posterior, as each driver's effect was.
            count = np.bincount(shift[which], minlength=shift[-1] + 1) * 1.0
            expected: Floats = np.bincount(shift, mean).astype(float)
            shifts = bound.random.given_drivers(count, expected[:, None], one)
            factor = np.exp(shifts.draw(rng)[SHIFT_RATE][:, 0])
            mean, before_event = mean * factor[shift], before_event * factor[shift[which]]
        for name, order in orders.items():
            total = mean[order].astype(float).cumsum()
            rescaled = total[places[name]] - mean[which] + before_event
            gaps = np.diff(rescaled, prepend=0) if name == "gaps" else None
            uniforms[name].append(rescaled / total[-1] if gaps is None else -np.expm1(-gaps))

    values, rows = {}, {}
    for name, each in uniforms.items():
        values[name] = np.sort(np.clip(each, 0, 1), axis=1)
        if (
            name != "gaps"
            and (truncated := contents(data).failure_truncated) is not None
            and truncated.all()
        ):
            values[name] = values[name][:, :-1]  # The last is 1 by the stopping rule.
        n = values[name].shape[1]
        rows[name] = (0, np.nan, np.nan)
        if n:
            centred = np.abs(values[name] - (np.arange(n) + 0.5) / n)
            distance = float(np.median(centred.max(axis=1))) + 0.5 / n
            rows[name] = (n, distance, _chance_beyond(distance, n))
    columns = ["events", "distance", "p_value"]
    return Residuals(
        values, pd.DataFrame(list(rows.values()), pd.Index(rows, name="test"), columns)
    )
