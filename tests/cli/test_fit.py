import json
import signal
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from jplp.cli import options
from jplp.cli.main import main
from jplp.processes.recoveries import RECOVERIES


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("model", "recovery"), [("jplp", "kappa"), ("kijima1 --at events", "q"), ("kijima2", "q")]
)
def test_what_is_simulated_is_recovered(run, tmp_path, engine, model, recovery):
    assert run(f"simulate --model {model} --beta 1.6 --mu 1 --seed 1 --out s").exit_code == 0
    done = run(
        f"fit s/trips.csv s/events.csv --model {model} --covariates x1,x2,x3 --engine {engine} "
        "--sampler nuts --draws 300 --seed 1 --no-report --out f"
    )
    assert done.exit_code == 0
    assert f"Engine: {engine}" in done.output
    truth = json.loads((tmp_path / "s/truth.json").read_text())
    truth |= {f"gamma[{name}]": value for name, value in truth["gamma"].items()}
    summary = pd.read_csv("f/summary.csv", index_col="parameter")
    assert list(summary) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert list(summary.index[:4]) == ["beta", recovery, "mu", "sigma"]
    for name, row in summary.iterrows():
        assert row["mean"] == pytest.approx(truth[name], abs=4 * row["sd"])


def test_maximum_likelihood_with_a_held_parameter(run):
    run("simulate --seed 1 --out s")
    run("fit s/trips.csv s/events.csv --model plp --pooled --fixed beta=1 --method mle --out f")
    summary = pd.read_csv("f/summary.csv", index_col="parameter")
    trips, events = pd.read_csv("s/trips.csv"), pd.read_csv("s/events.csv")
    assert list(summary) == ["estimate", "se", "lower", "upper"]
    mean_gap = (trips["end_time"] - trips["start_time"]).sum() / len(events)
    assert summary["estimate"]["theta"] == pytest.approx(mean_gap)


def test_new_events_on_a_users_schedule(run):
    run("simulate --seed 1 --out s")
    run("simulate --schedule s/trips.csv --schedule s/events.csv --gamma x2=0.4 --seed 2 --out t")
    pd.testing.assert_frame_equal(pd.read_csv("t/trips.csv"), pd.read_csv("s/trips.csv"))
    assert not pd.read_csv("t/events.csv").equals(pd.read_csv("s/events.csv"))


HEADER = "driver,shift,start_time,end_time,x\n"


@pytest.mark.parametrize(
    ("trips", "flags", "message"),
    [
        ("driver,shift,start_time\na,1,0\n", "", "end_time"),
        (HEADER + "a,1,0,3,1\na,1,2,5,2\n", "", "overlap"),
        (HEADER + "a,1,0,3,1\na,1,3,2,2\n", "", "row 3"),
        (HEADER + "a,1,0,3,1\na,1,3,5,2\n", "--covariates wind", "'wind'"),
        (HEADER + "a,1,0,3,1\na,1,3,5,2\n", "--priors none.toml", "none.toml"),
        (HEADER + "a,1,0,3,1\na,1,3,5,2\n", "--out trips.csv", "is a file"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(run, tmp_path, trips, flags, message):
    (tmp_path / "trips.csv").write_text(trips)
    (tmp_path / "events.csv").write_text("driver,shift,event_time\na,1,1\n")
    done = run(f"fit trips.csv events.csv {flags}")
    assert done.exit_code == 2
    assert message in done.stderr
    assert len(done.stderr.strip().splitlines()) == 1
    assert not (tmp_path / "fit").exists()


def test_simulating_never_replaces_a_users_own_files(run, tmp_path):
    (tmp_path / "trips.csv").write_text("mine")
    assert run("simulate --out .").exit_code == 2
    assert (tmp_path / "trips.csv").read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_long_fit_shows_progress_and_ctrl_c_leaves_nothing(run, tmp_path):
    run("simulate --drivers 100 --seed 1 --out s")
    line = "fit s/trips.csv s/events.csv --draws 200000 --engine stanli --out f"
    with subprocess.Popen(
        [sys.executable, "-m", "jplp", *line.split()],
        stderr=subprocess.PIPE,
        # A shell's background jobs inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        notice, shown = process.stderr.readline(), process.stderr.read(9)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert notice.startswith(b"Stan's NUTS is slow")
    assert shown == b"\rSampling"
    assert process.returncode == 130
    assert b"Traceback" not in rest
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, jplp.cli.main as cli\n"
        "for line in [[], *([name] for name in cli.COMMANDS)]:\n"
        "    cli.main([*line, '--help'], standalone_mode=False)\n"
        "print(*{name.partition('.')[0] for name in sys.modules}, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"numpy", "pandas", "scipy", "matplotlib", "arviz_base", "stanli", "cmdstanpy"}
    assert not heavy & set(done.stderr.split())


def test_the_command_line_offers_every_model():
    assert list(options.MODELS.choices) == list(RECOVERIES)
