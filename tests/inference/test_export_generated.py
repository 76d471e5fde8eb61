"""An export's generated quantities and its prior, against jplp's own."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jplp
import stamped_fleet
from jplp import Design, Model
from jplp.inference import diagnostics
from jplp.inference.engines import get_engine
from jplp.inference.engines.base import PlainRun, Source
from jplp.inference.result import sample_of
from made_fits import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")


def fleet():
    return stamped_fleet.fleet(drivers=4, shifts=8, seed=2)


def units(name, **truth):
    return jplp.simulate(
        Model(name, at="events"), Design(drivers=4, shifts=3), beta=1.6, seed=1, **truth
    )


def overhauled():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        [
            (unit, time, "PM" if n % 4 == 3 else "CM", 1)
            for unit in range(5)
            for n, time in enumerate(np.cumsum(rng.weibull(2, 11)))
        ],
        columns=["unit", "time", "action", "event"],
    )
    return jplp.read(table, planned="PM")


def sampled(folder, engine, draws=150, **changes):
    data = json.loads((folder / "data.json").read_text("utf-8")) | changes
    text = (folder / "model.stan").read_text("ascii")
    return get_engine(engine).draw(Source(text), data, PlainRun(1, 150, draws, 0.8, 1))


def as_fit(fit, drawn):
    """A fit that has Stan's draws."""
    sample = sample_of(fit)
    draws = {
        stem: drawn[stem]
        if stem in drawn
        else np.broadcast_to(own[:1, :1], (1, 150, *own.shape[2:]))
        for stem, own in sample.draws.items()
    }
    return jplp.Fit(replace(sample, draws=draws, statistics={}), (), {})


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (Model(adjust="all", formula="smooth(wind)"), fleet),
        (Model("kijima1", adjust="rest_length", covariates=["wind"]), fleet),
        (Model(varying="beta", covariates=["wind"]), fleet),
        (Model("kijima2", recovery="action"), overhauled),
        (Model(at="events", adjust="shifts"), lambda: units("jplp", kappa=0.9)),
        (Model("kijima1", at="events", varying="beta"), lambda: units("kijima1", q=0.4)),
    ],
)
def test_rate_ratios_and_replicates_are_those_of_a_fit_with_the_same_draws(
    engine, model, data, tmp_path
):
    fit = quiet_fit(model, data(), draws=20, sampler="metropolis")
    drawn = sampled(jplp.export(fit, tmp_path), engine)
    same, names = as_fit(fit, drawn), pd.read_csv(tmp_path / "names.csv", index_col="parameter")
    for row in jplp.effects(same).itertuples():
        value = row.value if isinstance(row.value, str) else f"{row.value:g}"
        stem, place = names["stan"][f"{row.term}[{value}]"][:-1].split("[")
        logs = np.log(drawn[stem][0, :, int(place) - 1])
        found = np.exp(np.quantile(logs, [0.025, 0.5, 0.975]))
        assert found == pytest.approx([row.lower, row.rate_ratio, row.upper], rel=1e-6), row

    (ours,) = same.to_arviz("all")["posterior_predictive"].data_vars.values()
    gap = np.sqrt(drawn["events_rep"][0]) - np.sqrt(ours.values.reshape(150, -1))
    by_shift = gap.mean(axis=0) / np.maximum(gap.std(axis=0), 0.1) * 150**0.5
    assert np.abs(by_shift).max() < 4.7
    assert abs(by_shift.mean()) * len(by_shift) ** 0.5 < 4


@pytest.mark.parametrize("priors", ["default", "published"])
def test_the_switch_samples_the_prior_alone(engine, priors, tmp_path):
    model = Model(covariates=["x1"], priors=priors)
    fit = quiet_fit(model, jplp.simulate("jplp", Design(drivers=10, shifts=3), seed=1), draws=1000)
    drawn, prior = (
        sampled(jplp.export(fit, tmp_path), engine, draws=2000, prior_only=1),
        fit.to_arviz("all"),
    )
    for name in ("beta", "kappa", "mu", "sigma"):
        ranks = stats.ecdf(prior["prior"][name].values.ravel()).cdf.evaluate(drawn[name])
        error = (1 / diagnostics.ess_bulk(ranks) + 1 / 2000) ** 0.5
        assert ranks.mean() == pytest.approx(0.5, abs=4.5 * 0.29 * error), name
        assert ranks.std() == pytest.approx(0.289, abs=0.03), name
    both = drawn["events_rep"], prior["prior_predictive"]["events"].values
    for most in (0, 10, 10_000):
        assert np.mean(both[0] <= most) == pytest.approx(np.mean(both[1] <= most), abs=0.06)


def test_a_curve_has_its_name_its_grid_and_its_place_in_the_header(tmp_path):
    fit = quiet_fit(Model(adjust="all", formula="smooth(wind)"), fleet(), draws=20)
    text = (jplp.export(fit, tmp_path) / "model.stan").read_text("ascii")
    header, data = (
        text.partition("functions {")[0],
        json.loads((tmp_path / "data.json").read_text()),
    )
    for name in ("driving_time", "wind", "time_of_day", "off_duty", "week_driving"):
        assert f"{name}_basis" in header
        assert len(data[f"{name}_grid"]) == len(data[f"{name}_basis"])
    assert not [name for name in data if re.search(r"_\d+(_|$)", name)]
    # The hour that a row is looked up at is the hour of its first harmonic.
    hours, first = np.array(data["time_of_day_grid"]), np.array(data["time_of_day_basis"])[:, 0]
    assert np.corrcoef(np.cos(hours * np.pi / 12), first)[0, 1] > 1 - 1e-9
