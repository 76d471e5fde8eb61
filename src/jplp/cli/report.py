"""`jplp report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="FIT")
@click.option(
    "--out",
    type=click.Path(),
    metavar="FOLDER",
    help="Where to write.  [default: the fit's folder]",
)
def command(folder: str, out: str | None) -> None:
    """Write a fit's report.html, and its tables as CSV, Markdown and LaTeX."""
    import jplp

    path = jplp.write_report(jplp.load(folder), Path(out or folder, "report.html"))
    click.echo(f"Wrote {path}, and its tables in {path.with_name('tables')}.")
