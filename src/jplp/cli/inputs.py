"""The arguments and flags of the commands that read data."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from jplp.cli.options import together

if TYPE_CHECKING:
    from jplp.data.dataset import Data

Command = Callable[..., Any]


def split_names(_: click.Context, __: click.Parameter, values: Sequence[str]) -> list[str]:
    """The callback of a flag that takes names with commas between them, and may be repeated."""
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def _mapping(_: click.Context, __: click.Parameter, values: Sequence[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for value in values:
        ours, _equals, theirs = value.partition("=")
        if not theirs.strip():
            raise click.BadParameter(f"write {value!r} as OURS=YOURS, such as driver=truck_id.")
        columns.setdefault(ours.strip(), []).append(theirs.strip())
    return columns


NAMES: dict[str, Any] = {"multiple": True, "callback": split_names, "metavar": "A,B"}

# Each is keyed by its argument of `jplp.read`.
_RULES = {
    "min_rest": click.option(
        "--min-rest", default="30min", metavar="DURATION", help="The shortest gap that is a rest."
    ),
    "shift_gap": click.option(
        "--shift-gap", default="8h", metavar="DURATION", help="The shortest gap between shifts."
    ),
    "max_shift": click.option(
        "--max-shift", metavar="DURATION", help="Leave out shifts with more driving than this."
    ),
    "max_outside": click.option(
        "--max-outside",
        default=0.2,
        metavar="SHARE",
        help="Refuse if more of the events than this are outside every trip.",
    ),
    "event_type": click.option("--event-type", **NAMES, help="Use only events of these types."),
    "drop_missing": click.option(
        "--drop-missing", **NAMES, help="Leave out rows that lack one of these covariates."
    ),
}
_SPELLINGS = {
    "columns": click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_mapping,
        metavar="OURS=YOURS",
        help="Your header for one of our columns, such as driver=truck_id. May be repeated.",
    ),
    "timezone": click.option(
        "--timezone", metavar="ZONE", help="The zone of stamps without an offset.  [default: UTC]"
    ),
    "repeated_hour": click.option(
        "--repeated-hour",
        type=click.Choice(["first", "second"]),
        help="Which instant a local time means when the clocks went back over it.",
    ),
    "date_order": click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read 03/04/2016, where no date settles it.",
    ),
    "epoch": click.option(
        "--epoch",
        type=click.Choice(["s", "ms", "excel"]),
        help="Numbers are stamps: Unix seconds or milliseconds, or spreadsheet days.",
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark, where no number settles it.",
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The code page of files that are not Unicode."
    ),
}
_MODEL_INPUTS = (
    click.argument("files", nargs=-1, required=True, metavar="(TRIPS EVENTS | HISTORY)"),
    click.option("--covariates", **NAMES, help="Columns that act on the scale."),
    click.option("--formula", help="Covariates as a formula, such as 'log(load) + road * rain'."),
)


def spelling_options(command: Command) -> Command:
    """Add the flags that say how a file is written."""
    return together(*_SPELLINGS.values())(command)


def reading_options(command: Command) -> Command:
    """Add every flag of `jplp.read`."""
    return together(*_RULES.values(), *_SPELLINGS.values())(command)


def data_options(command: Command) -> Command:
    """Add the input files, --covariates, --formula and the reading flags."""
    return together(*_MODEL_INPUTS, reading_options)(command)


def trips_and_events(files: Sequence[str]) -> tuple[str, str | None]:
    """The first two arguments of `jplp.read`."""
    if len(files) not in (1, 2):
        raise click.UsageError(
            f"Got {len(files)} files. Give trips and events, or one file of unit histories."
        )
    return files[0], files[1] if len(files) == 2 else None


def read_files(files: Sequence[str], params: dict[str, Any]) -> "Data":
    """Read the files, and pop the flags of `reading_options` from `params`."""
    from jplp.data.reading import read

    options = {name: params.pop(name) for name in (*_RULES, *_SPELLINGS)}
    return read(*trips_and_events(files), **options)


def read_inputs(params: dict[str, Any]) -> tuple["Data", list[str], str | None]:
    """The data, covariates and formula. Pops all that `data_options` added from `params`."""
    covariates, formula = params.pop("covariates"), params.pop("formula")
    return read_files(params.pop("files"), params), covariates, formula
