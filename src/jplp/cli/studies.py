"""What `jplp simulate`, `recover` and `sbc` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from jplp.cli import options
from jplp.cli.inputs import NAMES, read_files
from jplp.errors import InputError

if TYPE_CHECKING:
    from jplp.calibration.runner import Study
    from jplp.data.dataset import Data

RUNNING = (
    "replicates", "stan", "engine", "sampler", "chains", "draws", "seed", "out", "cores",
    "scheduler", "warmup", "adapt_delta", "max_treedepth",
)  # fmt: skip

schedule = options.together(
    click.option(
        "--schedule",
        multiple=True,
        metavar="FILE",
        help="Use the schedule and covariates of your own data: give it twice for trips and "
        "events, or once for unit histories.",
    ),
    click.option(
        "--covariates",
        **NAMES,
        help="Columns that act on the scale.  [default: x1,x2,x3; none with --schedule]",
    ),
    click.option("--formula", help="Covariates as a formula, such as 'log(load) + road * rain'."),
)


def running(replicates: int, out: str) -> options.Decorator:
    """The flags named in `RUNNING`, with these defaults, and --no-report."""
    return options.together(
        click.option(
            "--replicates",
            type=int,
            default=replicates,
            help="Data sets to simulate and fit. Run again with more to add to a study.",
        ),
        click.option(
            "--stan",
            metavar="FILE",
            help="Fit with your own Stan program, such as an edited copy from `jplp export`.",
        ),
        options.engine,
        options.sampler,
        options.nuts,
        click.option("--chains", type=int, default=4, help="Chains in each fit."),
        click.option("--draws", type=int, default=500, help="Draws that each chain keeps."),
        options.seed,
        options.out(out),
        click.option("--cores", type=int, help="Local worker processes.  [default: every core]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
        click.option("--no-report", is_flag=True, help="Do not write report.html."),
    )


def given(ctx: click.Context, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of these flags that were given, with their values."""
    chosen = (name for name in names if ctx.get_parameter_source(name) != ParameterSource.DEFAULT)
    return {name: ctx.params[name] for name in chosen}


def refuse_flags(ctx: click.Context, names: tuple[str, ...], reason: str) -> None:
    """Stop if any of these flags was given, since it would have no effect."""
    for param in ctx.command.params:
        if param.name in given(ctx, names):
            raise InputError(f"{reason} Leave out {param.opts[0]}.")


def own_schedule(
    ctx: click.Context, params: dict[str, Any], sets: tuple[str, ...]
) -> "Data | None":
    """The data of --schedule, if it was given. It takes the place of the flags in `sets`."""
    if not params["schedule"]:
        return None
    refuse_flags(ctx, (*sets, *options.ROSTER), f"--schedule sets the {' and '.join(sets)}.")
    return read_files(params["schedule"], params)


def design(ctx: click.Context, **sizes: Any) -> Any:
    """A design of these sizes: a roster, if any of its flags was given."""
    import jplp

    clock = given(ctx, options.ROSTER)
    if clock.pop("histories", False):
        refuse_flags(ctx, tuple(clock), "Unit histories have no roster.")
        return jplp.Histories(**sizes)
    kind = jplp.Roster if clock else jplp.Design
    return kind(**sizes, **{name: value for name, value in clock.items() if name != "roster"})


def pilot(ctx: click.Context, folder: str, sizes: tuple[str, ...], *flags: str) -> Any:
    """The fit that a simulation starts from. It sets the `flags`, and without a roster `sizes`."""
    import jplp

    refuse_flags(ctx, ("model", "at", "covariates", *flags), "A fit brings its own model.")
    if not given(ctx, options.ROSTER):
        refuse_flags(ctx, sizes, "A fit brings its own schedule, unless you give --roster.")
    return jplp.load(folder)


def finish(study: "Study", out: str, no_report: bool) -> None:
    """Print a study, and write its report."""
    from jplp._files import whole_folder
    from jplp.report.pages import write_report

    report = Path(out, "report.html")
    with whole_folder(out, report.name):
        pass  # A report from before more replicates were added would disagree with their table.
    click.echo(study)
    if not no_report:
        write_report(study, report)
    click.echo(f"Seed: {study.seed}. Saved in {out}" + ("." if no_report else f"; open {report}."))
