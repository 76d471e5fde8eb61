"""Writing results so that they appear whole or not at all, and so that text stays text."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jplp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{purpose}-{uuid.uuid4().hex[:8]}")


def check_folder(path: PathLike) -> Path:
    """The absolute `path`, once it is clear that a folder can be written there."""
    target = Path(path).resolve()
    existing = next(part for part in (target, *target.parents) if part.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write to {path}: {existing} is a file. Choose another folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {path}: {existing} is read-only. Choose another folder.")
    return target


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` if the block ends without an error."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write the file {path}: it is a folder. Give a file name.")
    check_folder(target.parent).mkdir(parents=True, exist_ok=True)
    scratch = _beside(target, "part")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: PathLike, owned: tuple[str, ...]) -> Iterator[Path]:
    """Yield a scratch folder whose contents appear in `path` if the block ends without an error.

    A new folder appears in one rename. In an existing folder only the entries named in `owned`
    are replaced or removed, and put back if that fails. `owned[0]` marks the result as complete,
    so it is the first to go and the last to arrive.
    """
    target = check_folder(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    exists = target.exists()
    scratch = _beside(target / "new" if exists else target, "part")
    scratch.mkdir()
    try:
        yield scratch
        if exists:
            _swap_entries(scratch, target, owned)
        else:
            scratch.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap_entries(scratch: Path, target: Path, owned: tuple[str, ...]) -> None:
    old = _beside(target / "old", "part")
    old.mkdir()
    moves = [(target / name, old / name) for name in owned if (target / name).exists()]
    moves += [(scratch / name, target / name) for name in owned[::-1] if (scratch / name).exists()]
    started = 0
    try:
        for source, destination in moves:
            started += 1
            destination.parent.mkdir(exist_ok=True)
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(moves[:started]):
            if not source.exists():
                destination.rename(source)
        shutil.rmtree(old)
        raise
    shutil.rmtree(old)


def is_report(path: Path) -> bool:
    """Whether a file is a page that jplp wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="jplp ' in file.read(1000)


def _as_text(cell: object) -> object:
    runs_as_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if runs_as_formula else cell


def write_table(table: "pd.DataFrame", path: PathLike) -> None:
    """Write a result table as CSV at full precision, without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[name] = safe[name].astype(object).map(_as_text)
    with whole_file(path) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\n")
