"""Anonymised results go only where nothing beside them can undo that."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from jplp._files import REPORT, PathLike, settled
from jplp._ledger import LEDGER, digest, read_ledger
from jplp.data.dataset import ANONYMISED
from jplp.errors import InputError

# What jplp and file managers keep about a folder. These hold no data.
_BOOKKEEPING = (LEDGER, ".jplp.lock", ".DS_Store", "desktop.ini")
_NAMED = 3


def check_shareable(folder: PathLike) -> None:
    """Refuse a folder that holds any file but those of anonymised fits and their reports."""
    with settled(folder) as target:
        found = list(islice(_unknown(target, {}), _NAMED + 1)) if target.is_dir() else []
    if found:
        names = ", ".join(path.relative_to(target).as_posix() for path in found[:_NAMED])
        raise InputError(
            f"{folder} holds {names}{' and more' * (len(found) > _NAMED)}. What is not an "
            "anonymised fit or its report, as jplp wrote them, may have real ids, and would be "
            "shared with these anonymised results. Choose a new folder, or move such files out."
        )


def _is_anonymised_fit(folder: Path) -> bool:
    try:
        about = json.loads((folder / "fitted-data" / "data.json").read_text(encoding="utf-8"))
        return bool(about["source"] == ANONYMISED)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _vouched_for(folder: Path) -> dict[Path, str]:
    """The files of a folder's anonymised results, each with its digest as it was written."""
    results = ["fit.json"] * _is_anonymised_fit(folder)
    results += ["levels.csv"] * any(map(_is_anonymised_fit, folder.glob("level-*")))
    # A report goes when its result is replaced, so one that is still there is of that result.
    results += [REPORT] * bool(results)
    ledger = read_ledger(folder)
    return {folder / name: own for each in results for name, own in ledger.get(each, {}).items()}


def _unknown(folder: Path, known: dict[Path, str]) -> Iterator[Path]:
    """Each file that nothing vouches for. A link is not followed, and so is one of them."""
    try:
        known, paths = known | _vouched_for(folder), sorted(folder.iterdir())
    except PermissionError:
        yield folder
        return
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            yield from _unknown(path, known)
        elif path.name not in _BOOKKEEPING and (path not in known or digest(path) != known[path]):
            yield path
