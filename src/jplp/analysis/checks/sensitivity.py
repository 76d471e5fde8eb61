"""Prior sensitivity by power scaling, after Kallioinen et al. (2024), Stat. Comput. 34."""

import numpy as np
import pandas as pd

from jplp._arrays import spaced
from jplp.analysis.arviz_bridge import power_scaling
from jplp.analysis.parameters import require_posterior, values_of
from jplp.inference.driver_effects import ONE_POINT, rule_for
from jplp.inference.posterior import Posterior
from jplp.inference.result import Fit, setting_of

THRESHOLD = 0.05
# Under this the data say next to nothing, even if the prior is flat and so cannot be scaled.
_SILENT = 0.015
# The likelihood is worked out for at most about this many rows and drivers times draws.
_BUDGET = 60_000_000


def sensitivity(fit: Fit) -> pd.DataFrame:
    """How much each parameter's posterior depends on the prior, and on the data.

    The prior, and then the likelihood, is raised to a power near 1 by reweighting the draws.
    A uniform prior is the same at every power, so the effect of its bounds does not show here.

    Returns
    -------
    DataFrame
        Indexed by `parameter`: the sensitivity to the `prior` and to the `likelihood`, and a
        `diagnosis`: "prior matters" if both are 0.05 or more, which may be a conflict between them;
        "prior dominates" if only the first is, or if the second is under 0.015; else "fine".
    """
    setting, values = setting_of(require_posterior(fit, "Prior sensitivity")), values_of(fit)
    names, twins = list(setting.table.listed), setting.table.twins(values)
    draws = [fit.draws(name) for name in names]
    # Each prior is scaled as it was stated. A curve's penalty is part of the model, not a prior.
    on_prior = power_scaling(draws, setting.table.log_prior(twins, penalties=False))

    posterior = Posterior.of(setting)
    posterior = posterior.but(
        rule=rule_for(float(np.quantile(setting.table.sorted(twins).spread, 0.99)))
    )
    if setting.model.pooled:
        posterior = posterior.but(rule=ONE_POINT)
    some = spaced(len(twins), min(len(twins), max(250, int(_BUDGET // posterior.cost))))
    log_likelihood = posterior.likelihood(twins[some], settled=True).density
    on_data = power_scaling([x[some] for x in draws], log_likelihood)
    matters = np.where(on_data < THRESHOLD, "prior dominates", "prior matters")
    diagnosis = np.where((on_prior < THRESHOLD) & (on_data >= _SILENT), "fine", matters)
    columns = {"prior": on_prior, "likelihood": on_data, "diagnosis": diagnosis}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))
