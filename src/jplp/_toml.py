"""Reading a TOML file as people save it."""

import tomllib
from pathlib import Path
from typing import Any

from jplp._files import PathLike
from jplp.errors import InputError

MAX_BYTES = 1_000_000


def read_toml(path: PathLike, example: str) -> dict[str, Any]:
    """The contents of a TOML file. `example` is a valid line, shown after a syntax error."""
    file = Path(path)
    if not file.is_file():
        problem = "is a folder" if file.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a TOML file.")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, the limit. Check that it is the right file.")
    raw = file.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. A line looks like: {example}"
        ) from None
