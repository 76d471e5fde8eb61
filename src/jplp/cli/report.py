"""`jplp report`."""

from pathlib import Path

import click

from jplp.errors import InputError

_RESULTS = ("fit.json", "study.json", "availability.json")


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
    from jplp._files import is_report

    path = Path(out or folder, "report.html")
    if path.parent.resolve() != Path(folder).resolve():
        if any(path.with_name(name).exists() for name in _RESULTS):
            raise InputError(f"{out} holds another fit or study. Choose another --out.")
        if path.exists() and not is_report(path):
            raise InputError(f"{path} is not a report of jplp's. Choose another --out.")
    jplp.write_report(jplp.load(folder), path)
    click.echo(f"Wrote {path}, and its tables in {path.with_name('tables')}.")
