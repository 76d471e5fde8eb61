import numpy as np
import pytest
from scipy import stats

import jplp
from jplp.analysis.evidence import Evidence, likelihood_ratio, rate_ratio_table
from jplp.models.distributions import parse_prior
from made_fits import allowed_alarms, given

DATA = jplp.simulate("jplp", jplp.Design(drivers=2), seed=1)


def posterior(prior, estimate, se, rng, size=4000):
    """Draws under a prior and a normal likelihood."""
    grid = np.linspace(prior.lower, prior.upper, 20_001)[1:-1]
    log = prior.kernel(grid) - 0.5 * ((grid - estimate) / se) ** 2
    total = np.cumsum(np.exp(log - log.max()))
    return np.interp(rng.random(size) * total[-1], total, grid)


@pytest.mark.parametrize("written", ["uniform(0, 1)", "beta(2, 1)"])
@pytest.mark.parametrize("z", [0, 1, 1.5])
def test_the_ratio_is_that_of_the_likelihood(written, z):
    prior = parse_prior(written)
    draws = posterior(prior, 1 - 0.1 * z, 0.1, np.random.default_rng(1), 200_000)
    assert likelihood_ratio(draws, prior, 1) == pytest.approx(np.exp(-z * z / 2), rel=0.15)


@pytest.mark.parametrize(
    "written", ["uniform(0, 1)", "beta(40, 40)", "uniform(0, 0.8)", "uniform(0, 2)"]
)
def test_no_prior_turns_no_effect_into_evidence(written):
    prior, rng = parse_prior(written), np.random.default_rng(1)
    estimates = stats.norm.ppf((np.arange(400) + 0.5) / 400, 1, 0.15)
    draws = [posterior(prior, estimate, 0.15, rng) for estimate in estimates]
    below = [each for each in draws if np.quantile(each, 0.975) < 1]
    assert below
    alarms = sum(likelihood_ratio(each, prior, 1) < np.exp(-1.92) for each in below)
    assert alarms <= allowed_alarms(400, 0.025)


@pytest.mark.parametrize(
    ("written", "estimate", "se", "side"),
    [
        ("uniform(0, 1)", 0.8, 0.03, -1),
        ("uniform(0, 1)", 0.95, 0.1, 0),
        ("uniform(0, 1)", 1.3, 0.05, 0),
        ("beta(40, 40)", 0.5, 5, 0),
        ("uniform(0, 2)", 0.8, 0.08, -1),
        ("uniform(0, 2)", 1.3, 0.05, 1),
    ],
)
def test_a_side_is_taken_only_if_the_data_take_it(written, estimate, se, side):
    kappa = posterior(parse_prior(written), estimate, se, np.random.default_rng(1))
    fit = given(jplp.Model("jplp", priors={"kappa": written}), DATA, len(kappa), kappa=kappa)
    assert Evidence(fit).sure("kappa") == side


def test_a_slope_that_its_prior_dictates_is_no_evidence():
    model = jplp.Model("jplp", covariates=["x1"], priors={"gamma": "normal(1, 0.1)"})
    gamma = np.random.default_rng(1).normal(1, 0.1, (4000, 1))
    assert Evidence(given(model, DATA, 4000, gamma=gamma)).sure("gamma[x1]") == 0


def test_rate_ratios_are_exp_of_minus_beta_gamma():
    fit = given(jplp.Model("jplp", covariates=["x1", "x2"]), DATA, beta=2, gamma=[0.5, -1])
    table = rate_ratio_table(fit)
    np.testing.assert_allclose(table["rate_ratio"], np.exp([-1, 2]))
    np.testing.assert_allclose(table["per_sd"], table["rate_ratio"] ** table["sd"])
    assert table["above_1"].tolist() == [0, 1]
