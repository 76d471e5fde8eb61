"""What a user may ask of sampling, and which sampler that implies."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from jplp._files import PathLike, refuse_foreign
from jplp.errors import InputError, unknown
from jplp.inference.engines import ENGINES
from jplp.inference.engines.base import OUTPUT_FILES
from jplp.processes.arguments import number, whole

SAMPLERS = ("auto", "nuts", "metropolis")
#: The engine of a fit that no Stan engine sampled.
NO_STAN = "jplp"
#: Where a posterior has several modes, each of NUTS's draws then takes this many Metropolis steps.
HOPS = 20
_DEEPEST_TREE = 20


@dataclass(frozen=True)
class Controls:
    """The controls of NUTS, by CmdStanPy's names. One that is None is left to jplp."""

    warmup: int | None = None
    adapt_delta: float | None = None
    max_treedepth: int | None = None
    output_dir: Path | None = None

    @classmethod
    def of(
        cls,
        warmup: int | None,
        adapt_delta: float | None,
        max_treedepth: int | None,
        output_dir: PathLike | None = None,
    ) -> "Controls":
        """The controls, once they are known to be in range."""
        if adapt_delta is not None and not 0 < number(adapt_delta, "adapt_delta") < 1:
            raise InputError(f"adapt_delta must be between 0 and 1, not {adapt_delta}.")
        if max_treedepth is not None:
            max_treedepth = whole(max_treedepth, "max_treedepth", most=_DEEPEST_TREE)
        if output_dir == "":
            raise InputError("output_dir is empty. Name a folder, or leave it out.")
        if output_dir is not None:
            refuse_foreign(output_dir, OUTPUT_FILES[0], OUTPUT_FILES)
        return cls(
            None if warmup is None else whole(warmup, "warmup"),
            None if adapt_delta is None else float(adapt_delta),
            max_treedepth,
            None if output_dir is None else Path(output_dir),
        )

    def given(self) -> dict[str, Any]:
        """The controls that the user set."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Sampling:
    """How a posterior is to be drawn. The `sampler` "auto" leaves the choice to `choice.sample`."""

    sampler: str
    chains: int
    draws: int
    seed: int
    cores: int
    progress: bool = False
    controls: Controls = Controls()


def sampler_for(sampler: str, engine: str, controls: Controls) -> str:
    """The sampler that is meant. Naming a Stan engine, or a control of NUTS, names NUTS."""
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    if engine not in (*ENGINES, NO_STAN):
        raise unknown("engine", engine, ENGINES)
    if engine == NO_STAN and sampler == "auto":
        sampler = "metropolis"
    if sampler == "metropolis" and (names := controls.given()):
        raise InputError(
            f"{next(iter(names))} is a control of Stan's NUTS, and the sampler is Metropolis. "
            "Leave out one or the other."
        )
    if controls.output_dir and engine == "stanli":
        raise InputError("output_dir keeps CmdStan's files, and stanli has none. Use cmdstan.")
    in_environment = os.environ.get("JPLP_ENGINE", "").strip().lower() not in ("", "auto")
    named = engine != "auto" or in_environment or controls.given()
    return "nuts" if named and sampler == "auto" else sampler
