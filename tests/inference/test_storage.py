import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jplp
from jplp import InputError, Model
from jplp.analysis.parameters import fitted
from jplp.data.plausibility.doubt import from_text
from jplp.errors import Kind, of_kind
from jplp.inference.likelihood.pointwise import ByShift
from jplp.inference.result import bound_model, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")

PAGE = '<meta name="generator" content="jplp 0.1.0">'


@pytest.fixture(scope="module")
def data():
    simulated = jplp.simulate(seed=1)
    trips, events = simulated.trips, simulated.events
    trips["road"] = np.where(trips["x3"] > 1, "=1+1", "città")
    for table in (trips, events):
        table["driver"] = table["driver"].replace({"1": "007", "2": "NA", "3": "Zoë <b>"})
    return jplp.read(trips, events)


@pytest.fixture(scope="module")
def fit(data):
    return jplp.fit(Model(formula="x1 + road"), data, draws=50, seed=1, engine="stanli")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "a fit")
    back = jplp.load(tmp_path / "a fit")
    assert back.to_arviz().identical(fit.to_arviz())
    with xr.open_datatree(tmp_path / "a fit/posterior.nc", engine="h5netcdf") as stored:
        assert stored.identical(sample_of(fit).tree())
        assert stored["sample_stats"]["diverging"].dtype == bool
    assert (back.model, back.seed, back.warnings) == (fit.model, fit.seed, fit.warnings)
    assert back.data.fingerprint == fit.data.fingerprint
    at = {"x1": 1, "road": "città"}
    assert np.array_equal(back.log_theta("NA", at), fit.log_theta("NA", at))
    written = pd.read_csv(tmp_path / "a fit/summary.csv", index_col=0, dtype=str).map(float)
    pd.testing.assert_frame_equal(written, back.summary(), check_exact=True)
    about = json.loads((tmp_path / "a fit/fit.json").read_text(encoding="utf-8"))
    assert (about["format"], about["data"]["drivers"], about["engine"]) == (3, 10, "stanli")


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_pooled_fits_with_a_held_parameter_come_back(data, tmp_path, method):
    fit = jplp.fit(Model("kijima1", pooled=True, fixed={"beta": 0.9}), data, method=method, seed=1)
    fit.save(tmp_path)
    back = jplp.load(tmp_path)
    assert type(back) is type(fit)
    assert list(back.summary().index) == ["q", "mu", "theta"]
    pd.testing.assert_frame_equal(back.summary(), fit.summary(), check_exact=True)


@pytest.mark.parametrize("earlier", [False, True])
def test_an_interrupted_save_changes_nothing(fit, tmp_path, monkeypatch, earlier):
    if earlier:
        fit.save(tmp_path / "fit")
    before = contents(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jplp.inference.storage.save_data", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit")
    assert contents(tmp_path) == before


def test_saving_replaces_only_a_fit(fit, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    fit.save(tmp_path)
    (tmp_path / "report.html").write_text(PAGE)
    fit.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()
    (tmp_path / "other").mkdir()
    (tmp_path / "other/summary.csv").write_text("mine")
    with pytest.raises(InputError, match="not part of a fit"):
        fit.save(tmp_path / "other")
    with pytest.raises(InputError, match="is a file"):
        fit.save(tmp_path / "notes.txt")


def test_what_is_not_a_readable_fit_is_named(fit, tmp_path):
    with pytest.raises(InputError, match=r"no fit\.json"):
        jplp.load(tmp_path)
    fit.save(tmp_path)
    (tmp_path / "posterior.nc").write_bytes(b"cut short")
    with pytest.raises(InputError, match="damaged"):
        jplp.load(tmp_path)
    (tmp_path / "fit.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="Upgrade jplp"):
        jplp.load(tmp_path)


RELEASED = Path(__file__).with_name("format_1")


def test_a_released_fit_is_replaced_quietly_but_for_what_was_edited(fit, tmp_path):
    for name in ("plain", "edited"):
        folder = shutil.copytree(RELEASED / "nuts", tmp_path / name, copy_function=shutil.copy)
        (folder / "tables").mkdir()
        (folder / "tables/drivers.tex").write_text("a table")
        (folder / "report.html").write_text(PAGE)
    with warnings.catch_warnings(action="error"):
        fit.save(tmp_path / "plain")
    assert not list((tmp_path / "plain").glob("[rt]*"))
    os.utime(folder / "tables/drivers.tex", ((folder / "report.html").stat().st_mtime + 999,) * 2)
    with pytest.warns(jplp.JplpWarning, match="drivers.kept-1.tex"):
        fit.save(folder)


@pytest.mark.parametrize("moved", [1, 2, 4])
def test_a_refit_that_was_killed_in_the_first_release_is_finished(tmp_path, moved):
    folder = shutil.copytree(RELEASED / "mle", tmp_path / "fit")
    shutil.copytree(RELEASED / "nuts", folder / ".new.part-1")
    (folder / ".old.part-2").mkdir()
    for name in ("fit.json", "summary.csv", "excluded.csv", "fitted-data")[:moved]:
        (folder / name).rename(folder / ".old.part-2" / name)
    assert jplp.load(folder).summary().equals(jplp.load(RELEASED / "nuts").summary())
    assert sorted(os.listdir(folder)) == sorted(os.listdir(RELEASED / "nuts"))


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_fits_stored_in_format_1_still_open(method):
    """These folders were written by the first release. Never make them again."""
    fit = jplp.load(RELEASED / method)
    written = pd.read_csv(RELEASED / method / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary(), written, rtol=1e-9)
    assert fit.data.drivers == ("007", "NA", "Zoë")
    assert (fit.data.counts["trips"], fit.data.counts["events"]) == (41, 70)
    assert fit.data.counts["exposure"] == pytest.approx(115.53500759034256)
    if method == "mle":
        assert (fit.model.name, fit.model.fixed) == ("kijima1", {"beta": 2})
        assert fit.log_likelihood == pytest.approx(-113.7653177704747)
        return
    assert fit.model.priors["kappa"] == "uniform(0, 2)"
    assert fit.draws("u[Zoë]")[:2] == pytest.approx([2.76741174, 2.13131058])
    at = {"x1": 1, "road": "urban"}
    assert fit.log_theta("NA", at).mean() == pytest.approx(0.6129349857316176)


FORMAT_2 = RELEASED.with_name("format_2")


def assert_as_written(table, name, rel=1e-5):
    written = pd.read_csv(FORMAT_2 / name, dtype={"driver": str})
    assert list(table.iloc[:, 0]) == list(written.iloc[:, 0])
    # This curve crosses a gap in the data, where format 2 left its basis to rounding.
    kept = written.iloc[:, 0] != "scale(x2)"
    numbers = written[kept].drop(columns="value", errors="ignore").select_dtypes("number")
    found = table.loc[kept, numbers.columns]
    assert found.to_numpy(float) == pytest.approx(numbers.to_numpy(), rel=rel)


@pytest.mark.parametrize("name", ["adjusted", "random-effects", "actions", "loglinear"])
def test_fits_stored_in_format_2_keep_their_meaning(name, tmp_path):
    """These folders and tables were written by the second release. Never make them again."""
    fit = jplp.load(FORMAT_2 / name)
    summary = pd.read_csv(FORMAT_2 / name / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary(), summary, rtol=1e-9)
    fit.save(tmp_path)
    for each in (fit, jplp.load(tmp_path)):
        assert_as_written(jplp.effects(each), f"{name}-effects.csv")


def test_drivers_effects_stored_in_format_2_keep_their_meaning():
    ranked = jplp.rank_drivers(jplp.load(FORMAT_2 / "random-effects"))
    assert_as_written(ranked, "random-effects-drivers.csv", rel=1e-3)


def test_a_maintenance_result_keeps_the_fields_of_format_1(tmp_path):
    released = Path(__file__).parents[1] / "analysis" / "format_1"
    fit = jplp.load(FORMAT_2 / "actions")
    jplp.maintain(fit, failure_cost=10, planned_cost=1, horizon=500, action="PM").save(tmp_path)
    then, now = (json.loads((f / "maintenance.json").read_bytes()) for f in (released, tmp_path))
    assert then.keys() <= now.keys()
    assert (now["format"], now["verdict"]) == (then["format"], then["verdict"])
    assert now["cost"] == pytest.approx(then["cost"], rel=0.05)
    assert list(pd.read_csv(tmp_path / "costs.csv")) == list(pd.read_csv(released / "costs.csv"))


def test_a_stored_curve_keeps_its_basis_if_a_later_release_would_learn_another(
    tmp_path, monkeypatch
):
    for name in ("adjusted", "random-effects", "loglinear"):
        (fit := jplp.load(FORMAT_2 / name)).save(tmp_path / name)
        with monkeypatch.context() as later:
            later.setattr("jplp.models.terms.curves.THIN", 0.1)
            later.setattr("jplp.models.terms.curves._FINE", 10)
            back, relearnt = jplp.load(tmp_path / name), jplp.load(FORMAT_2 / name)
        ours, kept, lost = (
            ByShift(bound_model(each)).total(fitted(each)) for each in (fit, back, relearnt)
        )
        assert kept == pytest.approx(ours, rel=1e-12)
        assert lost != pytest.approx(ours, rel=1e-6)


def test_warnings_of_format_2_get_their_kinds():
    warnings = jplp.load(FORMAT_2 / "random-effects").warnings
    assert [each for each in warnings if "R-hat" in each] == of_kind(warnings, Kind.R_HAT) != []
    old = "Doubt: Odd clocks. Do not trust the rate or rank of 'a', 'c'."
    assert from_text(old, ["a", "b", "c"]).drivers == ("a", "c")
    assert from_text("Doubt: Odd. Do not trust the rate or rank of any driver.", []).drivers is None
    assert from_text("A row was left out.", []).kind is Kind.NOTE
