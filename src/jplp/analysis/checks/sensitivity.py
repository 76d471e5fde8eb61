"""Prior sensitivity by power scaling, after Kallioinen et al. (2024), Stat. Comput. 34."""

import numpy as np
import pandas as pd

from jplp.analysis.arviz_bridge import power_scaling
from jplp.analysis.comparison.pointwise import total_log_likelihood
from jplp.analysis.parameters import fitted, require_posterior, spaced
from jplp.data.dataset import contents
from jplp.inference.result import Fit, sample_of, setting_of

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
    setting, sets = setting_of(require_posterior(fit, "Prior sensitivity")), fitted(fit)
    names = [name for name in fit.summary().index if name != "theta"]
    draws = [fit.draws(name) for name in names]

    # Each prior is scaled as it was stated. The change of variable from a unit-free twin to its
    # parameter, a factor beta, is no part of that.
    prior = setting.prior
    twins = sum(term.unit_free for term in (*prior.terms.values(), *prior.slopes))
    log_prior = prior.log_density({name: fit.draws(name) for name in sample_of(fit).draws})
    on_prior = power_scaling(draws, log_prior - twins * np.log(sets.beta))

    cost = (
        len(setting.x) + len(contents(setting.data).timeline.event_row) + 50 * len(fit.data.drivers)
    )
    some = spaced(len(sets), min(len(sets), max(250, _BUDGET // cost)))
    on_data = power_scaling([x[some] for x in draws], total_log_likelihood(setting, sets[some]))
    matters = np.where(on_data < THRESHOLD, "prior dominates", "prior matters")
    diagnosis = np.where((on_prior < THRESHOLD) & (on_data >= _SILENT), "fine", matters)
    columns = {"prior": on_prior, "likelihood": on_data, "diagnosis": diagnosis}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))
