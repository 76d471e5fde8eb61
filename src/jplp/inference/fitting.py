"""`fit`: from a model and data to a result."""

import platform
import secrets
import warnings
from typing import Literal, overload

import numpy as np
import pandas as pd
import scipy

from jplp import __version__
from jplp._files import PathLike
from jplp.data.dataset import Data
from jplp.errors import InputError, JplpWarning, unknown
from jplp.inference import cautions
from jplp.inference.batches import available_cores, one_blas_thread
from jplp.inference.engines.base import STATISTICS
from jplp.inference.outcomes import Maximum
from jplp.inference.result import Fit, MleFit
from jplp.inference.samplers.choice import sample
from jplp.inference.samplers.options import Controls, Sampling, sampler_for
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
    warmup: int | None = ...,
    adapt_delta: float | None = ...,
    max_treedepth: int | None = ...,
    output_dir: PathLike | None = ...,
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
    warmup: int | None = None,
    adapt_delta: float | None = None,
    max_treedepth: int | None = None,
    output_dir: PathLike | None = None,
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
        Naming one, here or in JPLP_ENGINE, means Stan's NUTS on it unless `sampler` says otherwise.
        Where "auto" needs Stan it takes the embedded stanli, and CmdStan if that fails.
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
        Unless an engine or a control of NUTS is named, "auto" takes independence Metropolis on
        large data and for curves, where it is much the faster, and Stan's NUTS otherwise or if
        Metropolis fails its checks.
    warmup, adapt_delta, max_treedepth : optional
        NUTS's iterations of warm-up, target acceptance rate and largest tree depth. By default the
        first two suit the posterior, and rise if the draws show trouble; the depth is 10.
    output_dir : path, optional
        Sample with CmdStan, and keep its CSV files, console output, program and data there.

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
    controls = Controls.of(warmup, adapt_delta, max_treedepth, output_dir)
    sampler = sampler_for(sampler, engine, controls)
    bound = bind(Model(model) if isinstance(model, str) else model, data)
    cores = None if cores is None else whole(cores, "cores")
    if method == "mle":
        if given := controls.given():
            raise InputError(f"{next(iter(given))} is a control of NUTS. Leave it out with mle.")
        with one_blas_thread():
            return _announced(_maximise(bound, cores))
    chains, draws = whole(chains, "chains"), whole(draws, "draws", least=10)
    seed = secrets.randbits(31) if seed is None else whole(seed, "seed", least=0)
    asked = Sampling(sampler, chains, draws, seed, cores or available_cores(), progress, controls)
    return _announced(sampled(bound, "cmdstan" if output_dir else engine, asked, cores))


def sampled(bound: BoundModel, engine: str, asked: Sampling, cores: int | None) -> Fit:
    """The posterior by just the sampler that is `asked` for, whatever the engine. It keeps `cores`
    for later work, and holds its warnings without raising them."""
    _check_size(bound, asked.chains * asked.draws)
    with one_blas_thread():
        drawn, version = sample(bound, engine, asked)
    said = (
        *bound.data.warnings,
        *cautions.about_data(bound),
        *cautions.about_sampling(drawn.summary, drawn.statistics, drawn.record),
        *cautions.about_posterior(bound, drawn.flat, drawn.record),
    )
    return Fit(drawn, said, _versions() | version, cores)


def _announced(result: Fit | MleFit) -> Fit | MleFit:
    for sentence in result.warnings[len(result.data.warnings) :]:
        warnings.warn(sentence, JplpWarning, stacklevel=3)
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
