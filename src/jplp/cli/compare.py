"""`jplp compare`."""

from pathlib import Path

import click

from jplp.cli import options


@click.command("compare")
@click.argument("folders", nargs=-1, required=True, metavar="FIT FIT...")
@click.option(
    "--draws",
    type=int,
    help="The most posterior draws to use.  [default: fewer for large data, but at least 1000]",
)
@options.out("comparison")
def command(folders: tuple[str, ...], draws: int | None, out: str) -> None:
    """Compare fits of the same data by how well they predict a shift left out."""
    import jplp
    from jplp._files import write_table
    from jplp.analysis.comparison.compare import conclusion

    if len({Path(folder).resolve() for folder in folders}) < len(folders):
        raise click.UsageError("A fit is listed twice. List each once.")
    table = jplp.compare({folder: jplp.load(folder) for folder in folders}, draws=draws)
    write_table(table, Path(out, "compare.csv"))
    click.echo(table.to_string(index=False, float_format="{:.2f}".format))
    click.echo(conclusion(table))
    click.echo(f"Wrote {Path(out, 'compare.csv')}.")
