"""`export`: a fit's model as `model.stan`, `data.json` and the names that tie them to the fit."""

import json
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jplp import __version__
from jplp._files import PathLike, refuse_foreign, whole_folder, write_table
from jplp.data.dataset import contents
from jplp.errors import InputError
from jplp.inference.engines.base import joined, stan_folder
from jplp.inference.export.likelihood import likelihood, observed_shifts
from jplp.inference.export.parameters import Stems
from jplp.inference.result import Fit, MleFit, bound_model
from jplp.models.binding import BoundModel
from jplp.models.stan_lines import Lines, comment

FILES = ("model.stan", "data.json", "names.csv")


def _lines(bound: BoundModel) -> Lines:
    stems, out = Stems(bound), Lines()
    for stem in stems.rows:
        out.add(stems.lines(stem))
    scales, out.data = out.data, []
    out.add(likelihood(bound, stems))
    out.data += ["", "// What ties the parameters to the units of the data.", *scales]
    return out


def data_of(bound: BoundModel) -> dict[str, Any]:
    """The data of the exported program, which are also data for the plain one."""
    return {name: np.asarray(value).tolist() for name, value in _lines(bound).values.items()}


def _block(title: str, lines: Iterable[str]) -> str:
    body = textwrap.indent("\n".join(lines).replace("\n\n\n", "\n\n").strip("\n"), "  ")
    return f"{title} {{\n{body}\n}}".lstrip() if body else ""


def program_of(bound: BoundModel) -> str:
    """The model and its priors as one Stan program."""
    out, listed = _lines(bound), bound.table.listed
    about = [
        f"Written by jplp {__version__}.",
        *(
            part
            for line in repr(bound.model).partition("\nPriors:")[0].split("\n")
            for part in textwrap.wrap(line, 97, subsequent_indent="    ")
        ),
        f"{FILES[2]} has each variable's name in the fit's summary.",
        *(
            f"  {stans} is {name}"
            for stans, name in _names(bound)
            if name in listed and stans != name
        ),
    ]
    log_lik = [
        "",
        "// Each shift's log intensity at its events, less the events expected over all its rows.",
        "vector[S] log_lik;",
        _block("", out.likelihood),
    ]
    blocks = [
        *map(comment, about),
        _block("functions", ["\n\n".join(out.functions)]),
        _block("data", out.data),
        _block("transformed data", out.held),
        _block("parameters", out.parameters),
        _block("transformed parameters", [*out.derived, *log_lik]),
        _block("model", [*out.priors, "target += sum(log_lik);"]),
        _block("generated quantities", out.generated),
    ]
    return joined("\n".join(filter(None, blocks)) + "\n", stan_folder())


def _names(bound: BoundModel) -> list[tuple[str, str]]:
    """Each number's name in Stan, and in the fit."""
    table, inside = bound.table, contents(bound.data)
    labels = dict(table.labels)
    labels |= dict.fromkeys(bound.random.stems, bound.data.drivers)
    labels |= {"theta": None} if bound.model.pooled else {}
    labels["log_lik"] = tuple(
        f"{bound.data.drivers[inside.shift_driver[s]]}, {inside.shift_ids[s]}"
        for s in observed_shifts(bound)[0]
    )
    names = []
    for stem, each in labels.items():
        if each is None:
            names.append((stem, stem))
        names += [(f"{stem}[{j + 1}]", f"{stem}[{label}]") for j, label in enumerate(each or ())]
    held = {row.name for row in table.rows if row.held is not None}
    return [pair for pair in names if pair[1] not in held]


def export(fit: Fit | MleFit, out: PathLike = "export") -> Path:
    """Write a fit's model as a Stan program that runs without jplp, and return the folder.

    Parameters
    ----------
    fit : Fit or MleFit
    out : path
        It gets `model.stan`, one file with the model's priors as `~` statements; `data.json`; and
        `names.csv`, which tells that `gamma[1]` is the summary's `gamma[wind]`. A `model.stan` that
        you edited there is kept under another name.
    """
    if not isinstance(fit, Fit | MleFit):
        raise InputError(f"Expected a fit from jplp.fit or jplp.load, not a {type(fit).__name__}.")
    refuse_foreign(out, FILES[0], FILES)
    bound = bound_model(fit)
    entries = (f' "{name}": {json.dumps(value)}' for name, value in data_of(bound).items())
    texts = program_of(bound), "{\n" + ",\n".join(entries) + "\n}\n"
    with whole_folder(out, FILES[0]) as scratch:
        for name, text in zip(FILES, texts, strict=False):
            (scratch / name).write_text(text, encoding="utf-8", newline="\n")
        write_table(pd.DataFrame(_names(bound), columns=["stan", "parameter"]), scratch / FILES[2])
    return Path(out)
