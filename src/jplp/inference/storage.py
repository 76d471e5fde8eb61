"""A fit's folder: complete, free of pickles, and written whole or not at all."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jplp._files import PathLike, check_folder, whole_folder, write_table
from jplp.data.store import load_data, save_data
from jplp.errors import InputError
from jplp.inference.outcomes import Maximum, Sample, Saved
from jplp.models.formulas.coding import Coding
from jplp.models.model import Model, Setting, settle

FORMAT = 2
_DATA = "fitted-data"
#: The files of a report's tables.
TABLE_FILES = tuple(
    name + suffix
    for name in (
        "estimates", "diagnostics", "priors", "rate_ratios", "drivers", "outlook", "checks",
        "trend", "sensitivity", "mcf",
    )
    for suffix in (".csv", ".md", ".tex")
)  # fmt: skip
# The report and its tables go too when a fit is replaced, since they would describe the old one.
_OWNED = (
    *("fit.json", "summary.csv", "posterior.nc", "excluded.csv", _DATA, "report.html"),
    *(f"tables/{name}" for name in TABLE_FILES),
)


def check_destination(folder: PathLike) -> None:
    """Refuse a folder that cannot be written, or in which a fit would replace something else."""
    target = check_folder(folder)
    taken = [name for name in _OWNED if (target / name).exists()]
    if taken and not {"fit.json", _DATA} <= set(taken):
        raise InputError(
            f"{folder} holds {taken[0]}, which is not part of a fit and would be replaced. "
            "Choose another folder."
        )


def save(saved: Saved, folder: PathLike) -> None:
    """Write a fit. Files in the folder that are not a fit's are left alone."""
    check_destination(folder)
    fit, setting = saved.outcome, saved.outcome.setting
    model = setting.model.to_dict()
    about: dict[str, Any] = {
        "format": FORMAT,
        "method": "nuts" if isinstance(fit, Sample) else "mle",
        "priors": model.pop("priors"),
        "model": model,
        "seed": None,
        "engine": None,
        "versions": saved.versions,
        "warnings": list(saved.warnings),
        "data": setting.data.counts,
        "coding": setting.coding.to_dict(),
    }
    with whole_folder(folder, _OWNED) as scratch:
        if isinstance(fit, Sample):
            about |= {"seed": fit.seed, "engine": fit.engine, "sampler": fit.record}
            fit.tree().to_netcdf(scratch / "posterior.nc", engine="h5netcdf")
        else:
            about |= {"summary": _plain(fit.summary.reset_index()), "maxima": _plain(fit.maxima)}
        write_table(fit.summary.reset_index(), scratch / "summary.csv")
        write_table(setting.data.excluded, scratch / "excluded.csv")
        save_data(setting.data, scratch / _DATA)
        text = json.dumps(about, indent=2, ensure_ascii=False, allow_nan=False)
        (scratch / "fit.json").write_text(text + "\n", encoding="utf-8")
    with suppress(OSError):
        Path(folder, "tables").rmdir()  # Only if it holds nothing of the user's.


def _plain(table: pd.DataFrame) -> dict[Any, Any]:
    """A table as JSON has it, with null for what is not a finite number."""
    finite = table.replace([np.inf, -np.inf], np.nan)
    return finite.astype(object).where(finite.notna(), None).to_dict("list")


def load(folder: PathLike) -> Saved:
    """What `save` wrote, in this or any earlier release."""
    path = Path(folder)
    if not (path / "fit.json").is_file():
        raise InputError(f"{folder} is not a fit: it has no fit.json. Give the folder of a fit.")
    try:
        about = json.loads((path / "fit.json").read_text(encoding="utf-8-sig"))
        if about["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{folder} has format {about['format']}, and this jplp reads up to {FORMAT}. "
                "Upgrade jplp."
            )
        return _from_format_1(path, about)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The fit in {folder} is damaged ({type(error).__name__}: {error}). Restore the "
            "folder, or fit again."
        ) from error


def _from_format_1(path: Path, about: dict[str, Any]) -> Saved:
    model = Model(**about["model"], priors=about["priors"])
    setting = settle(model, load_data(path / _DATA), Coding.from_dict(about["coding"]))
    common = tuple(about["warnings"]), about["versions"]
    if about["method"] == "mle":
        table = pd.DataFrame(about["summary"]).set_index("parameter").astype(float)
        maxima = pd.DataFrame(about["maxima"], dtype=float)
        return Saved(Maximum(setting, table, maxima), *common)
    draws, statistics = _read_draws(path / "posterior.nc", setting)
    sample = Sample(setting, about["seed"], about["engine"], draws, statistics, about["sampler"])
    return Saved(sample, *common)


def _read_draws(path: Path, setting: Setting) -> tuple[dict[str, Any], dict[str, Any]]:
    import xarray as xr

    with xr.open_datatree(path, engine="h5netcdf") as tree:
        posterior, model = tree["posterior"].to_dataset(), setting.model
        draws = {name: posterior[name].values for name in model.parameters}
        shape = draws["mu"].shape
        draws |= {name: np.full(shape, value) for name, value in model.fixed.items()}
        draws["gamma"] = np.empty((*shape, 0))
        if setting.coding.names:
            draws["gamma"] = posterior["gamma"].sel(covariate=list(setting.coding.names)).values
        if not model.pooled:
            draws["u"] = posterior["u"].sel(driver=list(setting.data.drivers)).values
        statistics = {str(name): each.values for name, each in tree["sample_stats"].items()}
    return draws, statistics
