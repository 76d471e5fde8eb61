"""When the machine fails a command, one plain message says so."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

import jplp
from jplp.cli.main import main
from repairable_fits import constant_rate

FULL_DISK = """
import errno, resource, signal, sys, jplp
fit = jplp.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for size in (100, 3_000, 20_000, 100_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))
    try:
        fit.save(sys.argv[1])
    except OSError as error:
        print(error.strerror)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_named_and_leaves_the_earlier_fit(tmp_path):
    constant_rate().save(tmp_path)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    done = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path], capture_output=True)
    assert (done.returncode, done.stderr, done.stdout.count(b"Make room")) == (0, b"", 4)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "There is not enough memory"),
        (RuntimeError("can't start new thread"), "There is not enough memory"),
        (jplp.EngineError("stanli could not sample: std::bad_alloc"), "There is not enough memory"),
        (OSError(28, "No space left on device"), "No space left"),
    ],
)
def test_a_lack_of_memory_or_room_is_one_line(tmp_path, monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(jplp, "simulate", fail)
    done = CliRunner().invoke(main, ["simulate", "--out", tmp_path])
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith(f"Error: {message}")


def test_output_in_a_code_page_shows_letters_that_it_lacks(tmp_path):
    done = CliRunner(charset="cp1252").invoke(main, ["simulate", "--out", tmp_path / "prędkość"])
    assert (done.exit_code, r"pr\u0119dko" in done.stdout) == (0, True)
