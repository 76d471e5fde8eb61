"""Which files of a folder jplp wrote, and for which result."""

import hashlib
import json
import re
from pathlib import Path

LEDGER = ".jplp.json"
#: For each result, the SHA-256 of each of its files as it was written.
Ledger = dict[str, dict[str, str]]

# Release 0.1 kept no ledger, so its files go by how they open. These lists never grow.
_TABLES = (
    "estimates", "diagnostics", "priors", "rate_ratios", "drivers", "outlook", "checks", "trend",
    "sensitivity", "mcf",
)  # fmt: skip
_DATA = ("shifts", "rows", "covariates", "events", "excluded")
_BESIDE_FIT = (
    *("summary.csv", "posterior.nc", "excluded.csv", "fitted-data/data.json"),
    *(f"fitted-data/{name}.parquet" for name in _DATA),
)
_OPENINGS = {
    "fit.json": {"fit.json": rb'"format": \d+,\s+"method"'},
    "study.json": {"study.json": rb'"format": \d+,\s+"study"'},
    "availability.json": {"availability.json": rb'"format": \d+,\s+"kind"'},
    "truth.json": {"truth.json": rb'"seed": \d+,\s+"model"'},
    "recovery.csv": {"recovery.csv": rb"^simulated,fitted,drivers,parameter,"},
    "sbc.csv": {"sbc.csv": rb"^quantity,p_value,passed\s"},
    "predictions.csv": {
        "predictions.csv": rb"^.*,unlike_data",
        "drivers.csv": rb"^.*,riskiest_tenth",
        "next_failures.csv": rb"^.*unit,failure,end,",
    },
}
_PAGE = rb'<meta name="generator" content="jplp '
# A file that is this many seconds younger than the one written after it has been edited.
_EDITED = 60


def digest(path: Path) -> str | None:
    """The SHA-256 of a plain file, and None for anything else."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except PermissionError:
        return None


def read_ledger(folder: Path) -> Ledger:
    """A folder's ledger. One that is missing or damaged proves nothing."""
    try:
        stored = json.loads((folder / LEDGER).read_text(encoding="utf-8-sig"))
        return {result: dict(files.items()) for result, files in stored.items()}
    except (OSError, ValueError, AttributeError, RecursionError):
        return {}


def _opens_with(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(pattern, file.read(1000)))


def is_report(path: Path) -> bool:
    """Whether a file is a page that jplp wrote."""
    return _opens_with(path, _PAGE)


def first_tables(page: str) -> list[str]:
    """The tables that release 0.1 wrote beside a page of this name."""
    stem = Path(page).stem
    folder = "tables" if stem == "report" else f"{stem}-tables"
    return [f"{folder}/{name}{suffix}" for name in _TABLES for suffix in (".csv", ".md", ".tex")]


def files_of(result: str, folder: Path, ledger: Ledger) -> dict[str, str]:
    """The files of an earlier result, each with the digest that shows it to be unchanged."""
    if result in ledger:
        return ledger[result]
    found = {}
    for name, opening in _OPENINGS.get(result, {result: _PAGE}).items():
        if _opens_with(folder / name, opening):
            latest = (folder / name).stat().st_mtime + _EDITED
            beside = _BESIDE_FIT if name == "fit.json" else ()
            for each in (name, *(first_tables(name) if opening == _PAGE else beside)):
                if known := digest(folder / each):
                    found[each] = known if (folder / each).stat().st_mtime < latest else "edited"
    return found
