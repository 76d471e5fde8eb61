"""stanli: Stan's compiler, maths and sampler in one wheel, with no C++ toolchain."""

import contextlib
import io
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp._files import whole_file
from jplp.errors import EngineError, InputError
from jplp.inference.engines.base import (
    MAX_TREE_DEPTH,
    STATISTICS,
    Chains,
    Run,
    cache_path,
    source_of,
)


@cache
def _compiled(program: str) -> str:
    import stanli

    # Compiling takes as long as a small fit. Where the cache cannot be used, it is done each time.
    path = cache_path(program, stanli.build_id()).with_suffix(".mir")
    with contextlib.suppress(OSError, ValueError):
        return path.read_text(encoding="utf-8")
    compiled = str(stanli.stan_to_mir(source_of(program)))
    with contextlib.suppress(OSError, InputError), whole_file(path) as scratch:
        scratch.write_text(compiled, encoding="utf-8")
    return compiled


class _ProgressLines(io.StringIO):
    """Stands in for standard output, which is where stanli reports its progress."""

    def __init__(self, chains: int, progress: Callable[[float], None]) -> None:
        super().__init__()
        self.done, self.progress = np.zeros(chains), progress

    def write(self, text: str) -> int:
        if line := re.match(r"Chain \[(\d+)\] Iteration: +(\d+) / (\d+)", text):
            self.done[int(line[1]) - 1] = int(line[2]) / int(line[3])
            self.progress(float(self.done.mean()))
        return len(text)


class Embedded:
    """The engine that needs nothing but Python."""

    name = "stanli"

    def __init__(self) -> None:
        import stanli

        self.version = str(stanli.__version__)

    def _load(self, program: str, data: dict[str, Any]) -> Any:
        import stanli

        return stanli.Model(mir=_compiled(program), data=data)

    def log_density(self, program: str, data: dict[str, Any], z: Floats) -> tuple[Floats, Floats]:
        values, gradients = zip(*map(self._load(program, data).log_prob_grad, z), strict=True)
        return np.array(values), np.array(gradients)

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        output: Any = contextlib.nullcontext()
        if run.progress:
            output = contextlib.redirect_stdout(_ProgressLines(len(run.inits), run.progress))
        try:
            with output:
                result = self._load(program, data).sample(
                    chains=len(run.inits),
                    parallel_chains=min(run.cores, len(run.inits)),
                    seed=run.seed,
                    warmup=run.warmup,
                    samples=run.draws,
                    inits=run.inits,
                    metric="dense_e",
                    inv_metric=run.inverse_metric,
                    delta=run.target_acceptance,
                    max_depth=MAX_TREE_DEPTH,
                    refresh=25 if run.progress else 0,
                )
        except RuntimeError as error:
            raise EngineError(f"stanli could not sample {program}.stan: {error}") from error
        shape = (len(run.inits), run.draws)
        statistics = {ours: result[stans].reshape(shape) for stans, ours in STATISTICS.items()}
        return Chains(result.draws("z").reshape(*shape, -1), statistics)
