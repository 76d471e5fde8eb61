"""`fit`: from a model and data to a result, by way of a selection if the model asks for one."""

import secrets
import warnings
from dataclasses import replace
from typing import Literal, overload

from jplp._files import PathLike
from jplp.analysis.search import ALL, ModelSearch
from jplp.data.dataset import Data
from jplp.errors import InputError, JplpWarning, unknown
from jplp.inference.batches import available_cores, one_blas_thread
from jplp.inference.fitting import check_size, maximised, sampled
from jplp.inference.outcomes import Auto, Resampled
from jplp.inference.result import Fit, MleFit, sample_of
from jplp.inference.samplers.options import Controls, Sampling, sampler_for
from jplp.models.adjustments import AUTO
from jplp.models.binding import BoundModel, bind
from jplp.models.model import Model
from jplp.processes.arguments import whole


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
        With `adjust="auto"`, the result's `model` has the adjustments that the data call for.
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
    model = Model(model) if isinstance(model, str) else model
    bound = bind(model, data)
    cores = None if cores is None else whole(cores, "cores")
    if method == "mle":
        if given := controls.given():
            raise InputError(f"{next(iter(given))} is a control of NUTS. Leave it out with mle.")
        if engine != "auto":
            warnings.warn(
                f"Maximum likelihood needs no engine, so {engine} is not used.",
                JplpWarning,
                stacklevel=2,
            )
        if AUTO in model.adjust:
            raise InputError(
                "--adjust auto may select curves, which need a posterior. Leave out --method mle."
            )
        with one_blas_thread():
            return _announced(maximised(bound, cores))
    chains, draws = whole(chains, "chains"), whole(draws, "draws", least=10)
    seed = secrets.randbits(31) if seed is None else whole(seed, "seed", least=0)
    asked = Sampling(sampler, chains, draws, seed, cores or available_cores(), progress, controls)
    engine = "cmdstan" if output_dir else engine
    return _announced(selected_and_sampled(model, bound, engine, asked, cores))


def selected_and_sampled(
    model: Model, bound: BoundModel, engine: str, asked: Sampling, cores: int | None
) -> Fit:
    """As `sampled`; but with "auto", of the model that the data call for."""
    if AUTO not in model.adjust:
        return sampled(bound, engine, asked, cores)
    check_size(bound, asked.chains * asked.draws)
    bound, auto = _selected(bound, model, asked.cores)
    result = sampled(bound, engine, asked, cores)
    return replace(result, _outcome=replace(sample_of(result), auto=auto))


def _selected(plain: BoundModel, asked: Model, cores: int) -> tuple[BoundModel, Auto]:
    if not plain.data.counts["events"]:
        return plain, Auto(asked, ())
    search = ModelSearch(plain, cores)
    if (full := search.full) is None:
        raise InputError(
            f"--adjust auto starts from the model with every adjustment, and {search.failed[ALL]}. "
            "Name the adjustments instead."
        )
    auto = Auto(asked, search.selection, Resampled(full.draws, full.ess, full.is_sound))
    return search.bound_as_plain(search.called_for), auto


def _announced(result: Fit | MleFit) -> Fit | MleFit:
    for sentence in result.warnings[len(result.data.warnings) :]:
        warnings.warn(sentence, JplpWarning, stacklevel=3)
    return result
