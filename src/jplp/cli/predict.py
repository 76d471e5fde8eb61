"""`jplp predict`."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jplp.cli import options
from jplp.errors import InputError, JplpWarning

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12
# Each file, and a part of the header that marks it as the result of an earlier run.
_MARKS = {
    "predictions.csv": b",unlike_data",
    "drivers.csv": b",riskiest_tenth",
    "next_failures.csv": b"unit,failure,end,",
}


@click.command("predict")
@click.argument("folder", metavar="FIT")
@click.argument("schedules", required=False)
@click.option(
    "--baseline", metavar="NAME", help="The schedule that ratios are to.  [default: the first]"
)
@click.option("--failures", type=int, default=3, help="How many failures of a unit to look ahead.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The schedules' decimal mark.")
@click.option("--encoding", metavar="NAME", help="Their code page, if they are not Unicode.")
@options.seed
@options.out("predictions")
def command(
    folder: str, schedules: str | None, failures: int, seed: int | None, out: str, **reading: Any
) -> None:
    """Predict events on SCHEDULES, rank drivers, and say when units will fail next.

    SCHEDULES has a row a schedule, with the columns schedule, driving_time, rest_times (such as
    "2.5 5 7.5"), driver (empty for a new one), and the fit's covariates.
    """
    import jplp
    from jplp._files import check_folder, whole_folder, write_table

    check_folder(out)
    fit, tables = jplp.load(folder), {}
    for sentence in fit.warnings:
        if sentence not in fit.data.warnings:
            warnings.warn(f"The fit in {folder}: {sentence}", JplpWarning, stacklevel=1)
    if schedules is not None:
        tables["predictions.csv"] = jplp.predict(fit, schedules, seed=seed, **reading)
    if isinstance(fit, jplp.Fit) and not fit.model.pooled:
        tables["drivers.csv"] = jplp.rank_drivers(fit)
    if fit.data.layout == "units":
        tables["next_failures.csv"] = jplp.next_failures(fit, failures=failures, seed=seed)
    if not tables:
        raise click.UsageError("This fit has no drivers to rank. Give a file of SCHEDULES.")
    with whole_folder(out, _replaceable(out, tables)) as scratch:
        for name, table in tables.items():
            write_table(table, scratch / name)
    for name, table in tables.items():
        click.echo(f"{_brief(table)}\nWrote {name} in {out}.\n")


def _replaceable(out: str, written: Collection[str]) -> tuple[str, ...]:
    """The files to be written, and earlier results that would go stale. Others are the user's."""
    names = []
    for name, mark in _MARKS.items():
        if (path := Path(out, name)).exists():
            with path.open("rb") as file:
                ours = mark in file.readline(1000)
            if not ours and name in written:
                raise InputError(f"{path} is not a result of jplp predict. Choose another --out.")
            if not ours:
                continue
        names.append(name)
    return tuple(names)


def _short(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= value < 1e9 else f"{value:.4g}"


def _brief(table: "pd.DataFrame") -> str:
    """The first rows, with each interval in brackets after its value."""
    shown: dict[str, list[str]] = {}
    for name, column in table.head(_SHOWN).items():
        cells = [_short(cell) if isinstance(cell, float) else str(cell) for cell in column]
        if not str(name).endswith(("lower", "upper")):
            last = shown[str(name)] = cells
        elif column.notna().any():
            form = "{} ({}" if str(name).endswith("lower") else "{} to {})"
            last[:] = map(form.format, last, cells)
    more = f"\n... and {len(table) - _SHOWN:,} more rows" if len(table) > _SHOWN else ""
    return type(table)(shown).to_string(index=False) + more
