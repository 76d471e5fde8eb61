"""Parameter recovery: how close do fits come to known values, and how often do they see effects?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jplp._files import PathLike, write_table
from jplp.analysis.parameters import AnyFit
from jplp.analysis.true_values import Gamma
from jplp.calibration import scores
from jplp.calibration.grid import Cell, grid
from jplp.calibration.own_program import ProgramFitter
from jplp.calibration.runner import Runner, StanFitter, Study, plain, tally, warn
from jplp.calibration.workers import Key, Scored
from jplp.data.dataset import Data
from jplp.inference.samplers.options import Controls
from jplp.models.design import Design
from jplp.models.influences import Effects
from jplp.models.model import Model

_QUANTILES = {"lower": 0.025, "lower_50": 0.25, "upper_50": 0.75, "upper": 0.975}
COLUMNS = [
    "simulated", "fitted", "drivers", "parameter", "replicates", "mean_estimate",
    "sd_of_estimates", "mean_posterior_sd", "truth", "bias", "bias_mcse", "rmse", "coverage_50",
    "coverage_95", "detects_beta_above_1", "failed", "warned", "mean_events", "design",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class _Task:
    cells: dict[str, Cell]
    fitter: StanFitter
    verdicts: bool

    def __call__(self, key: Key, rng: np.random.Generator) -> Scored:
        cell, (for_data, for_fit) = self.cells[key.design], rng.spawn(2)
        data = cell.simulate(for_data)
        fit = self.fitter(cell.fitted, data, int(for_fit.integers(2**31)))
        estimates = {}
        for name in fit.summary().index.drop("theta", errors="ignore"):
            draws = fit.draws(name)
            found = (draws.mean(), draws.std(ddof=1), *np.quantile(draws, [*_QUANTILES.values()]))
            estimates[name] = dict(zip(("mean", "sd", *_QUANTILES), map(plain, found), strict=True))
        values = {
            "events": data.counts["events"],
            "estimates": estimates,
            "effects": scores.effects_of(fit, data.truth),
            "verdicts": scores.verdicts_of(fit, data.truth) if self.verdicts else [],
        }
        return Scored(values, fit.sampler)


@dataclass(frozen=True, eq=False, repr=False)
class RecoveryStudy(Study):
    """The result of `jplp.recover`."""

    _cells: dict[str, Cell]

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        designs = self._settings["designs"]
        rows = [
            {"design": record["design"], "replicate": record["replicate"], "parameter": name}
            | {"truth": designs[record["design"]]["truth"].get(name), **found}
            for record in self._records
            if record["values"]
            for name, found in record["values"]["estimates"].items()
        ]
        numbers = ["truth", "mean", "sd", *_QUANTILES]
        table = pd.DataFrame(rows, columns=["design", "replicate", "parameter", *numbers])
        return table.astype(dict.fromkeys(numbers, float))

    @property
    def estimates(self) -> pd.DataFrame:
        """For each design, replicate and parameter: the truth, and the posterior's summary.

        `lower` and `upper` bound the central 95%, and `lower_50` and `upper_50` the central half.
        """
        return self._estimates.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows, table = [], self._estimates
        for label, cell in self._cells.items():
            records = [record for record in self._records if record["design"] == label]
            events = pd.Series([r["values"]["events"] for r in records if r["values"]], dtype=float)
            common: dict[str, Any] = {
                "simulated": cell.simulated.name,
                "fitted": cell.fitted.name,
                "design": label,
            }
            common |= {"drivers": cell.drivers, "mean_events": events.mean(), **tally(records)}
            own = table[table["design"] == label]
            for name, truth in self._settings["designs"][label]["truth"].items():
                scored = _scores(own[own["parameter"] == name], name, truth)
                rows.append(common | {"parameter": name} | scored)
        return pd.DataFrame(rows, columns=COLUMNS)

    def summary(self) -> pd.DataFrame:
        """A row for each design and parameter, as in `recovery.csv`."""
        return self._summary.copy()

    def effects(self) -> pd.DataFrame:
        """For each design, the rows of `jplp.effects` against the truth, as in `effects.csv`.

        `truth`, `rate_ratio`, `lower` and `upper` are geometric means over the replicates.
        """
        return scores.effects_table(self._records, self._cells)

    def power(self) -> pd.DataFrame:
        """For each design and question, how the report's own verdicts fall, as in `power.csv`.

        `power` is the share that give the `truth`, with a 95% interval; it is empty where there is
        no effect to find. `shown` is the share that claim any effect, and `wrong` an untrue one.
        """
        return scores.power_table(self._records, self._cells)

    def __repr__(self) -> str:
        shown = ["parameter", "truth", "mean_estimate", "bias_mcse", "rmse", "coverage_95"]
        parts, power = [], self.power()
        for label, rows in self._summary.groupby("design", sort=False):
            first, own = rows.iloc[0], power[power["design"] == label]
            said = own[["question", "truth", "power", "wrong"]].fillna({"truth": "unknown"})
            parts.append(
                f"{label}: {first['fitted']} fitted to {first['simulated']} data, "
                f"{first['replicates']} fits ({first['warned']} warned), {first['failed']} failed"
                f"\n{rows[shown].to_string(index=False, float_format='{:.3g}'.format, na_rep='')}"
            )
            if len(own):
                text = said.to_string(index=False, float_format="{:.0%}".format, na_rep="")
                parts[-1] += f"\nThe report's verdicts:\n{text}"
        return "\n\n".join(parts)


def _scores(fits: pd.DataFrame, name: str, truth: float | None) -> dict[str, Any]:
    spread = fits["mean"].std()
    found = {"replicates": len(fits), "mean_estimate": fits["mean"].mean()}
    found |= {"sd_of_estimates": spread, "mean_posterior_sd": fits["sd"].mean()}
    if name == "beta":
        found["detects_beta_above_1"] = (fits["lower"] > 1).mean()
    if truth is None:
        return found
    error = fits["mean"] - truth
    return found | {
        "truth": truth,
        "bias": error.mean(),
        "bias_mcse": spread / math.sqrt(max(len(fits), 1)),
        "rmse": math.sqrt((error**2).mean()),
        "coverage_50": ((fits["lower_50"] <= truth) & (truth <= fits["upper_50"])).mean(),
        "coverage_95": ((fits["lower"] <= truth) & (truth <= fits["upper"])).mean(),
    }


def cells_of(study: RecoveryStudy) -> dict[str, Cell]:
    """The designs of a study, for its page."""
    return study._cells  # noqa: SLF001


def recover(
    model: Model | str | AnyFit = "jplp",
    design: Design | Data | Mapping[str, Design | Data] | None = None,
    *,
    fit_model: Model | str | None = None,
    drivers: int | Sequence[int] | None = None,
    beta: float | None = None,
    kappa: float | None = None,
    q: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    gamma: Gamma | None = None,
    replicates: int = 100,
    stan: PathLike | None = None,
    engine: str = "auto",
    chains: int = 4,
    draws: int = 500,
    seed: int | None = None,
    out: PathLike | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    parameters: Mapping[str, Any] | None = None,
    effects: Effects | None = None,
    rate: float | None = None,
    sampler: str = "auto",
    warmup: int | None = None,
    adapt_delta: float | None = None,
    max_treedepth: int | None = None,
    verdicts: bool = True,
) -> RecoveryStudy:
    """Simulate from known parameters and fit, many times over, on each design of a grid.

    Parameters
    ----------
    model : Model, str or a fit
        The model to simulate, as in `simulate`. A fit gives the design and the true values too.
    design : Design, Data, or a mapping of labels to them, optional
        Data lend their schedule and covariates. The default is `Design()`.
    fit_model : Model or str, optional
        The model to fit, if it is another. A name keeps the covariates and priors of `model`.
    drivers : int or list of int, optional
        Try every design with each of these numbers of drivers. The drivers of data are repeated
        as often as they fit, and the rest are chosen at random for each replicate.
    beta, kappa, q, mu, sigma, gamma, parameters, effects, rate : optional
        The true values, as in `simulate`.
    replicates : int
        For each design.
    stan : path, optional
        A Stan program to fit with, such as an edited copy of one from `export`, with its priors.
    engine, chains, draws, sampler, warmup, adapt_delta, max_treedepth
        As in `fit`.
    seed : int, optional
        The results depend on it alone, not on the workers. Without one, that of the study in `out`
        is used, or one is drawn.
    out : path, optional
        A folder that keeps each replicate as it ends, and gets the result's tables. The same call
        goes on from there, also with more replicates. A folder made with other settings is refused.
    cores : int, optional
        Local worker processes; by default, one for each core. With 0, work stays in this process.
    scheduler : str or dask.distributed.Client, optional
        Run on a Dask cluster.
    progress : bool
    verdicts : bool
        Put the report's questions to each fit, for `power`. That takes a few more quick fits,
        and is not done with `stan`.

    Examples
    --------
    >>> study = recover("jplp", fit_model="plp", drivers=[5], replicates=2, seed=1, cores=0)
    >>> study.summary().loc[0, ["fitted", "parameter", "truth"]].to_dict()
    {'fitted': 'plp', 'parameter': 'beta', 'truth': 1.2}
    """
    runner = Runner.of(replicates, seed, out, cores, scheduler, progress)
    given = {"beta": beta, "kappa": kappa, "q": q, "mu": mu, "sigma": sigma, "gamma": gamma}
    more = {"parameters": parameters, "effects": effects, "rate": rate}
    cells = grid(model, fit_model, design, drivers, given | more)
    controls = Controls.of(warmup, adapt_delta, max_treedepth)
    fitter = StanFitter.of(engine, chains, draws, out, sampler, controls)
    fitter = fitter if stan is None else ProgramFitter.reading(stan, fitter)
    described = {}
    cautions: list[str] = []
    for label, cell in cells.items():
        # A trial finds bad input before any worker starts, and identifies a design made of lambdas.
        trial = cell.simulate(np.random.default_rng(0))
        if stan is not None and isinstance(fitter, ProgramFitter):
            fitter.try_on(cell.fitted, trial, stan)
        described[label] = cell.describe(trial)
        cautions += cell.cautions(trial)
    if progress:
        fitter.say_if_slow(cell.fitted, trial)
    settings = {"study": "recovery", "designs": described, "fitter": fitter.settings()}
    records = runner.run(_Task(cells, fitter, verdicts and stan is None), list(cells), settings)
    study = RecoveryStudy(runner.seed, records, settings, tuple(cautions[:1]), cells)
    if out is not None:
        write_table(study.summary(), Path(out, "recovery.csv"))
        write_table(study.effects(), Path(out, "effects.csv"))
        write_table(study.power(), Path(out, "power.csv"))
    warn(study)
    return study
