import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jplp
from jplp.inference.batches import one_blas_thread
from jplp.inference.engines import cmdstan, embedded, get_engine
from jplp.inference.engines.base import Run, source_of, stan_folder
from stan_compiler import complaints

FAST = stan_folder() / "fast"
PROGRAMS = sorted(path.stem for path in FAST.glob("*.stan"))


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_reference_compiler_accepts_every_program(program, tmp_path):
    (tmp_path / "joined.stan").write_text(source_of(program))
    for source in (FAST / f"{program}.stan", tmp_path / "joined.stan"):
        assert complaints(source, tmp_path) == ""


@pytest.mark.parametrize("variable", ["", "nowhere"])
def test_without_cmdstan_auto_is_embedded_and_asking_says_how_to_install(
    monkeypatch, tmp_path, variable
):
    monkeypatch.setenv("CMDSTAN", variable and str(tmp_path / variable))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    assert get_engine("auto").name == "stanli"
    with pytest.raises(jplp.EngineError, match="install_cmdstan"):
        get_engine("cmdstan")


def test_stanli_compiles_once_and_does_without_a_cache_that_it_cannot_write(monkeypatch, tmp_path):
    compile_afresh = embedded._compiled.__wrapped__
    (tmp_path / "a file").touch()
    monkeypatch.setenv("JPLP_CACHE", str(tmp_path / "a file" / "cache"))
    program = compile_afresh("clock")
    monkeypatch.setenv("JPLP_CACHE", str(tmp_path / "cache"))
    assert compile_afresh("clock") == program
    monkeypatch.delattr("stanli.stan_to_mir")
    assert compile_afresh("clock") == program


@pytest.mark.parametrize("kept", [0, 500])
def test_a_cached_program_that_is_cut_short_is_compiled_again(monkeypatch, tmp_path, kept):
    monkeypatch.setenv("JPLP_CACHE", str(tmp_path))
    program = embedded._compiled.__wrapped__(PROGRAMS[0])
    (path,) = tmp_path.rglob("*.mir")
    path.write_text(program[:kept])
    assert embedded._compiled.__wrapped__(PROGRAMS[0]) == program == path.read_text()


@pytest.fixture
def broken(monkeypatch):
    """Stand-ins for both engines. What is put in this set fails: (name, "load" or "sample")."""
    faults = set()

    def stand_in(name):
        def step(what):
            if (name, what) in faults:
                raise jplp.EngineError(f"{name} is broken.")
            return name

        return lambda: SimpleNamespace(
            name=step("load"), version=name, sample=lambda *_: step("sample")
        )

    monkeypatch.setattr("jplp.inference.engines.Embedded", stand_in("stanli"))
    monkeypatch.setattr(cmdstan, "CmdStan", stand_in("cmdstan"))
    return faults


@pytest.mark.parametrize("step", ["load", "sample"])
@pytest.mark.parametrize(
    ("variable", "first", "other"),
    [("", "stanli", "cmdstan"), ("stanli", "stanli", "cmdstan"), ("cmdstan", "cmdstan", "stanli")],
)
def test_auto_falls_back_each_way(monkeypatch, broken, recwarn, variable, first, other, step):
    monkeypatch.setenv("JPLP_ENGINE", variable)
    assert get_engine("auto").sample("plp", {}, None) == first
    broken.add((first, step))
    engine = get_engine("auto")
    assert (engine.sample("plp", {}, None), engine.name, engine.version) == (other,) * 3
    assert len(recwarn) == bool(variable or step == "sample")
    with pytest.raises(jplp.EngineError):
        get_engine(first).sample("plp", {}, None)
    broken.add((other, "load"))
    with pytest.raises(jplp.EngineError, match=f"{first} is broken.*{other} is broken"):
        get_engine("auto").sample("plp", {}, None)


def test_a_misspelt_variable_and_a_missing_wheel_are_named(monkeypatch):
    monkeypatch.setenv("JPLP_ENGINE", "cmdstanpy")
    with pytest.raises(jplp.InputError, match=r"JPLP_ENGINE.*Did you mean 'cmdstan'"):
        get_engine("auto")
    monkeypatch.setitem(sys.modules, "stanli", None)
    with pytest.raises(jplp.EngineError, match="musl"):
        get_engine("stanli")


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_freed_by_the_last_of_two_overlapping_fits():
    with threadpool_limits(2, "blas"):
        before, both = blas_threads(), [one_blas_thread(), one_blas_thread()]
        for each in both:
            each.__enter__()
        both[0].__exit__(None, None, None)
        assert blas_threads() <= {1}
        both[1].__exit__(None, None, None)
        assert blas_threads() == before


def test_samplers_in_threads_each_report_their_own_progress(monkeypatch, capsys):
    import stanli

    program = stanli.stan_to_mir("parameters { vector[2] z; } model { z ~ std_normal(); }")
    monkeypatch.setattr(embedded, "_compiled", lambda _: program)
    stdout, both = sys.stdout, threading.Barrier(2)

    def sample(chains):
        seen = []

        def note(share):
            seen.append((share, sys.stdout))
            if len(seen) == 1:
                both.wait(10)

        run = Run(np.zeros((chains, 2)), np.eye(2), 20, 80, 0.8, 1, cores=chains, progress=note)
        get_engine("stanli").sample("normal", {}, run)
        return seen[-1]

    assert list(ThreadPoolExecutor(2).map(sample, [1, 2])) == [(1, stdout)] * 2
    assert (sys.stdout, capsys.readouterr().out) == (stdout, "")


@pytest.mark.usefixtures("with_cmdstan")
def test_two_processes_compile_once_into_a_path_with_spaces(tmp_path):
    folder = tmp_path / "a folder with spaces"
    folder.mkdir()
    code = "import jplp; print(jplp.fit(jplp.Model('plp'), jplp.simulate(seed=1), seed=1).engine)"
    options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {
        "JPLP_CACHE": str(folder / "the cache"),
        "JPLP_ENGINE": "cmdstan",
        "TMPDIR": str(folder),
    }
    both = [
        subprocess.Popen([sys.executable, "-c", code], env=environment, **options) for _ in "ab"
    ]
    outputs = [process.communicate() for process in both]
    assert [out for out, _ in outputs] == ["cmdstan\n"] * 2, outputs
    assert sum("Compiling" in err for _, err in outputs) == 1
