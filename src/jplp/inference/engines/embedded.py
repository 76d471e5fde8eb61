"""stanli: Stan's compiler, maths and sampler in one wheel, with no C++ toolchain."""

import contextlib
import re
import threading
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.errors import EngineError
from jplp.inference.engines.base import (
    STATISTICS,
    Chains,
    PlainRun,
    Points,
    Program,
    Run,
    cache_path,
    read_cache,
    source_of,
    write_cache,
)

# Stan's compiler takes one program at a time.
_COMPILER = threading.Lock()
_thread = threading.local()


@cache
def _compiled(program: Program) -> str:
    import stanli

    # Compiling takes as long as a small fit. Where the cache cannot be used, it is done each time.
    path = cache_path(program, stanli.build_id()).with_suffix(".mir")
    with _COMPILER:
        if (kept := read_cache(path)) is not None:
            return kept.decode()
        compiled = str(stanli.stan_to_mir(source_of(program)))
        with contextlib.suppress(OSError):
            write_cache(path, compiled.encode())
    return compiled


def _print(*words: Any, **options: Any) -> None:
    """stanli's `print`, by which it reports progress. Redirecting stdout would hit all threads."""
    run = getattr(_thread, "run", None)
    if run is None:
        print(*words, **options)
    elif line := re.match(r"Chain \[(\d+)\] Iteration: +(\d+) / (\d+)", "".join(map(str, words))):
        _thread.done[int(line[1]) - 1] = int(line[2]) / int(line[3])
        run.progress(float(_thread.done.mean()))


class Embedded:
    """The engine that needs nothing but Python."""

    name = "stanli"

    def __init__(self) -> None:
        try:
            import stanli
        except (ImportError, OSError) as error:
            raise EngineError(
                f"stanli cannot be loaded ({error}). It has no wheel for musl Linux, such as "
                "Alpine, or for Windows on ARM: there, use the engine cmdstan."
            ) from error
        stanli.print = _print
        self.version = str(stanli.__version__)

    def _load(self, program: Program, data: dict[str, Any]) -> Any:
        import stanli

        try:
            return stanli.Model(mir=_compiled(program), data=data)
        except (RuntimeError, OSError) as error:
            raise EngineError(f"stanli could not prepare {program}.stan: {error}") from error

    def log_density(
        self, program: Program, data: dict[str, Any], z: Points
    ) -> tuple[Floats, Floats]:
        model = self._load(program, data)
        free = (model.unconstrain(point) if isinstance(point, Mapping) else point for point in z)
        values, gradients = zip(*map(model.log_prob_grad, free), strict=True)
        return np.array(values), np.array(gradients)

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        start = {"inits": run.inits, "metric": "dense_e", "inv_metric": run.inverse_metric}
        drawn = self._run(program, data, run, **start)
        z = drawn["z"].reshape(run.chains, run.draws, -1)
        return Chains(z, {ours: drawn[stans] for stans, ours in STATISTICS.items()})

    def draw(self, program: Program, data: dict[str, Any], run: PlainRun) -> dict[str, Floats]:
        return self._run(program, data, run)

    def _run(
        self, program: Program, data: dict[str, Any], run: Run | PlainRun, **start: Any
    ) -> dict[str, Floats]:
        """All variables by Stan's names, shaped (chains, draws, ...).

        stanli takes no `run.windows`. It has Stan's defaults, and keeps the metric that it was
        given if the warm-up is too short for them; a test holds that.
        """
        model = self._load(program, data)
        _thread.run, _thread.done = run, np.zeros(run.chains)
        try:
            result = model.sample(
                chains=run.chains,
                parallel_chains=min(run.cores, run.chains),
                seed=run.seed,
                warmup=run.warmup,
                samples=run.draws,
                delta=run.target_acceptance,
                max_depth=run.max_treedepth,
                refresh=25 if run.progress else 0,
                **start,
            )
        except RuntimeError as error:
            raise EngineError(f"stanli could not sample {program}.stan: {error}") from error
        finally:
            _thread.run = None
        statistics = {name: result[name].reshape(run.chains, run.draws) for name in STATISTICS}
        return statistics | {name: result.draws(name) for name in result.variables}
