"""The studies in format_1 were written by the first release. Never make them again."""

import json
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import jplp
import stamped_fleet
from jplp.cli.main import main
from made_fits import quiet_fit
from study_parts import normal_fitter, normal_study

RELEASED = Path(__file__).with_name("format_1")
LINES = {"recovery": "recover --draws 40", "sbc": "sbc --draws 100"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jplp.calibration.runner.__version__", "9.0")
    flags = "--model plp --drivers 3 --shifts 3 --chains 1 --cores 0"
    return lambda kind, more: CliRunner().invoke(
        main, f"{LINES[kind]} {flags} {more}", catch_exceptions=False
    )


@pytest.mark.parametrize("kind", LINES)
def test_a_finished_study_opens_and_reports_in_a_later_release(run, kind):
    done = run(kind, "--replicates 3" + " --no-report" * (kind == "sbc"))
    assert (done.exit_code, "kept as" in done.stderr) == (0, False)
    for name in ("study.json", "replicates.jsonl"):
        assert Path(kind, name).read_bytes() == (RELEASED / kind / name).read_bytes()
    then, now = (pd.read_csv(place / kind / f"{kind}.csv") for place in (RELEASED, Path()))
    pd.testing.assert_frame_equal(now[then.columns], then)
    if kind == "recovery":
        assert b"jplp 0.1.0 with stanli 0.24.0" in Path(kind, "report.html").read_bytes()
        assert b"holds no verdicts" in Path(kind, "report.html").read_bytes()


def test_an_extended_study_keeps_its_engine_and_records_the_versions(run, monkeypatch):
    monkeypatch.setenv("JPLP_ENGINE", "cmdstan")
    for replicates in (4, 5):
        done = run("recovery", f"--replicates {replicates} --no-report")
        assert "jplp 0.1.0 with stanli 0.24.0; then jplp 9.0 with stanli" in done.stderr
        assert "The engine" not in done.stderr
    (extension,) = json.loads(Path("recovery/study.json").read_text())["extended"]
    assert (extension["from_line"], extension["versions"]["jplp"]) == (4, "9.0")


def test_a_study_opens_without_its_engine_but_does_not_go_on(run, monkeypatch):
    monkeypatch.setenv("CMDSTAN", "nowhere")
    path = Path("recovery/study.json")
    path.write_text(path.read_text().replace("stanli", "cmdstan"))
    assert run("recovery", "--replicates 3 --no-report").exit_code == 0
    assert "began on cmdstan" in run("recovery", "--replicates 4").stderr


@pytest.mark.parametrize(("flags", "status"), [("", 0), ("--pooled", 2)])
def test_a_setting_that_the_study_lacks_must_be_at_its_default(run, flags, status):
    path = Path("recovery/study.json")
    path.write_text(path.read_text().replace('"pooled": false,', ""))
    assert run("recovery", f"--replicates 3 --no-report {flags}").exit_code == status


def test_a_study_of_ones_own_code_opens_later_with_a_warning_if_that_differs(tmp_path, monkeypatch):
    first, changed = normal_study(out=tmp_path), partial(normal_fitter, shift=0.01)
    monkeypatch.setattr("jplp.calibration.runner.__version__", "9.0")
    with pytest.warns(jplp.JplpWarning) as caught:
        assert normal_study(out=tmp_path, fitter=changed).estimates.equals(first.estimates)
    assert "stored results" in str(caught[0].message)
    with pytest.raises(jplp.InputError, match="differently"):
        normal_study(out=tmp_path, fitter=changed, replicates=11)


def test_a_study_that_named_its_engine_under_the_old_meaning_goes_on_as_it_began(run):
    done = run("recovery", "--replicates 4 --engine stanli --no-report")
    assert (done.exit_code, "goes on as it began" in " ".join(done.stderr.split())) == (0, True)
    assert "sampler" not in json.loads(Path("recovery/study.json").read_text())["fitter"]
    assert run("recovery", "--replicates 5 --sampler nuts").exit_code == 2


@pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
def test_a_program_that_an_earlier_release_exported_is_still_given_its_data():
    model = jplp.Model("kijima1", adjust="all", formula="smooth(wind)")
    fit = quiet_fit(model, stamped_fleet.fleet(drivers=4, shifts=8, seed=2), draws=20)
    brief = {"chains": 1, "draws": 10, "warmup": 10, "max_treedepth": 3, "cores": 0, "seed": 1}
    path = Path(__file__).with_name("exported_by_0.2.stan")
    study = jplp.recover(fit, stan=path, replicates=1, verdicts=False, progress=False, **brief)
    assert "slope[off_duty]" in set(study.estimates["parameter"])
