"""`jplp check`."""

from typing import Any

import click

from jplp.cli.inputs import data_options, trips_and_events


@click.command("check")
@data_options
def command(files: tuple[str, ...], **params: Any) -> None:
    """Read the inputs of a fit, and list every problem.

    Prints what was read, and fits nothing. Exits with 2 if a problem would stop `jplp fit`.
    """
    from jplp.models.input_check import check

    found = check(*trips_and_events(files), **params)
    click.echo(found)
    if found.problems:
        click.get_current_context().exit(2)
