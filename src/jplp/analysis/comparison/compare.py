"""`compare`: which of several fits of the same data predicts them best."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jplp._arrays import Ints
from jplp._progress import progress_bar
from jplp.analysis.comparison.matching import matching_shifts
from jplp.analysis.comparison.pointwise import LeaveOneOut, by_shift
from jplp.analysis.comparison.psis import reliable_k
from jplp.analysis.parameters import AnyFit, fitted, require_fit
from jplp.data.dataset import contents, headline
from jplp.data.problems import counted, listing
from jplp.errors import InputError, JplpWarning
from jplp.inference.batches import in_batches, one_blas_thread
from jplp.inference.diagnostics import MAX_R_HAT
from jplp.inference.result import Fit, MleFit, bound_model, cores_of, sample_of
from jplp.processes.arguments import either

BEST, TIED, WORSE = "best", "cannot tell from the best", "worse"
# A difference in log predictive density under this is too small to matter, whatever its standard
# error, which is unreliable for models that predict so alike.
_SMALL = 4.0
# Draws are thinned to about this many rows times draws, but not to fewer than the least.
_BUDGET, _LEAST_DRAWS = 100_000_000, 1000
# With fewer shifts the standard errors are too small. At most that many fits are in memory at once.
_FEW_SHIFTS, _AT_ONCE = 20, 4


def compare(
    fits: Sequence[AnyFit] | Mapping[str, AnyFit],
    *,
    draws: int | None = None,
    max_draws: int | None = None,
) -> pd.DataFrame:
    """Compare fits of the same data by how well they predict a shift (or unit) left out.

    Parameters
    ----------
    fits : list of fits, or a mapping from names to fits
    max_draws, draws : int, optional
        Two names for the most posterior draws to use, over all chains. By default, as many as
        make 100 million terms with the rows of the data, but at least 1,000.

    Returns
    -------
    DataFrame
        A row a fit, best first: `model`, `fit` (its name), the PSIS-LOO estimate `elpd` with its
        `se`, `p_loo`, the difference from the best `elpd_diff` with its `se_diff`, `max_k`,
        `high_k` (shifts whose Pareto k is too high), the `draws` used, and a `verdict`: "best",
        "worse", or "cannot tell from the best". Maximum likelihood fits are compared by AIC, with
        the columns `log_likelihood`, `parameters`, `aic` and `aic_diff`.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("jplp", jplp.Design(drivers=40), kappa=0.5, seed=1)
    >>> models = [jplp.Model(name, covariates=["x1", "x2", "x3"]) for name in ("plp", "jplp")]
    >>> compare([jplp.fit(model, data, seed=1) for model in models])[["model", "verdict"]]
      model verdict
    0  jplp    best
    1   plp   worse
    """
    named, draws = _named(fits), either(draws=draws, max_draws=max_draws)
    if draws is not None and (not isinstance(draws, int | np.integer) or draws < 100):
        raise InputError(f"draws must be a whole number, at least 100, not {draws!r}.")
    (first, one), *others = named.items()
    places: dict[str, Ints] = {first: np.arange(contents(one.data).timeline.shifts)}
    for name, fit in others:
        if (place := matching_shifts(fit.data, one.data)) is None:
            raise InputError(
                f"{first} and {name} are fits of different data, so they cannot be compared. "
                f"{first} has {headline(one.data)}; {name} has {headline(fit.data)}. Fit each "
                "model to the same files, with the same options for reading them."
            )
        places[name] = place
        if not np.isclose(bound_model(fit).dead_time, bound_model(one).dead_time, atol=0):
            raise InputError(
                f"{first} and {name} merge bursts differently, so they predict different things. "
                "Give both the same --merge-within: fit.json has the one that each used."
            )
        if not np.isclose(bound_model(fit).stop_window, bound_model(one).stop_window, atol=0):
            raise InputError(
                f"{first} and {name} leave out different minutes before stops, so they predict "
                "different events. Fit both with --adjust self_selection, or neither."
            )
        if isinstance(fit, Fit) != isinstance(one, Fit):
            raise InputError(
                f"One of {first} and {name} is a posterior and the other a maximum likelihood "
                "fit. Fit both with the same --method."
            )
    doubts: list[str] = []
    table = _by_loo(named, places, draws, doubts.append) if isinstance(one, Fit) else _by_aic(named)
    for sentence in doubts:
        warnings.warn(sentence, JplpWarning, stacklevel=2)
    models = {name: repr(fit.model) for name, fit in named.items()}
    table.attrs = {"data": headline(one.data), "models": models, "warnings": doubts}
    if isinstance(one, Fit):
        table.attrs["samplers"] = {name: sample_of(fit).drawn_by for name, fit in named.items()}
    table.insert(0, "model", [named[name].model.name for name in table["fit"]])
    table.loc[table.index[0], "verdict"] = BEST
    return table.reset_index(drop=True)


def _named(fits: Sequence[AnyFit] | Mapping[str, AnyFit]) -> dict[str, Any]:
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("A comparison needs two fits or more.")
    if isinstance(fits, Mapping):
        return {str(name): require_fit(fit) for name, fit in fits.items()}
    names = [require_fit(fit).model.name for fit in fits]
    shared = Counter(names)
    labels = [f"{name} ({i})" if shared[name] > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(labels, fits, strict=True))


def _by_aic(fits: dict[str, MleFit]) -> pd.DataFrame:
    rows = [(name, f.log_likelihood, len(bound_model(f).table.free)) for name, f in fits.items()]
    table = pd.DataFrame(rows, columns=["fit", "log_likelihood", "parameters"])
    table["aic"] = 2 * (table["parameters"] - table["log_likelihood"])
    table["aic_diff"] = table["aic"] - table["aic"].min()
    table["verdict"] = np.where(table["aic_diff"] > 2 * _SMALL, WORSE, TIED)
    return table.sort_values("aic", kind="stable")


def _by_loo(
    fits: dict[str, Fit],
    places: dict[str, Ints],
    max_draws: int | None,
    warn: Callable[[str], None],
) -> pd.DataFrame:
    """`places` gives, for each shift of a fit, its number in the data of the first."""
    data = next(iter(fits.values())).data
    timeline, noun = contents(data).timeline, "unit" if data.layout == "units" else "shift"
    shifts = len(np.unique(timeline.shift[timeline.observed]))
    if shifts < 2:
        raise InputError(
            f"These data have one {noun}, and leaving it out leaves nothing to predict it from. "
            "Fit the models with --method mle, and compare those fits: that goes by AIC."
        )
    if shifts < _FEW_SHIFTS:
        warn(f"With only {shifts} {noun}s, the comparison's standard errors are too small.")
    most = max_draws or max(_LEAST_DRAWS, _BUDGET // len(timeline.end))
    draws = {name: fitted(fit).thinned(most) for name, fit in fits.items()}
    used = {name: len(each) for name, each in draws.items()}
    for name, fit in fits.items():
        if used[name] < 100:
            raise InputError(f"{name} has {used[name]} draws. Fit it again with 100 or more.")
        if not fit.summary()["r_hat"].max() <= MAX_R_HAT:
            warn(f"The chains of {name} disagree, so its place is in doubt. Use more --draws.")
    by_fit: dict[str, LeaveOneOut] = {}
    with progress_bar("Comparing", True) as show, one_blas_thread():

        def work(part: slice) -> None:
            (name,) = list(fits)[part]
            by_fit[name] = by_shift(bound_model(fits[name]), draws[name])
            if show:
                show(len(by_fit) / len(fits))

        in_batches(work, len(fits), 1, min(*map(cores_of, fits.values()), _AT_ONCE))

    elpd = {name: by_fit[name].elpd[np.argsort(places[name][by_fit[name].shift])] for name in fits}
    order = sorted(fits, key=lambda name: -by_fit[name].elpd.sum())
    rows = []
    for name in order:
        loo, limit, data = by_fit[name], reliable_k(used[name]), fits[name].data
        gap, high = elpd[name] - elpd[order[0]], loo.shift[loo.pareto_k > limit]
        se, se_diff = (np.sqrt(shifts) * each.std(ddof=1) for each in (loo.elpd, gap))
        if len(high):
            ids = (data.drivers[contents(data).shift_driver[i]] for i in high)
            if noun == "shift":
                ids = (f"{d}/{contents(data).shift_ids[i]}" for d, i in zip(ids, high, strict=True))
            warn(
                f"{name}: Pareto k is above {limit:.2f} for {counted(len(high), noun)} "
                f"({listing(ids, len(high))}), so its elpd may be too high. The model finds them "
                "surprising: check their records, and treat a close result as a tie."
            )
        rows.append(
            {"fit": name, "elpd": loo.elpd.sum(), "se": se, "p_loo": loo.influence.sum()}
            | {"elpd_diff": gap.sum(), "se_diff": se_diff}
            | {"max_k": np.fmax.reduce(loo.pareto_k), "high_k": len(high), "draws": used[name]}
            | {"verdict": WORSE if -gap.sum() > max(_SMALL, 2 * se_diff) else TIED}
        )
    return pd.DataFrame(rows)


def conclusion(table: pd.DataFrame) -> str:
    """The result of `compare` in a sentence or two."""
    best = table["fit"].iloc[0]
    tied, worse = (table["fit"][table["verdict"] == kind].tolist() for kind in (TIED, WORSE))
    if not tied:
        return f"{best} predicts these data clearly better than {' and '.join(worse)}."
    rest = f" Clearly worse: {', '.join(worse)}." if worse else ""
    return (
        f"The data cannot tell {', '.join([best, *tied[:-1]])} and {tied[-1]} apart: the "
        f"difference is too small or too uncertain to prefer {best}.{rest}"
    )
