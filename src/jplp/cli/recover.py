"""`jplp recover`."""

from collections.abc import Callable
from typing import Any

import click

from jplp.cli import options, studies
from jplp.cli.inputs import reading_options, split_names


def _list_of(kind: type, what: str) -> Callable[..., Any]:
    def parse(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        try:
            values = [kind(part) for part in split_names(ctx, param, [text])]
        except ValueError:
            values = []
        if not values or len(set(values)) < len(values):
            raise click.BadParameter(f"{text!r} is not a list of different {what}, such as 10,25.")
        return values

    return parse


@click.command("recover")
@click.option("--model", type=options.MODELS, default="jplp", help="The model to simulate.")
@click.option("--fit-model", type=options.MODELS, help="The model to fit.  [default: the same]")
@options.at
@options.pooled
@options.priors
@click.option(
    "--drivers",
    callback=_list_of(int, "whole numbers"),
    metavar="N,N",
    help="The numbers of drivers to try.  [default: 10, or those of --schedule]",
)
@click.option(
    "--shifts",
    callback=_list_of(float, "numbers"),
    default="10",
    metavar="N,N",
    help="The mean numbers of shifts a driver to try.",
)
@options.parameters
@studies.schedule
@studies.running(replicates=100, out="recovery")
@reading_options
@click.pass_context
def command(ctx: click.Context, no_report: bool, **params: Any) -> None:
    """See how well fits find known parameters, and how many drivers a study needs.

    A study that was stopped goes on when the command is run again.
    """
    import jplp

    design: Any = studies.own_schedule(ctx, params, ("shifts",))
    gamma, covariates, formula = params["gamma"], params["covariates"], params["formula"]
    if not (covariates or formula):
        usual = [] if design else list(jplp.Design().covariates)
        covariates = list(gamma) if isinstance(gamma, dict) else usual
        covariates = covariates if gamma is None else covariates[: len(gamma)]
    if design is None:
        several = len(params["shifts"]) > 1
        design = {
            f"{shifts:.15g} shifts each" if several else "": jplp.Design(shifts=shifts)
            for shifts in params["shifts"]
        }
    chosen = {name: params[name] for name in ("at", "pooled", "priors")}
    model = jplp.Model(params["model"], covariates=covariates, formula=formula, **chosen)
    names = ("fit_model", "drivers", "beta", "kappa", "q", "mu", "sigma", "gamma", *studies.RUNNING)
    study = jplp.recover(model, design, **{name: params[name] for name in names})
    studies.finish(study, params["out"], no_report)
