"""`fit`: from a model and data to a result."""

import platform
import secrets
import warnings
from typing import Literal, overload

import numpy as np
import pandas as pd
import scipy

from jplp import __version__
from jplp.data.dataset import Data
from jplp.errors import InputError, JplpWarning, unknown
from jplp.inference import cautions
from jplp.inference.batches import available_cores, one_blas_thread
from jplp.inference.engines import get_engine
from jplp.inference.engines.base import STATISTICS
from jplp.inference.outcomes import Maximum, Sample
from jplp.inference.result import Fit, MleFit
from jplp.inference.samplers.choice import SAMPLERS, sample
from jplp.models.binding import BoundModel, bind
from jplp.models.model import Model
from jplp.processes.arguments import whole

MAX_STORED_NUMBERS = 500_000_000


@overload
def fit(
    model: Model | str,
    data: Data,
    *,
    method: Literal["nuts"] = ...,
    engine: str = ...,
    chains: int = ...,
    draws: int = ...,
    seed: int | None = ...,
    cores: int | None = ...,
    progress: bool = ...,
    sampler: str = ...,
) -> Fit: ...


@overload
def fit(
    model: Model | str, data: Data, *, method: Literal["mle"], cores: int | None = ...
) -> MleFit: ...


def fit(
    model: Model | str,
    data: Data,
    *,
    method: str = "nuts",
    engine: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    sampler: str = "auto",
) -> Fit | MleFit:
    """Fit a model. Whatever casts doubt on the result is warned of, and kept in its `warnings`.

    Parameters
    ----------
    model : Model, or a model's name
    data : Data
    method : "nuts" or "mle"
        Sample the posterior, or maximise a pooled model's likelihood. All options below but
        `cores` are for sampling.
    engine : "auto", "cmdstan" or "stanli"
        "auto" is the embedded stanli, or that of JPLP_ENGINE, and the other if that fails.
    chains, draws : int
        The number of chains, and the draws that each keeps after warm-up.
    seed : int, optional
        The same seed gives the same draws. Without one, a seed is drawn and kept in the fit.
    cores : int, optional
        The most cores to use, here and in the fit's report, comparisons and predictions; by
        default, all. It changes no result.
    progress : bool
        Show a progress bar if sampling takes more than two seconds.
    sampler : "auto", "nuts" or "metropolis"
        "auto" takes independence Metropolis on large data and for curves, where it is much the
        faster, and Stan's NUTS otherwise or if Metropolis fails its checks.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("jplp", jplp.Design(drivers=40), seed=1)
    >>> result = fit(jplp.Model("jplp", covariates=["x1", "x2", "x3"]), data, seed=1)
    >>> list(result.summary().index[:5])
    ['beta', 'kappa', 'mu', 'sigma', 'gamma[x1]']
    """
    if method not in ("nuts", "mle"):
        raise unknown("method", method, ("nuts", "mle"))
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    bound = bind(Model(model) if isinstance(model, str) else model, data)
    result: Fit | MleFit
    cores = None if cores is None else whole(cores, "cores")
    if method == "mle":
        with one_blas_thread():
            result = _maximise(bound, cores)
    else:
        chains, draws = whole(chains, "chains"), whole(draws, "draws", least=10)
        seed = secrets.randbits(31) if seed is None else whole(seed, "seed", least=0)
        _check_size(bound, chains * draws)
        stan = get_engine(engine)
        with one_blas_thread():
            drawn = sample(
                bound, stan, sampler, seed, chains, draws, cores or available_cores(), progress
            )
        result = _warned(drawn, _versions() | {stan.name: stan.version}, cores)
    for sentence in result.warnings[len(data.warnings) :]:
        warnings.warn(sentence, JplpWarning, stacklevel=2)
    return result


def _check_size(bound: BoundModel, total: int) -> None:
    each = (
        len(STATISTICS)
        + 1
        + len(bound.table.rows)
        + len(bound.random.stems) * len(bound.data.drivers)
    )
    if total * each > MAX_STORED_NUMBERS:
        raise InputError(
            f"The draws would be more than {MAX_STORED_NUMBERS:,} numbers, the limit. Use fewer "
            "chains or draws."
        )


def _versions() -> dict[str, str]:
    libraries = {library.__name__: str(library.__version__) for library in (np, scipy, pd)}
    return {"jplp": __version__, "python": platform.python_version(), **libraries}


def _maximise(bound: BoundModel, cores: int | None) -> MleFit:
    from jplp.inference.samplers import mle

    surface = mle.maximise(bound)
    said = (*bound.data.warnings, *cautions.about_data(bound), *mle.cautions(surface))
    outcome = Maximum(bound, mle.summary(surface), surface.maxima(), surface)
    return MleFit(outcome, said, _versions(), cores)


def _warned(drawn: Sample, versions: dict[str, str], cores: int | None) -> Fit:
    bound = drawn.bound
    said = (
        *bound.data.warnings,
        *cautions.about_data(bound),
        *cautions.about_sampling(drawn.summary, drawn.statistics, drawn.record),
        *cautions.about_posterior(bound, drawn.flat, drawn.record),
    )
    return Fit(drawn, said, versions, cores)
