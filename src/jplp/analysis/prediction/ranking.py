"""`rank_drivers`: who has more events than others under the same conditions."""

import math

import numpy as np
import pandas as pd

from jplp._arrays import Floats
from jplp.analysis.checks.nonparametric import counted_data, observed_events
from jplp.analysis.driver_rates import DriverRates
from jplp.analysis.parameters import LEVEL, at_level, fitted, interval, require_posterior, tails
from jplp.data.dataset import contents
from jplp.data.plausibility import doubted_drivers
from jplp.errors import InputError
from jplp.inference.result import Fit, bound_model
from jplp.models.draws import DRIVER_BETA, DRIVER_KAPPA, Draws


def rank_drivers(fit: Fit, *, level: float = LEVEL) -> pd.DataFrame:
    """Each driver's (or unit's) event rate relative to the typical one's, riskiest first.

    Returns
    -------
    DataFrame
        `driver` (or `unit`), `events` and `exposure`; the median `rate_ratio` and `rank` (1 is the
        riskiest), each with an interval at `level` in `_lower` and `_upper`; and `riskiest_tenth`,
        the chance of being among the first tenth of the ranks, rounded up to a whole driver. If the
        data's warnings say that some seem to have lost events, `doubted` marks them.
        Where drivers differ in them, `beta` or `kappa` is the driver's own, with an interval,
        and rates are those over all the fleet's shifts.
    """
    if require_posterior(fit, "Ranking drivers").model.pooled:
        raise InputError(
            "This fit has no driver effects, so it ranks nobody. Fit two drivers or more, "
            "without --pooled."
        )
    data, draws = counted_data(fit), bound_model(fit).as_drivers(fitted(fit))
    timeline, size = contents(data).timeline, len(data.drivers)
    log_ratio = DriverRates(bound_model(fit), draws).log_ratios(draws)
    rank = np.empty(log_ratio.shape, dtype=np.int32)
    np.put_along_axis(rank, np.argsort(-log_ratio, axis=1), np.arange(1, size + 1), axis=1)
    length = (timeline.end - timeline.start) * timeline.observed
    table = pd.DataFrame(
        {
            "unit" if data.layout == "units" else "driver": data.drivers,
            "events": np.bincount(
                contents(data).row_driver[observed_events(timeline)[0]], minlength=size
            ),
            "exposure": np.bincount(contents(data).row_driver, length, size),
        }
    )
    ranks = np.quantile(rank, [0.5, *tails(level)], axis=0, method="nearest")
    for name, values in (("rate_ratio", np.exp(interval(log_ratio, level))), ("rank", ranks)):
        table[name], table[f"{name}_lower"], table[f"{name}_upper"] = values
    table["riskiest_tenth"] = (rank <= math.ceil(size / 10)).mean(axis=0)
    for name, values in _driver_specific(draws).items():
        table[name], table[f"{name}_lower"], table[f"{name}_upper"] = interval(values, level)
    if doubted := doubted_drivers(data):
        table["doubted"] = table.iloc[:, 0].isin(doubted)
    table = at_level(table, level)
    return table.sort_values("rate_ratio", ascending=False, kind="stable", ignore_index=True)


def _driver_specific(draws: Draws) -> dict[str, Floats]:
    """Each driver's β and κ, where they vary. Of several kinds of rest, κ is that of the first."""
    values = {}
    if DRIVER_BETA in draws.random:
        values["beta"] = draws.betas(slice(None))
    if DRIVER_KAPPA in draws.random:
        values["kappa"] = np.exp(draws.recovery[:, :1] + draws.random[DRIVER_KAPPA])
    return values
