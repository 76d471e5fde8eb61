"""The flags of `jplp fit` that act on the data as a whole: --by, and --anonymise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jplp.cli.options import together
from jplp.errors import JplpWarning

if TYPE_CHECKING:
    from jplp import Data, Model

flags = together(
    click.option(
        "--by", metavar="COLUMN", help="Fit each event_type, or each level of a column; compare."
    ),
    click.option(
        "--anonymise",
        "--anonymize",
        is_flag=True,
        help="Replace ids by codes, and leave dates, paths and unused columns out of all results.",
    ),
    click.option("--key", metavar="FILE", help="With --anonymise, write each id's code here."),
)


@contextmanager
def reading(out: str, by: str | None, anonymise: bool, key: str | None) -> Iterator[None]:
    """Check where results will go. For --anonymise, keep reading's warnings off the screen."""
    from jplp.data.sharing import check_shareable

    if by is None:
        from jplp.inference.storage import check_destination
    else:
        from jplp.analysis.comparison.levels import check_destination

    check_destination(out)
    if key and not anonymise:
        raise click.UsageError("--key goes with --anonymise.")
    if key and Path(key).resolve().is_relative_to(Path(out).resolve()):
        raise click.UsageError(f"The key would be shared with the fit. Write it outside {out}.")
    if anonymise:
        check_shareable(out)
    with warnings.catch_warnings():
        if anonymise:
            warnings.simplefilter("ignore", JplpWarning)
        yield


def anonymised(data: "Data", model: "Model", by: str | None, key: str | None) -> "Data":
    """The data to fit, with the warnings that stand in for those of reading."""
    import jplp
    from jplp.data.files.cells import matching
    from jplp.data.problems import Findings
    from jplp.data.selection import levels_of

    keep = matching(by or "", data.covariates)
    if by is not None and not keep:
        levels_of(data, by, Findings())  # refuses a wrong name while there are columns to offer
    hidden = jplp.anonymise(data, model, keep=keep, key=key)
    for sentence in hidden.warnings:
        warnings.warn(sentence, JplpWarning, stacklevel=1)
    return hidden


def run(model: "Model", data: "Data", by: str, out: str, no_report: bool, **params: Any) -> None:
    """Fit each level, and write the tables and the page."""
    import jplp
    from jplp.report.levels import compared, samplers

    result = jplp.fit_by(model, data, by, **params)
    result.save(out)
    click.echo(f"{result}\n{samplers(result)}".rstrip())
    if len(table := compared(result)):
        click.echo(f"\n{table.to_string(index=False)}\nThe intervals take the fits as independent.")
    if not no_report:
        jplp.write_report(result, Path(out, "report.html"))
    click.echo(f"Saved in {out}" + ("." if no_report else f"; open {Path(out, 'report.html')}."))
