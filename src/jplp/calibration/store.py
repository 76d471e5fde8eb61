"""A study's folder: its settings in `study.json`, and a line a replicate in `replicates.jsonl`."""

import json
import os
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from jplp._files import PathLike, check_folder, whole_file
from jplp.calibration.workers import Key, Record
from jplp.errors import InputError, JplpWarning

FORMAT = 1
_SETTINGS, _REPLICATES = "study.json", "replicates.jsonl"
_OWNED = (_REPLICATES, "recovery.csv", "sbc.csv", "report.html")
_FIELDS = {*Key._fields, "error", "warnings", "values"}
ELSEWHERE = "Choose another folder, or delete this one to start afresh."


def _stored_settings(folder: PathLike) -> dict[str, Any] | None:
    path = check_folder(folder) / _SETTINGS
    if not path.exists():
        for name in _OWNED:
            if path.with_name(name).exists():
                raise InputError(
                    f"{folder} holds {name}, which is not part of a study and would be replaced. "
                    "Choose another folder."
                )
        return None
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format"] != FORMAT:
            raise ValueError(f"it has format {stored['format']}, and this jplp reads {FORMAT}")
        if not isinstance(stored["seed"], int) or stored["seed"] < 0:
            raise ValueError("its seed is not a whole number")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{Path(folder, _SETTINGS)} cannot be read: {error}. {ELSEWHERE}"
        ) from None
    return dict(stored)


def choose_seed(seed: int | None, folder: PathLike | None) -> int:
    """The seed that was given, or else that of the study in the folder, or else a new one."""
    stored = None if folder is None else _stored_settings(folder)
    if seed is not None:
        return int(seed)
    return secrets.randbits(31) if stored is None else int(stored["seed"])


def _differences(stored: Any, wanted: Any, name: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in wanted | stored:
            yield from _differences(stored.get(key), wanted.get(key), f"{name}.{key}".lstrip("."))
    elif stored != wanted:
        yield f"{name} is {json.dumps(stored):.70} there and {json.dumps(wanted):.70} here"


class Store:
    """The records that a folder holds, by key. A later line replaces an earlier one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.records: dict[Key, Record] = {}
        file.seek(0)
        text = file.read()
        # A study that was killed may have left half a line.
        text = text[: text.rfind(b"\n") + 1]
        file.truncate(len(text))
        damaged = 0
        for line in filter(bytes.strip, text.splitlines()):
            try:
                record = json.loads(line)
                if record.keys() != _FIELDS:
                    raise ValueError
                self.records[Key(record["design"], record["replicate"])] = record
            except (ValueError, TypeError, AttributeError):
                damaged += 1
        if damaged:
            warnings.warn(
                f"{file.name} has damaged lines ({damaged}). Any replicate that is missing is run "
                "again.",
                JplpWarning,
                stacklevel=2,
            )

    def add(self, record: Record) -> None:
        """Keep a record, on the disk by the time that this returns."""
        self._file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def open_store(folder: PathLike, settings: Mapping[str, Any]) -> Iterator[Store]:
    """Start or continue the study with these settings, and keep other runs out meanwhile."""
    wanted = json.loads(json.dumps({"format": FORMAT, **settings}))
    path = check_folder(folder)
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another study is running in {folder}. Wait for it, or choose another folder."
        ) from None
    try:
        stored = _stored_settings(folder)
        if stored is None:
            with whole_file(path / _SETTINGS) as scratch:
                scratch.write_text(json.dumps(wanted, indent=2) + "\n", encoding="utf-8")
        elif difference := next(_differences(stored, wanted), None):
            raise InputError(
                f"{folder} holds a study with other settings: {difference}. {ELSEWHERE}"
            )
        with (path / _REPLICATES).open("a+b") as file:
            yield Store(file)
    finally:
        lock.release()
