"""What an engine must do, and the programs that it runs."""

import hashlib
import os
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from platformdirs import user_cache_path

from jplp._arrays import Floats

MAX_TREE_DEPTH = 10
# Stan's names for the sampler's statistics, and ArviZ's.
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}


@dataclass(frozen=True, eq=False)
class Run:
    """Settings of one run of NUTS, with a row of `inits` for each chain and a dense metric.

    With a `warmup` under 150, Stan keeps that metric and tunes only the step size. `progress`, if
    given, is told the share of the run that is done.
    """

    inits: Floats
    inverse_metric: Floats
    warmup: int
    draws: int
    target_acceptance: float
    seed: int
    cores: int
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of z, shaped (chains, draws, size), and the sampler's statistics by ArviZ's names."""

    z: Floats
    statistics: dict[str, Floats]


class Engine(Protocol):
    """Runs a program of `stan/fast/`, all of which have the one unconstrained parameter `z`."""

    name: str
    version: str

    def log_density(self, program: str, data: dict[str, Any], z: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row of z."""

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        """Draw from the posterior."""


def stan_folder() -> Path:
    """The Stan files: inside the installed package, or at the top of a checkout."""
    package = Path(__file__).parents[2]
    return package / "stan" if (package / "stan").is_dir() else package.parents[1] / "stan"


def cache_path(program: str, *made_with: str) -> Path:
    """Where a program's compiled form is kept. Another source or compiler has another name."""
    digest = hashlib.sha256("\n".join([source_of(program), *made_with]).encode()).hexdigest()
    return Path(os.environ.get("JPLP_CACHE") or user_cache_path("jplp"), f"{program}-{digest[:16]}")


def read_cache(path: Path) -> bytes | None:
    """A compiled program, unless it is missing or not as it was written."""
    try:
        compiled, expected = path.read_bytes(), Path(f"{path}.sha256").read_bytes()
    except OSError:
        return None
    return compiled if hashlib.sha256(compiled).hexdigest().encode() == expected else None


def write_cache(path: Path, compiled: bytes, mode: int = 0o644) -> None:
    """Keep a compiled program and its checksum. Other processes may be running an earlier copy."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}")
    try:
        scratch.write_bytes(compiled)
        scratch.chmod(mode)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    Path(f"{path}.sha256").write_bytes(hashlib.sha256(compiled).hexdigest().encode())


@cache
def source_of(program: str) -> str:
    """A program with its includes written in, which CmdStan cannot do under a path with spaces."""

    def included(match: re.Match[str]) -> str:
        return (stan_folder() / "fast" / match[1]).read_text(encoding="utf-8")

    text = (stan_folder() / "fast" / f"{program}.stan").read_text(encoding="utf-8")
    return re.sub(r"^ *#include (\S+)\n", included, text, flags=re.MULTILINE)
