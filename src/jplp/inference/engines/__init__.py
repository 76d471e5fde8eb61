"""The Stan engines, behind one interface."""

import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from jplp._arrays import Floats
from jplp.errors import EngineError, JplpWarning, unknown
from jplp.inference.engines.base import Chains, Engine, PlainRun, Points, Program, Run
from jplp.inference.engines.embedded import Embedded

ENGINES = ("auto", "cmdstan", "stanli")
T = TypeVar("T")


def get_engine(name: str) -> Engine:
    """An engine by name. "auto" is stanli, or that of JPLP_ENGINE, and the other if that fails.

    So read the `name` and `version` of "auto" after it has run.
    """
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name == "cmdstan":
        from jplp.inference.engines.cmdstan import CmdStan

        return CmdStan()
    return Embedded() if name == "stanli" else _Either()


class _Either:
    """The preferred engine until it fails, and from then on the other."""

    def __init__(self) -> None:
        preferred = os.environ.get("JPLP_ENGINE", "").strip().lower() or "auto"
        if preferred not in ENGINES:
            raise unknown("engine in JPLP_ENGINE", preferred, ENGINES)
        first, other = ("cmdstan", "stanli") if preferred == "cmdstan" else ("stanli", "cmdstan")
        self._other: str | None = other
        try:
            self._use(get_engine(first))
        except EngineError as error:
            # Where stanli has no wheel, CmdStan is simply the engine.
            self._change(error, quietly=preferred == "auto")

    def _use(self, engine: Engine) -> None:
        self._engine, self.name, self.version = engine, engine.name, engine.version

    def _change(self, error: EngineError, quietly: bool = False) -> None:
        other, self._other = self._other, None
        if other is None:
            raise error
        try:
            self._use(get_engine(other))
        except EngineError as second:
            raise EngineError(f"{error} The other engine cannot take over: {second}") from error
        if not quietly:
            warnings.warn(f"The engine {other} is used, since: {error}", JplpWarning, stacklevel=2)

    def _try(self, work: Callable[[Engine], T]) -> T:
        try:
            return work(self._engine)
        except EngineError as error:
            self._change(error)
        return work(self._engine)

    def log_density(
        self, program: Program, data: dict[str, Any], z: Points
    ) -> tuple[Floats, Floats]:
        return self._try(lambda engine: engine.log_density(program, data, z))

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        return self._try(lambda engine: engine.sample(program, data, run))

    def draw(self, program: Program, data: dict[str, Any], run: PlainRun) -> dict[str, Floats]:
        return self._try(lambda engine: engine.draw(program, data, run))
