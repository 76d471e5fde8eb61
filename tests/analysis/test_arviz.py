import warnings

import numpy as np
import pytest
from scipy import stats

import jplp
import stamped_fleet
from jplp.analysis import arviz_bridge
from jplp.analysis.checks.residuals import _chance_beyond
from jplp.analysis.checks.sensitivity import power_scaling
from made_fits import quiet_fit, study


@pytest.fixture(scope="module")
def tree():
    return study(drivers=10).to_arviz(groups="all")


def test_a_shifts_likelihood_and_counts_are_those_of_its_process(tree):
    fit = study(drivers=10)
    trips, events = (
        t.query("driver == '2' and shift == '1'") for t in (fit.data.trips, fit.data.events)
    )
    ends, x = trips["end_time"].to_numpy(), trips.iloc[0][["x1", "x2", "x3"]].to_dict()
    draws = zip(fit.draws("beta"), fit.draws("kappa"), np.exp(fit.log_theta("2", x)), strict=True)
    laws = [jplp.Process("jplp", beta=b, kappa=k, theta=t) for b, k, t in list(draws)[::10]]
    by_hand = [p.log_likelihood(events["event_time"], end=ends[-1], rests=ends[:-1]) for p in laws]
    own = {
        name: tree[name]["events"].sel(shift="2/1").values
        for name in tree
        if "events" in tree[name]
    }
    np.testing.assert_allclose(own["log_likelihood"].ravel()[::10], by_hand)
    assert own["observed_data"] == len(events)
    mean = np.mean([p.mean(ends[-1], ends[:-1]) for p in laws])
    assert own["posterior_predictive"].mean() == pytest.approx(mean, abs=0.2 * mean**0.5)


def test_the_prior_and_its_density(tree):
    assert stats.kstest(tree["prior"]["beta"].values.ravel(), stats.lognorm(0.75).cdf).pvalue > 1e-4
    assert tree["prior"]["u"].dims == tree["posterior"]["u"].dims
    gap = tree["log_prior"]["beta"] - stats.lognorm(0.75).logpdf(tree["posterior"]["beta"])
    assert np.ptp(gap.values) < 1e-9


def test_large_fits_are_thinned_aloud_or_refused(monkeypatch):
    fit = study(drivers=10)
    monkeypatch.setattr(arviz_bridge, "MOST_CELLS", 100 * fit.data.counts["shifts"])
    with pytest.warns(jplp.JplpWarning, match="50 of each chain's 500"):
        tree = fit.to_arviz(groups="all")
    assert {group.sizes.get("draw", 50) for group in tree.values()} == {50}
    monkeypatch.setattr(arviz_bridge, "MOST_CELLS", 1000)
    with pytest.raises(jplp.InputError, match="not even 100"):
        fit.to_arviz(groups="all")


def test_power_scaling_is_arvizs():
    from arviz_stats.base import array_stats

    x, powers = np.random.default_rng(1).gamma(2, size=(3, 500)), (1 / 1.01, 1.01)
    log_density = -(x[0] ** 2) + x[1]
    weights = [np.exp((power - 1) * log_density)[None] for power in powers]
    theirs = [array_stats.power_scale_sense(each[None], *weights, *powers) for each in x]
    np.testing.assert_allclose(power_scaling(list(x), log_density), theirs, rtol=1e-4)


def test_the_quick_kolmogorov_tail_is_the_exact_one():
    for distance in (0.02, 0.04, 0.06):
        assert _chance_beyond(distance, 1000) == pytest.approx(
            stats.kstwo.sf(distance, 1000), rel=0.01
        )


def test_prior_predictive_counts_have_the_priors_mean():
    priors = {"beta": "uniform(1, 1.5)", "mu": "normal(1, 0.1)", "sigma": "uniform(0, 0.001)"}
    data = jplp.simulate("plp", jplp.Design(drivers=3, shifts=3), seed=1)
    counts = quiet_fit(jplp.Model("plp", priors=priors), data).to_arviz("all")["prior_predictive"]
    beta, ends = (
        np.linspace(1, 1.5, 501)[:, None],
        data.trips.groupby(["driver", "shift"])["end_time"],
    )
    mean = np.mean(
        np.exp(beta * (np.log(ends.max().to_numpy()) - 1) + (0.1 * beta) ** 2 / 2), axis=0
    )
    np.testing.assert_allclose(counts["events"].mean(["chain", "draw"]), mean, rtol=0.07)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:--timezone")
def test_arviz_does_not_set_incidents_against_events_unwarned():
    import arviz_stats

    data = stamped_fleet.fleet(drivers=4, shifts=8, seed=2)
    with warnings.catch_warnings(action="error", category=jplp.JplpWarning):
        single = quiet_fit("jplp", data).to_arviz("all")
    with pytest.warns(jplp.JplpWarning, match="named incidents_10min"):
        merged = quiet_fit(jplp.Model(adjust="bursts"), data).to_arviz("all")
    for name in ("events", "incidents_10min"):
        with pytest.raises(TypeError, match="Encountered error"):
            arviz_stats.compare({"single": single, "merged": merged}, var_name=name)
