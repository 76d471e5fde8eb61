"""`jplp simulate`."""

import json
import secrets
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from jplp.cli import options
from jplp.cli.inputs import NAMES, read_files, reading_options
from jplp.errors import InputError

_WRITTEN = ("truth.json", "trips.csv", "events.csv")


@click.command("simulate")
@options.model
@options.at
@options.parts
@click.option("--drivers", type=int, default=10, help="How many drivers.")
@click.option(
    "--shifts", type=float, default=10.0, help="The mean number of shifts a driver; 80 in a roster."
)
@options.roster
@options.parameters
@options.effects
@click.option("--covariates", **NAMES, help="Columns that act on the scale.  [default: by --gamma]")
@click.option("--events", type=int, help="End each shift at this many events, not at a time.")
@click.option("--mean-events", type=float, help="The same, with a Poisson number of this mean.")
@click.option(
    "--method",
    type=click.Choice(["auto", "inversion", "order-statistics"]),
    default="auto",
    help="How events are drawn; the distribution is the same.",
)
@click.option(
    "--schedule",
    multiple=True,
    metavar="FILE",
    help="Draw new events on your own data: give it twice for trips and events, or once for unit "
    "histories. Name its covariates in --gamma or --covariates.",
)
@options.seed
@options.out("simulated")
@reading_options
@click.pass_context
def command(ctx: click.Context, out: str, schedule: tuple[str, ...], **params: Any) -> None:
    """Simulate trips and events that `jplp fit` reads.

    The defaults are the simulation study of Cai et al. (2021).
    """
    import jplp
    from jplp._files import whole_folder, write_table
    from jplp.data.dataset import headline
    from jplp.data.writing import stamped_tables
    from jplp.models.clock import Clock

    if not Path(out, _WRITTEN[0]).exists() and any(Path(out, name).exists() for name in _WRITTEN):
        raise InputError(
            f"{out} holds trips or events that were not simulated. Choose another --out."
        )
    if {Path(file).resolve() for file in schedule} & {Path(out, n).resolve() for n in _WRITTEN}:
        raise InputError(f"--out {out} would replace the --schedule. Choose another --out.")
    given = [n for n in params if ctx.get_parameter_source(n) != ParameterSource.DEFAULT]
    design = options.design(params, **{n: params[n] for n in ("drivers", "shifts") if n in given})
    if schedule and (isinstance(design, jplp.Roster) or {"drivers", "shifts"} & {*given}):
        raise InputError(
            "--schedule sets the drivers and shifts. Leave out --drivers, --shifts and --roster."
        )
    design = read_files(schedule, params) if schedule else design
    gamma = params["gamma"]
    covariates = list(gamma if isinstance(gamma, dict) else () if schedule else design.covariates)
    if isinstance(gamma, list) and not schedule:
        covariates = covariates[: len(gamma)]
    seed = secrets.randbits(31) if params["seed"] is None else params["seed"]
    names = ("beta", "kappa", "q", "mu", "sigma", "gamma", "events", "mean_events", "method")
    covariates, parts = params["covariates"] or covariates, {n: params[n] for n in options.PARTS}
    model = jplp.Model(params["model"], at=params["at"], covariates=covariates, **parts)
    values = {name: params[name] for name in (*names, "effects", "parameters", "rate")}
    data = jplp.simulate(model, design, seed=seed, **values)
    # A schedule's stamps are written where the truth may depend on them.
    wanted = not schedule or {"effects", *options.PARTS} & {*given}
    stamped = wanted and data.layout == "trips" and not Clock(data).lacks("time_of_day")
    trips, events = stamped_tables(data) if stamped else (data.trips, data.events)
    with whole_folder(out, "truth.json") as scratch:
        write_table(trips, scratch / "trips.csv")
        write_table(events, scratch / "events.csv")
        truth = json.dumps({"seed": seed, **data.truth}, indent=2, ensure_ascii=False)
        (scratch / "truth.json").write_text(truth + "\n", encoding="utf-8")
    click.echo(f"{headline(data)}.\nSeed: {seed}. Wrote {', '.join(_WRITTEN)} in {out}.")
