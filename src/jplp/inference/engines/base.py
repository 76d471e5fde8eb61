"""What an engine must do, and the programs that it runs."""

import hashlib
import os
import re
import textwrap
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from platformdirs import user_cache_path

from jplp._arrays import Floats
from jplp.errors import InputError

MAX_TREE_DEPTH = 10
#: What is kept beside CmdStan's own output.
OUTPUT_FILES = ("program.stan", "data.json")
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


@dataclass(frozen=True)
class Source:
    """The text of any Stan program, with no includes."""

    text: str

    def __str__(self) -> str:
        """Its name in the cache and in messages."""
        return "model"


#: A program of `stan/fast/` by name, or any other.
Program = str | Source
#: Rows of `z`, which is the one parameter of a fast program; or values by parameters' names.
Points = Floats | Sequence[Mapping[str, Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """What every run of NUTS has.

    `progress`, if given, is told the share of the run that is done. CmdStan cannot tell, and shows
    its own bars if the run is `slow`. Its files are kept in `output_dir`, if that is given.
    """

    max_treedepth: int = MAX_TREE_DEPTH
    cores: int = 1
    progress: Callable[[float], None] | None = None
    slow: bool = False
    output_dir: Path | None = None


class Windows(NamedTuple):
    """The iterations of Stan's warm-up: a first phase, the first of the doubling windows in which
    the metric is estimated, and a last phase that tunes only the step size."""

    initial: int
    metric: int
    terminal: int


#: Stan's defaults.
_WINDOWS = Windows(75, 25, 50)


@dataclass(frozen=True, eq=False)
class PlainRun(Settings):
    """A run of NUTS from Stan's own starts, which adapts a diagonal metric."""

    chains: int
    warmup: int
    draws: int
    target_acceptance: float
    seed: int

    @property
    def windows(self) -> Windows:
        """Stan's defaults, or for a shorter warm-up the shares that its manual gives."""
        if self.warmup >= sum(_WINDOWS):
            return _WINDOWS
        initial, terminal = int(0.15 * self.warmup), int(0.1 * self.warmup)
        return Windows(initial, self.warmup - initial - terminal, terminal)


@dataclass(frozen=True, eq=False)
class Run(Settings):
    """A run of NUTS with a row of `inits` for each chain, and a dense metric to start from."""

    inits: Floats
    inverse_metric: Floats
    warmup: int
    draws: int
    target_acceptance: float
    seed: int

    @property
    def chains(self) -> int:
        """How many chains there are."""
        return len(self.inits)

    @property
    def windows(self) -> Windows:
        """A short warm-up would estimate a worse metric than the given one, so it is all spent on
        the step size."""
        return _WINDOWS if self.warmup >= sum(_WINDOWS) else Windows(0, 0, self.warmup)


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of z, shaped (chains, draws, size), and the sampler's statistics by ArviZ's names."""

    z: Floats
    statistics: dict[str, Floats]


class Engine(Protocol):
    """Runs Stan programs."""

    name: str
    version: str

    def log_density(
        self, program: Program, data: dict[str, Any], z: Points
    ) -> tuple[Floats, Floats]:
        """The log density and its gradient at each point, over the unconstrained parameters."""

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        """Draw from the posterior of a fast program."""

    def draw(self, program: Program, data: dict[str, Any], run: PlainRun) -> dict[str, Floats]:
        """Any program's variables and `STATISTICS` by Stan's names, shaped (chains, draws, ...)."""


def stan_folder() -> Path:
    """The Stan files: inside the installed package, or at the top of a checkout."""
    package = Path(__file__).parents[2]
    return package / "stan" if (package / "stan").is_dir() else package.parents[1] / "stan"


def cache_path(program: Program, *made_with: str) -> Path:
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


def joined(text: str, *folders: Path, depth: int = 10) -> str:
    """Stan code with its includes written in, which CmdStan cannot do under a path with spaces."""

    def included(match: re.Match[str]) -> str:
        paths = [path for folder in folders if (path := folder / match[2]).is_file()]
        if not paths or not depth:
            fault = "includes itself" if paths else f"is not in {folders[0]}"
            raise InputError(f"The included file {match[2]} {fault}.")
        inner = joined(read_program(paths[0]), *folders, depth=depth - 1)
        return textwrap.indent(inner.rstrip("\n"), match[1])

    pattern = r"""^([ \t]*)#include +["<']?([^\s">']+).*$"""
    return re.sub(pattern, included, text, flags=re.MULTILINE)


def read_program(path: Path) -> str:
    """A Stan file's text. Only comments can hold more than ASCII, so any encoding will do."""
    raw = path.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return re.sub(r"\r\n?", "\n", raw.decode(encoding, errors="replace"))


@cache
def source_of(program: Program) -> str:
    """The whole text of a program."""
    if isinstance(program, Source):
        return program.text
    folder = stan_folder() / "fast"
    return joined(read_program(folder / f"{program}.stan"), folder)
