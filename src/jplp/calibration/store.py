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
from jplp.models.model import Model

FORMAT = 1
_SETTINGS, _REPLICATES = "study.json", "replicates.jsonl"
_OWNED = (_REPLICATES, "recovery.csv", "sbc.csv", "effects.csv", "power.csv", "report.html")
_FIELDS = {*Key._fields, "error", "warnings", "values"}
# A study goes on under other versions, and records them.
_VERSIONS = ("jplp", "fitter.version", "extended")
ELSEWHERE = "Choose another folder, or delete this one to start afresh."


def stored_settings(folder: PathLike | None) -> dict[str, Any] | None:
    """The settings of the study in a folder, if there is one."""
    if folder is None:
        return None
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
        for versions in (_versions(stored), *(x["versions"] for x in stored.get("extended", []))):
            if "jplp" not in versions:
                raise ValueError("it does not say which jplp extended it")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{Path(folder, _SETTINGS)} cannot be read: {error}. {ELSEWHERE}"
        ) from None
    return dict(stored)


def choose_seed(seed: int | None, folder: PathLike | None) -> int:
    """The seed that was given, or else that of the study in the folder, or else a new one."""
    stored = stored_settings(folder)
    if seed is not None:
        return int(seed)
    return secrets.randbits(31) if stored is None else int(stored["seed"])


def _differences(stored: Any, wanted: Any, name: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in wanted | stored:
            inner = f"{name}.{key}".lstrip(".")
            if inner not in _VERSIONS and (key in stored or not _is_default(key, wanted[key])):
                yield from _differences(stored.get(key), wanted.get(key), inner)
    elif stored != wanted:
        yield f"{name} is {json.dumps(stored):.70} there and {json.dumps(wanted):.70} here"


def _is_default(key: str, value: Any) -> bool:
    """Whether a setting that an earlier release did not have is left as that release had it."""
    return value in (None, [], {}) or value is False or value == Model().to_dict().get(key)


def _versions(settings: Mapping[str, Any]) -> dict[str, str]:
    fitter = settings.get("fitter")
    engine = {fitter["engine"]: fitter["version"]} if isinstance(fitter, dict) else {}
    return {"jplp": str(settings.get("jplp")), **engine}


def _write_settings(settings: Mapping[str, Any], folder: Path) -> None:
    with whole_file(folder / _SETTINGS) as scratch:
        scratch.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")


class Store:
    """The records that a folder holds, by key. A later line replaces an earlier one."""

    def __init__(self, file: BinaryIO, settings: dict[str, Any], current: dict[str, str]) -> None:
        self._file, self._settings, self._current = file, settings, current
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
                if record.keys() - {"sampler"} != _FIELDS:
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

    @property
    def versions(self) -> list[dict[str, str]]:
        """The versions of jplp and the engine that began the study, and those that added to it."""
        return [_versions(self._settings), *(x["versions"] for x in self._extensions)]

    @property
    def _extensions(self) -> list[dict[str, Any]]:
        return list(self._settings.get("extended", []))

    @property
    def upgraded(self) -> bool:
        """Whether the last records were made by other versions than those that are running."""
        return self.versions[-1] != self._current

    def add(self, record: Record) -> None:
        """Keep a record, on the disk by the time that this returns."""
        if self.upgraded:
            self._file.seek(0)
            since = {"from_line": self._file.read().count(b"\n") + 1, "versions": self._current}
            self._settings["extended"] = [*self._extensions, since]
            _write_settings(self._settings, Path(self._file.name).parent)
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
        stored = stored_settings(folder)
        if stored is None:
            _write_settings(wanted, path)
        elif difference := next(_differences(stored, wanted), None):
            raise InputError(
                f"{folder} holds a study with other settings: {difference}. {ELSEWHERE}"
            )
        with (path / _REPLICATES).open("a+b") as file:
            yield Store(file, stored or wanted, _versions(wanted))
    finally:
        lock.release()
