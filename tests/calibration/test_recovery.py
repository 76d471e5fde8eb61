import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.calibration.grid import grid
from jplp.inference.fitting import sampled

QUICK = {"cores": 0, "progress": False, "seed": 1, "chains": 1, "draws": 80, "engine": "stanli"}
QUICK["verdicts"] = False
COVARIATES = ["x1", "x2", "x3"]


@pytest.fixture(scope="module")
def misfit():
    model = jplp.Model("jplp", covariates=COVARIATES, priors="published")
    with pytest.warns(jplp.JplpWarning, match="effective sample size"):
        return jplp.recover(model, fit_model="plp", drivers=25, replicates=16, **QUICK)


def test_a_plp_on_jplp_data_agrees_with_the_published_study(misfit, outside_data):
    published = pd.read_csv(outside_data / "published-simulation" / "recovery.csv")
    assert list(misfit.summary())[:8] == list(published)
    both = misfit.summary().merge(published, on=list(published)[:4], suffixes=("", "_there"))
    assert len(both) == 6
    error = both["sd_of_estimates_there"] * np.sqrt(1 / 16 + 1 / 1000)
    assert np.all(np.abs(both["mean_estimate"] - both["mean_estimate_there"]) < 4 * error)
    assert np.allclose(both["mean_posterior_sd"], both["mean_posterior_sd_there"], rtol=0.25)


@pytest.mark.parametrize(("name", "truth"), [("beta", 1.2), ("mu", 0.2), ("gamma[x2]", 0.3)])
def test_the_table_summarises_the_replicates(misfit, name, truth):
    row = misfit.summary().set_index("parameter").loc[name]
    fits = misfit.estimates.query("parameter == @name")
    means = fits["mean"].to_numpy()
    assert (row["truth"], row["replicates"], row["failed"]) == (truth, 16, 0)
    assert row["bias"] == pytest.approx(means.mean() - truth)
    assert row["bias_mcse"] == pytest.approx(means.std(ddof=1) / 4)
    assert row["rmse"] ** 2 == pytest.approx(row["bias"] ** 2 + means.var())
    for width, ends in ((50, ["lower_50", "upper_50"]), (95, ["lower", "upper"])):
        pairs = fits[ends].to_numpy()
        assert row[f"coverage_{width}"] == np.mean([low <= truth <= high for low, high in pairs])
    half_widths = (fits["upper_50"] - fits["lower_50"], fits["upper"] - fits["lower"]) / (
        2 * fits["sd"].to_numpy()
    )
    assert half_widths.mean(axis=1) == pytest.approx([0.674, 1.96], rel=0.15)


def test_detection_grows_with_the_size_of_a_study():
    designs = {"short": jplp.Design(shifts=1, fixed_shifts=True), "long": jplp.Design(shifts=150)}
    model = jplp.Model("plp", pooled=True)
    study = jplp.recover(model, designs, drivers=[2], beta=1.2, mu=1.5, replicates=8, **QUICK)
    beta = study.summary().query("parameter == 'beta'").set_index("design")
    assert beta.loc["short, 2 drivers", "detects_beta_above_1"] < 0.5
    assert beta.loc["long, 2 drivers", "detects_beta_above_1"] > 0.8
    expected = 300 * (10 / np.exp(1.5)) ** 1.2
    assert beta.loc["long, 2 drivers", "mean_events"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("simulated", "fitted", "name", "truth"),
    [
        (jplp.Model("plp"), "jplp", "kappa", 1.0),
        (jplp.Model("plp"), "kijima1", "q", 1.0),
        (jplp.Model("kijima1"), "kijima2", "q", None),
        (jplp.Model("jplp"), jplp.Model("jplp", at="events"), "kappa", None),
        (jplp.Model("jplp", pooled=True), jplp.Model("jplp"), "sigma", 0.0),
        (jplp.Model("jplp"), jplp.Model("jplp", covariates=["x1"]), "gamma[x1]", 0.0),
    ],
)
def test_the_truth_of_what_was_not_simulated(simulated, fitted, name, truth):
    (cell,) = grid(simulated, fitted, None, None, {"gamma": None}).values()
    assert cell.describe(cell.simulate(np.random.default_rng(0)))["truth"][name] == truth


def test_the_users_own_schedule_and_categories_are_used():
    roads = {"road": lambda rng, size: rng.choice(["city", "open"], size)}
    data = jplp.simulate(jplp.Model(), jplp.Design(drivers=4, covariates=roads), mu=2.5, seed=1)
    model = jplp.Model("plp", covariates=["road"], pooled=True)
    with pytest.warns(jplp.JplpWarning) as caught:
        study = jplp.recover(model, data, drivers=[2, 8], mu=-1, gamma=[0.4], replicates=2, **QUICK)
    assert "times the rate of events in your data" in str(caught[0].message)
    slope = study.summary().query("parameter.str.contains('road')")
    assert list(slope["drivers"]) == [2, 8]
    assert np.all(slope["bias"].abs() < 4 * slope["mean_posterior_sd"])
    shifts = data.trips.groupby(["driver", "shift"]).last()
    expected = 2 * np.sum(
        (shifts["end_time"] / np.exp(-1 + 0.4 * (shifts["road"] == "open"))) ** 1.2
    )
    assert slope["mean_events"].iloc[1] == pytest.approx(expected, abs=4 * np.sqrt(expected / 2))


def test_a_design_on_which_every_fit_fails_keeps_its_rows(monkeypatch):
    def sometimes(bound, *rest, **options):
        if len(bound.data.drivers) == 3:
            raise jplp.EngineError("no luck")
        return sampled(bound, *rest, **options)

    monkeypatch.setattr("jplp.analysis.fitting.sampled", sometimes)
    study = jplp.recover(jplp.Model("plp", pooled=True), drivers=[2, 3], replicates=2, **QUICK)
    counts = study.summary()[["drivers", "replicates", "failed"]].to_numpy().tolist()
    assert counts == [[2, 2, 0], [2, 2, 0], [3, 0, 2], [3, 0, 2]]
    assert "2 failed" in repr(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drivers": [10, 10]}, "listed twice"),
        ({"drivers": [10, 2.5]}, "whole number"),
        ({"drivers": []}, "empty"),
        ({"design": [jplp.Design()]}, "must be a jplp.Design"),
        ({"fit_model": "weibull"}, "Unknown model"),
        ({"fit_model": jplp.Model(covariates=["rain"])}, "rain"),
        ({"beta": -1}, "beta"),
        ({"draws": 2}, "at least 10"),
        ({"scheduler": "tcp://127.0.0.1:8786", "cores": 2}, "leave it out"),
    ],
)
@pytest.mark.picks_a_seed
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(jplp.InputError, match=message):
        jplp.recover(out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()
