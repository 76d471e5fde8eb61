"""`jplp report`, `jplp compare` and `jplp predict`."""

from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import jplp
from jplp.cli.main import main
from made_fits import history, quiet_fit, study

SCHEDULES = Path(__file__).parents[2] / "examples" / "schedules.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("fits")
    for name in ("plp", "jplp"):
        study(name, 6).save(made / name)
    quiet_fit(jplp.Model("plp"), history(a=[3, 7, 8, 10]), method="mle").save(made / "unit")
    return made


@pytest.fixture
def run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda *words: CliRunner().invoke(main, [str(word) for word in words])


def test_report_writes_into_the_fit(run, folder):
    assert run("report", "unit").exit_code == 0
    assert "MTBF" in (folder / "unit/report.html").read_text(encoding="utf-8")
    assert (folder / "unit/tables/estimates.tex").exists()


def test_compare_writes_a_row_a_fit_best_first(run):
    result = run("compare", "plp", "jplp", "--out", "both")
    assert result.exit_code == 0
    table = pd.read_csv("both/compare.csv")
    assert sorted(table["model"]) == ["jplp", "plp"]
    assert table["elpd"].is_monotonic_decreasing
    assert ("cannot tell" in result.stdout) == (table["verdict"][1] != "worse")


def test_predict_writes_what_the_function_returns(run):
    result = run("predict", "jplp", SCHEDULES, "--seed", 3)
    assert "Warning: Unlike any schedule" in result.stderr
    with pytest.warns(jplp.JplpWarning):
        expected = jplp.predict(study("jplp", 6), SCHEDULES, seed=3)["expected_events"]
    written = pd.read_csv("predictions/predictions.csv")["expected_events"]
    pd.testing.assert_series_equal(written, expected)
    assert len(pd.read_csv("predictions/drivers.csv")) == 6


def test_a_unit_needs_no_schedules(run):
    assert run("predict", "unit", "--failures", 4, "--out", "next").exit_code == 0
    assert pd.read_csv("next/next_failures.csv")["failure"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["report", "nowhere"], "is not a fit"),
        (["compare", "plp", "unit"], "different data"),
        (["compare", "plp", "./plp"], "listed twice"),
        (["predict", "jplp", "absent.csv"], "does not exist"),
        (["predict", "jplp", SCHEDULES, "--baseline", "none"], "Unknown baseline"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, words, message):
    result = run(*words, "--out", "refused")
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not Path("refused").exists()


def test_predict_clears_its_own_stale_files_and_spares_the_users(run):
    assert run("predict", "jplp", "--out", "again").exit_code == 0
    assert run("predict", "unit", "--out", "again").exit_code == 0
    assert {path.stem for path in Path("again").glob("[!.]*")} == {"next_failures", "predictions"}
    assert not Path("again/predictions.csv").exists()
    Path("again/drivers.csv").write_text("driver,age\n")
    assert run("predict", "jplp", "--out", "again").exit_code == 2
    assert Path("again/drivers.csv").read_text() == "driver,age\n"


def test_predict_adds_schedules_up_when_asked(run):
    assert run("predict", "jplp", SCHEDULES, "--total", "--out", "summed").exit_code == 0
    rows, totals = (pd.read_csv(f"summed/{name}.csv") for name in ("predictions", "totals"))
    assert totals["expected_events"][0] == pytest.approx(rows["expected_events"].sum())
    assert run("predict", "jplp", "--total").exit_code == 2


def test_predict_repeats_the_fits_warnings(run):
    assert "fewer than 10 events" in run("predict", "unit", "--out", "warned").stderr
