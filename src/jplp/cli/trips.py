"""`jplp trips`."""

from pathlib import Path
from typing import Any

import click

from jplp._files import check_folder, write_table
from jplp.cli.inputs import NAMES, spelling_options
from jplp.data.options import Options, microseconds
from jplp.errors import InputError


@click.command("trips")
@click.argument("pings", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The CSV file to write.",
)
@click.option(
    "--min-rest",
    default=Options.min_rest,
    metavar="DURATION",
    help="A stop or silence this long ends a trip.",
)
@click.option("--min-speed", default=0.0, help="A ping is moving if it is faster than this.")
@click.option(
    "--drop-stale-speeds",
    is_flag=True,
    help="A vehicle stands while it repeats one speed for --min-rest or longer.",
)
@click.option("--carry", **NAMES, help="Numeric columns to carry along as time-weighted means.")
@spelling_options
def command(
    pings: Path,
    out: Path,
    min_rest: str,
    min_speed: float,
    drop_stale_speeds: bool,
    carry: list[str],
    **spellings: Any,
) -> None:
    """Turn pings into a trips file.

    PINGS is a file or a folder of files with the columns driver, ping_time and speed.
    """
    from jplp.data.files.stamps import stamp_text
    from jplp.data.pings.runs import make_trips
    from jplp.data.problems import Findings

    check_folder(out.parent)
    if out.resolve().is_relative_to(pings.resolve()):
        raise InputError(f"--out {out} would overwrite or join the pings. Choose another place.")
    if out.suffix.lower() in (".parquet", ".xlsx", ".xls", ".tsv", ".gz"):
        raise InputError(f"--out {out}: the trips are written as CSV. End the name in .csv.")
    findings = Findings()
    options = Options(**spellings)
    made = make_trips(pings, min_rest, min_speed, carry, options, findings, drop_stale_speeds)
    findings.announce()
    stamps = {
        name: stamp_text(made.trips[name].to_numpy("M8[us]").astype("i8"))
        for name in ("start_time", "end_time")
    }
    write_table(made.trips.assign(**stamps), out)
    click.echo(f"{made}\nWrote {out}.")
    if microseconds(min_rest, "--min-rest") < Options().rest_length:
        click.echo(f"For every stop to count as a rest, give `jplp fit` --min-rest {min_rest} too.")
