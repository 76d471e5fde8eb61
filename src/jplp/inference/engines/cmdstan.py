"""CmdStan, through CmdStanPy. Each program is compiled once, into the user's cache."""

import contextlib
import logging
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from jplp._arrays import Floats
from jplp._files import whole_folder
from jplp.errors import EngineError
from jplp.inference.engines.base import (
    OUTPUT_FILES,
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

_INSTALL = (
    "Install it with `conda install -c conda-forge cmdstan`, which brings a compiler; or with "
    "`python -m cmdstanpy.install_cmdstan`, which needs make and a C++ compiler; or set CMDSTAN to "
    "an installation's folder. The engine stanli needs none of that."
)
_EXE = ".exe" if sys.platform == "win32" else ""


def _installation() -> tuple[str, tuple[int, ...]]:
    """The folder of a CmdStan that can build our programs, and its version of Stan."""
    # CmdStanPy looks in these two places, and importing it to ask takes a while.
    if not (os.environ.get("CMDSTAN") or (Path.home() / ".cmdstan").is_dir()):
        raise EngineError(f"CmdStan is not installed. {_INSTALL}")
    import cmdstanpy

    try:
        with _quiet():
            folder = cmdstanpy.cmdstan_path()
        header = Path(folder, "stan/src/stan/version.hpp").read_text(encoding="utf-8")
    except (ValueError, OSError) as error:
        raise EngineError(f"No usable CmdStan was found ({error}). {_INSTALL}") from error
    version = tuple(map(int, re.findall(r"#define STAN_(?:MAJOR|MINOR|PATCH) (\d+)", header)))
    # CmdStanPy 2 refuses older programs, but only once they have been compiled.
    oldest = 35 if cmdstanpy.__version__.startswith("1.") else 37
    if version < (2, oldest):
        raise EngineError(f"The CmdStan in {folder} is older than 2.{oldest}. {_INSTALL}")
    if not any(shutil.which(make) for make in (os.environ.get("MAKE", "make"), "mingw32-make")):
        raise EngineError(f"CmdStan is in {folder}, but there is no make to build with. {_INSTALL}")
    return folder, version


def is_usable() -> bool:
    """Whether there is a CmdStan that is new enough, with make and a C++ compiler."""
    try:
        _installation()
    except EngineError:
        return False
    return any(shutil.which(name) for name in (os.environ.get("CXX", "c++"), "g++", "clang++"))


def _runs(path: Path) -> bool:
    return os.access(path, os.X_OK) and read_cache(path) is not None


# One entry for each call of ours that is under way, in any thread.
_calls: list[None] = []
logging.getLogger("cmdstanpy").addFilter(lambda _: not _calls)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """CmdStanPy logs every start and stop, and repeats what our own diagnostics say."""
    _calls.append(None)
    try:
        yield
    finally:
        _calls.pop()


class CmdStan:
    """The engine that compiles Stan to C++."""

    name = "cmdstan"

    def __init__(self) -> None:
        self._folder, version = _installation()
        self.version = ".".join(map(str, version))

    def _executable(self, program: Program) -> Path:
        """The compiled program. Processes that ask at once wait for one of them to build it."""
        import cmdstanpy

        path = cache_path(program, self._folder, self.version, platform.machine()).with_suffix(_EXE)
        if _runs(path):
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        # make cannot build under a path with spaces. On Windows, CmdStanPy takes the short path.
        plain = "/tmp" if os.name == "posix" and " " in tempfile.gettempdir() else None
        with FileLock(f"{path}.lock"), tempfile.TemporaryDirectory(dir=plain) as scratch:
            if not _runs(path):
                print(f"Compiling {program}.stan with CmdStan, once.", file=sys.stderr)
                stan_file = Path(scratch, f"{program}.stan")
                stan_file.write_text(source_of(program), encoding="utf-8")
                try:
                    built = cmdstanpy.compile_stan_file(stan_file)
                except (ValueError, RuntimeError, OSError) as error:
                    raise EngineError(
                        "it did not compile. The engine stanli needs no compiler. CmdStan said: "
                        + str(error)[-2000:]
                    ) from error
                write_cache(path, Path(built).read_bytes(), 0o755)
        return path

    def _load(self, program: Program) -> Any:
        import cmdstanpy

        try:
            return cmdstanpy.CmdStanModel(exe_file=self._executable(program))
        except (OSError, ValueError, RuntimeError) as error:
            raise EngineError(f"CmdStan could not prepare {program}.stan: {error}") from error

    def log_density(
        self, program: Program, data: dict[str, Any], z: Points
    ) -> tuple[Floats, Floats]:
        with _quiet():
            model = self._load(program)
            named = (dict(point) if isinstance(point, Mapping) else {"z": point} for point in z)
            rows = [model.log_prob(point, data, sig_figs=17).to_numpy()[0] for point in named]
        return np.array(rows)[:, 0], np.array(rows)[:, 1:]

    def sample(self, program: str, data: dict[str, Any], run: Run) -> Chains:
        inits = [{"z": row} for row in run.inits]
        drawn = self._run(
            program, data, run, inits=inits, metric="dense_e", inv_metric=run.inverse_metric
        )
        z = drawn["z"].reshape(run.chains, run.draws, -1)
        return Chains(z, {ours: drawn[stans] for stans, ours in STATISTICS.items()})

    def draw(self, program: Program, data: dict[str, Any], run: PlainRun) -> dict[str, Floats]:
        return self._run(program, data, run)

    def _run(
        self, program: Program, data: dict[str, Any], run: Run | PlainRun, **start: Any
    ) -> dict[str, Floats]:
        """All variables by Stan's names, shaped (chains, draws, ...)."""
        with _quiet(), tempfile.TemporaryDirectory() as scratch:
            model = self._load(program)
            try:
                result = model.sample(
                    data=data,
                    chains=run.chains,
                    parallel_chains=min(run.cores, run.chains),
                    seed=run.seed,
                    iter_warmup=run.warmup,
                    iter_sampling=run.draws,
                    adapt_delta=run.target_acceptance,
                    adapt_init_phase=run.windows.initial,
                    adapt_metric_window=run.windows.metric,
                    adapt_step_size=run.windows.terminal,
                    max_treedepth=run.max_treedepth,
                    sig_figs=17,
                    output_dir=scratch,
                    show_progress=run.slow and run.progress is not None,
                    **start,
                )
            except (RuntimeError, OSError) as error:
                raise EngineError(f"CmdStan could not sample {program}.stan: {error}") from error
            if run.output_dir is not None:
                _keep(Path(scratch), program, data, run.output_dir)
            # The sampler's variables have a column a chain, and the others come chain after chain.
            return {name: each.T for name, each in result.method_variables().items()} | {
                name: each.reshape(run.chains, run.draws, *each.shape[1:])
                for name, each in result.stan_variables().items()
            }


def _keep(output: Path, program: Program, data: dict[str, Any], folder: Path) -> None:
    """Keep the files of a run's `output`, with its program and data, in place of an earlier
    run's."""
    import cmdstanpy

    with whole_folder(folder, OUTPUT_FILES[0]) as scratch:
        shutil.copytree(output, scratch, dirs_exist_ok=True)
        (scratch / "program.stan").write_text(source_of(program), encoding="utf-8")
        cmdstanpy.write_stan_json(str(scratch / "data.json"), data)
