"""`jplp report`."""

from pathlib import Path

import click

from jplp.cli import options
from jplp.errors import InputError


@click.command("report")
@click.argument("folder", metavar="FIT")
@click.option(
    "--out",
    type=click.Path(),
    metavar="FOLDER",
    help="Where to write.  [default: the fit's folder]",
)
@options.level
@options.figures
@options.cores
def command(
    folder: str, out: str | None, level: float, figures: str | None, cores: int | None
) -> None:
    """Write a fit's report.html, and its tables as CSV, Markdown and LaTeX."""
    import jplp
    from jplp._files import REPORTED, check_folder, refuse_foreign
    from jplp._ledger import first_tables, is_report

    path = Path(out or folder, "report.html")
    if check_folder(path.parent) != Path(folder).resolve():
        if any(path.with_name(name).exists() for name in REPORTED):
            raise InputError(f"{out} holds another fit or study. Choose another --out.")
        if not is_report(path):
            refuse_foreign(path.parent, path.name, [path.name, *first_tables(path.name)])
    jplp.write_report(jplp.load(folder, cores=cores), path, level=level, figures=figures)
    click.echo(f"Wrote {path}, and its tables in {path.with_name('tables')}.")
    if figures:
        click.echo(f"Its figures are in {path.with_name('figures')}.")
