"""The quick fits of a report, and what verdicts do about their Monte Carlo error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import jplp
from jplp import Model
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.verdicts import covariates
from jplp.inference.samplers import importance
from jplp.inference.samplers.importance import ImportanceSample
from jplp.models.binding import bind
from made_fits import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
POISSON = {"name": "plp", "pooled": True, "fixed": {"beta": 1}}


def poisson_sample():
    """With a flat prior on its log, the expected count is gamma with the count as its shape."""
    data = jplp.simulate(Model(**POISSON), jplp.Design(covariates={}), mu=4.5, seed=1)
    bound = bind(Model(**POISSON, priors={"log_events": "normal(0, 1000)"}), data)
    return ImportanceSample.of(bound, (1,), 1, {}), data


def expected_events(sample, data):
    return np.exp(sample.draws.intercept) * data.counts["shifts"]


def test_the_weights_mend_a_proposal_that_is_off():
    sample, data = poisson_sample()
    off = replace(sample.proposal, location=np.array([0.7]), scale=np.array([[1.4]]))
    mended, exact = ImportanceSample.from_proposal(off, (2,)), stats.gamma(data.counts["events"])
    levels = [0.025, 0.5, 0.975]
    assert mended.is_sound
    found = np.quantile(expected_events(mended, data), levels)
    np.testing.assert_allclose(found, exact.ppf(levels), atol=0.25 * exact.std())
    larger = mended.larger()
    assert np.array_equal(larger.z[: len(mended.z)], mended.z)
    assert larger.ess > 3 * mended.ess


def test_a_proposal_that_misses_the_posterior_fails_the_check(monkeypatch):
    monkeypatch.setattr(importance, "_ADAPTATIONS", 0)
    off = replace(poisson_sample()[0].proposal, location=np.array([6.0]), scale=np.array([[0.2]]))
    assert not ImportanceSample.from_proposal(off, (2,)).is_sound


def with_chance(chance):
    """A model and data in which the posterior gives that chance to a covariate raising the rate.

    Its prior moves the posterior, which is worked out on a grid with the intercept integrated out.
    """
    design = jplp.Design(drivers=5, covariates={"x": lambda rng, n: 1.0 * (np.arange(n) % 2)})
    data = jplp.simulate(Model(**POISSON, covariates=["x"]), design, mu=1, gamma=[-0.7], seed=1)
    trips, grid = data.trips, np.linspace(-1, 2, 30_001)
    hours = (trips["end_time"] - trips["start_time"]).groupby(trips["x"]).sum()
    shifts = trips.drop_duplicates(["driver", "shift"])
    count = data.events.merge(shifts).groupby("x").size()
    log_likelihood = count[1] * grid - count.sum() * np.log(hours[0] + hours[1] * np.exp(grid))

    def above(mean):
        log = log_likelihood - (grid - mean) ** 2 / (2 * 0.2**2)
        mass = np.exp(log - log.max())
        return mass[grid > 0].sum() / mass.sum() - chance

    mean = optimize.brentq(above, -8, 1)
    priors = {"log_events": "normal(0, 1000)", "log_rate_ratio": f"normal({mean}, 0.2)"}
    return Model(**POISSON, covariates=["x"], priors=priors), data


@pytest.mark.parametrize(
    ("z", "verdict", "reason"),
    [(1.85, "not_shown", None), (1.96, "fragile", "edge"), (2.07, "raises", None)],
)
def test_a_verdict_near_its_threshold_is_the_same_under_any_seed(z, verdict, reason):
    model, data = with_chance(stats.norm.cdf(z))
    for seed in range(5):
        # On 400 draws alone, z would be off by 0.13 or so.
        fit = quiet_fit(model, data, draws=200, seed=seed, sampler="metropolis")
        models = Alternatives(fit, stream=seed)
        vars(models).update(selected=models.fitted, strictest=None)
        assert covariates(models)["x"][:3:2] == (verdict, reason)
