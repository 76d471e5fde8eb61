"""`jplp predict`."""

import warnings
from typing import TYPE_CHECKING, Any

import click

from jplp.cli import options
from jplp.errors import JplpWarning

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12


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
    from jplp._files import refuse_foreign, whole_folder, write_table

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
    refuse_foreign(out, "predictions.csv", tables)
    with whole_folder(out, "predictions.csv") as scratch:
        for name, table in tables.items():
            write_table(table, scratch / name)
    for name, table in tables.items():
        click.echo(f"{_brief(table)}\nWrote {name} in {out}.\n")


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
