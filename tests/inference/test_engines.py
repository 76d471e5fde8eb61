import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jplp
from jplp.inference.engines import cmdstan, embedded, get_engine
from jplp.inference.engines.base import source_of, stan_folder
from jplp.processes.recoveries import RECOVERIES

PROGRAMS = sorted(path.stem for path in stan_folder().glob("*.stan"))


def test_every_model_has_a_program():
    assert set(PROGRAMS) == {*RECOVERIES, "series"}


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_reference_compiler_accepts_every_program(program, tmp_path):
    httpstan = importlib.util.find_spec("httpstan")
    stanc = os.environ.get("STANC") or (httpstan and Path(httpstan.origin).with_name("stanc"))
    if not stanc:
        pytest.skip("no stanc: set STANC, or install httpstan")
    (tmp_path / "joined.stan").write_text(source_of(program))
    for source in (stan_folder() / f"{program}.stan", tmp_path / "joined.stan"):
        flags = [f"--include-paths={stan_folder()}", f"--o={tmp_path / 'out.hpp'}"]
        done = subprocess.run([stanc, *flags, source], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")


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
    program = compile_afresh("plp")
    monkeypatch.setenv("JPLP_CACHE", str(tmp_path / "cache"))
    assert compile_afresh("plp") == program
    monkeypatch.delattr("stanli.stan_to_mir")
    assert compile_afresh("plp") == program


@pytest.mark.skipif(not cmdstan.is_usable(), reason="CmdStan is not installed")
def test_two_processes_compile_once_into_a_path_with_spaces(tmp_path):
    folder = tmp_path / "a folder with spaces"
    folder.mkdir()
    code = "import jplp; print(jplp.fit(jplp.Model('plp'), jplp.simulate(seed=1), seed=1).engine)"
    options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"JPLP_CACHE": str(folder / "the cache"), "TMPDIR": str(folder)}
    both = [
        subprocess.Popen([sys.executable, "-c", code], env=environment, **options) for _ in "ab"
    ]
    outputs = [process.communicate() for process in both]
    assert [out for out, _ in outputs] == ["cmdstan\n"] * 2, outputs
    assert sum("Compiling" in err for _, err in outputs) == 1
