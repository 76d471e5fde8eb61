"""The results of fitting: a posterior, or a maximum of the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jplp._arrays import Floats, Seed
from jplp._files import PathLike
from jplp.data.dataset import Data
from jplp.errors import InputError, unknown
from jplp.inference import diagnostics
from jplp.models.model import Model, Setting

if TYPE_CHECKING:
    from xarray import DataTree


def reported(setting: Setting, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The rows of a summary, from parameters whose `gamma` has covariates on its last axis."""
    rows = {name: values[name] for name in setting.model.parameters}
    if setting.model.pooled:
        with np.errstate(over="ignore"):
            rows["theta"] = np.exp(values["mu"])
    names = setting.coding.names
    return rows | {f"gamma[{name}]": values["gamma"][..., j] for j, name in enumerate(names)}


@dataclass(frozen=True, eq=False, repr=False)
class _Result:
    _setting: Setting
    #: Sentences that a reader of the results must see, those about the data first.
    warnings: tuple[str, ...]
    #: The versions of jplp, Python and the libraries that made this result.
    versions: dict[str, str]

    @property
    def model(self) -> Model:
        """The model, with `at` and `pooled` as they were settled for these data."""
        return self._setting.model

    @property
    def data(self) -> Data:
        """The data that were fitted."""
        return self._setting.data

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def save(self, folder: PathLike) -> None:
        """Write everything to a folder that `jplp.load` reads. An earlier fit there is replaced."""
        from jplp.inference.storage import save

        assert isinstance(self, Fit | MleFit)
        save(self, folder)

    def __repr__(self) -> str:
        table = self.summary().reset_index()
        formats = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}
        for name in table.columns[1:]:
            table[name] = table[name].map(formats.get(name, "{:.4g}").format)
        width = table["parameter"].str.len().max()
        table["parameter"] = table["parameter"].str.ljust(max(width, 9))
        at = f" at {self.model.at}" if self.model._recovery.parameter else ""
        held = "".join(f", {name} fixed at {value:g}" for name, value in self.model.fixed.items())
        title = f"{self.model.name}{at}{', pooled' * self.model.pooled}{held}"
        return f"{title}: {self.data._headline}\n{table.to_string(index=False, col_space=9)}"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Result):
    """A posterior sample, made by `jplp.fit` or `jplp.load`."""

    #: The seed that gives these draws again, on the same engine and versions.
    seed: int
    #: "stanli" or "cmdstan".
    engine: str
    # Shaped (chains, draws, ...): beta, kappa or q, mu and gamma; sigma and u unless pooled.
    _draws: dict[str, Floats]
    _statistics: dict[str, Floats]
    # How the draws were made: chains, draws, warm-up, program, modes and so on.
    _record: dict[str, Any]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = {}
        for name, draws in reported(self._setting, self._draws).items():
            # Diagnostics that go by rank are the same for theta as for mu, which cannot overflow.
            ranked = self._draws["mu"] if name == "theta" else draws
            with np.errstate(over="ignore", invalid="ignore"):
                moments = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]
            checks = (diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.r_hat)
            rows[name] = [*moments, *(check(ranked) for check in checks)]
        columns = ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="parameter"), columns)

    def summary(self) -> pd.DataFrame:
        """Each free parameter's mean, sd, central 95% interval, ESS and R-hat.

        `mu` and `gamma` are for the covariates as given, so `mu` is log θ where they are all 0.
        """
        return self._summary.copy()

    def draws(self, name: str) -> Floats:
        """The draws of a parameter, chain after chain.

        Parameters
        ----------
        name : str
            A row of the summary, a parameter held fixed, or `u[ID]` for a driver's effect on
            log θ. "gamma" and "u" give a column for each covariate, or each of `data.drivers`.
        """
        found = self._draws | reported(self._setting, self._draws)
        if name not in found and name.startswith("u[") and name.endswith("]") and "u" in found:
            found[name] = found["u"][..., self._driver_index(name[2:-1])]
        if name not in found:
            raise unknown("parameter", name, found)
        draws = found[name].reshape(self._draws["mu"].size, *found[name].shape[2:])
        draws.flags.writeable = False
        return draws

    def log_theta(
        self,
        driver: str | None = None,
        covariates: Mapping[str, Any] | None = None,
        *,
        seed: Seed = None,
    ) -> Floats:
        """Draws of log θ under given covariates, for a driver of the data or else for a new one."""
        if driver is not None:
            index = self._driver_index(str(driver))
        if self.model.pooled:
            effect = self.draws("mu")
        elif driver is None:
            effect = np.random.default_rng(seed).normal(self.draws("mu"), self.draws("sigma"))
        else:
            effect = self.draws("u")[:, index]
        coding, given = self._setting.coding, dict(covariates or {})
        for name in given.keys() - set(coding.columns):
            raise unknown("covariate", name, coding.columns)
        if missing := [name for name in coding.columns if name not in given]:
            raise InputError(f"This fit needs a value for each covariate: {', '.join(missing)}.")
        return np.asarray(effect + self.draws("gamma") @ coding.matrix(pd.DataFrame([given]))[0])

    def _driver_index(self, driver: str) -> int:
        if driver not in self.data.drivers:
            raise unknown("driver", driver, self.data.drivers)
        return self.data.drivers.index(driver)

    def to_arviz(self) -> "DataTree":
        """The groups `posterior` and `sample_stats`, as the DataTree that ArviZ works on.

        `gamma` has the dimension `covariate`, and `u` has `driver`, labelled by the data's ids.
        """
        import xarray as xr

        chains, draws = self._draws["mu"].shape
        each = {"chain": np.arange(chains), "draw": np.arange(draws)}
        rows = reported(self._setting, self._draws)
        posterior = xr.Dataset(
            {name: (tuple(each), values) for name, values in rows.items() if "[" not in name}, each
        )
        for name, dim, labels in (
            ("gamma", "covariate", self._setting.coding.names),
            ("u", "driver", () if self.model.pooled else self.data.drivers),
        ):
            if labels:
                posterior[name] = ((*each, dim), self._draws[name])
                posterior.coords[dim] = np.array(labels, dtype=object)
        statistics = {name: (tuple(each), values) for name, values in self._statistics.items()}
        groups = {"posterior": posterior, "sample_stats": xr.Dataset(statistics, each)}
        for group in groups.values():
            group.attrs = {"inference_library": self.engine, "sample_dims": list(each)}
        return xr.DataTree.from_dict({name: data.copy(deep=True) for name, data in groups.items()})

    def _warned(self, warnings: tuple[str, ...]) -> "Fit":
        """The same fit with these warnings, and with the summary that they were worked out from."""
        fit = replace(self, warnings=warnings)
        vars(fit)["_summary"] = self._summary
        return fit


@dataclass(frozen=True, eq=False, repr=False)
class MleFit(_Result):
    """A maximum likelihood estimate, made by `jplp.fit(..., method="mle")` or `jplp.load`."""

    #: The log-likelihood at the estimate.
    log_likelihood: float
    _table: pd.DataFrame
    _maxima: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Each free parameter's estimate, standard error and 95% confidence interval."""
        return self._table.copy()

    @property
    def maxima(self) -> pd.DataFrame:
        """Every local maximum that was found, highest first, with its log-likelihood."""
        return self._maxima.copy()
