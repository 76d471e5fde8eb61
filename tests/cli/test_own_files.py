"""A command replaces only what jplp wrote."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from jplp.cli.main import main

HISTORY = "unit,time,event\na,3,1\na,7,1\na,8,1\na,10,0\n"
FIT = "--model plp --pooled --method mle --no-report --out fit"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("history.csv").write_text(HISTORY)
    assert CliRunner().invoke(main, f"fit history.csv {FIT}").exit_code == 0
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


def test_a_refit_removes_only_the_reports_tables(run):
    Path("fit/tables").mkdir()
    for name in ("input.csv", "estimates.csv"):
        Path("fit/tables", name).write_text(HISTORY)
    assert run(f"fit fit/tables/input.csv {FIT}").exit_code == 0
    assert [path.name for path in Path("fit/tables").iterdir()] == ["input.csv"]


@pytest.mark.parametrize("name", ["report.html", "tables/drivers.csv", "fit.json"])
def test_a_report_leaves_other_peoples_files(run, name):
    Path("paper/tables").mkdir(parents=True)
    Path("paper", name).write_text("mine")
    assert run("report fit --out paper").exit_code == 2
    assert Path("paper", name).read_text() == "mine"


def test_a_report_replaces_its_earlier_self(run):
    assert [run("report fit --out paper").exit_code for _ in range(2)] == [0, 0]


def test_a_simulation_leaves_its_schedule(run):
    run("simulate --seed 1 --out s")
    before = Path("s/events.csv").read_text()
    assert run("simulate --schedule s/trips.csv --schedule s/events.csv --out s").exit_code == 2
    assert Path("s/events.csv").read_text() == before
