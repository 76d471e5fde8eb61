import numpy as np
import pytest
from scipy import stats

import jplp
from jplp import renewal
from repairable_fits import RATE_EVENTS, RATE_TIME, constant_rate, kijima, quietly, records

LOADED = {"covariates": {"load": 1}}


def process_of(beta, q, log_theta):
    return jplp.Process("kijima1", beta=beta, q=q, theta=np.exp(log_theta), at="events")


def test_a_gamma_posterior_gives_negative_binomial_counts():
    n = np.arange(8)
    found = renewal.probability_exactly(constant_rate(), n, 300)
    expected = stats.nbinom(RATE_EVENTS, RATE_TIME / (RATE_TIME + 300)).pmf(n)
    assert np.all(np.abs(found.value - expected) < 4.5 * found.se)
    count = renewal.expected_count(constant_rate(), 300)
    ends = stats.gamma(RATE_EVENTS, scale=300 / RATE_TIME).cdf([count.lower, count.upper])
    np.testing.assert_allclose(ends, [0.025, 0.975], atol=0.018)


def test_each_draw_is_the_answer_for_its_parameters():
    fit, which = kijima(), {"unit": "u3", "draws": 10, **LOADED}
    parameters = np.column_stack(
        [fit.draws("beta"), fit.draws("q"), fit.log_theta("u3", {"load": 1})]
    )
    processes = [process_of(*row) for row in parameters[::100]]
    solved = renewal.expected_count(fit, [50, 200], **which)
    expected = [renewal.expected_count(each, [50, 200]).value for each in processes]
    np.testing.assert_allclose(solved.draws, expected, rtol=1e-4)
    drawn = renewal.expected_count(fit, [50, 200], method="simulation", seed=1, **which)
    assert (solved.method, drawn.method) == ("numerical", "simulation")
    np.testing.assert_allclose(drawn.draws, expected, rtol=0.08)

    events = records().query("unit == 'u3' and event == 1")["time"]
    expected = [1 / each.intensity(200, events) for each in processes]
    np.testing.assert_allclose(renewal.mtbf(fit, **which).draws, expected)


def test_a_new_unit_has_an_effect_of_its_own():
    fit = kijima()
    first = renewal.time_to_next(fit, 0, events=[], seed=1, **LOADED).draws
    log_theta = np.log(first / stats.weibull_min(fit.draws("beta")).mean())
    z = (log_theta - fit.draws("mu") - fit.draws("gamma[load]")) / fit.draws("sigma")
    assert stats.kstest(z, "norm").pvalue > 1e-4


def test_a_maximum_likelihood_fit_is_taken_at_its_estimate():
    at = kijima("mle").summary()["estimate"]
    known = process_of(at["beta"], at["q"], at["mu"] + at["gamma[load]"])
    found = renewal.expected_time(kijima("mle"), 5, **LOADED)
    assert found.value == pytest.approx(renewal.expected_time(known, 5).value)


def test_the_published_mtbf_from_the_records(outside_data):
    data = quietly(jplp.read, outside_data / "repairable" / "crow_growth_22.csv")
    fit = quietly(jplp.fit, jplp.Model("plp"), data, method="mle")
    assert renewal.mtbf(fit).value == pytest.approx(45.88, abs=0.005)


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_units_and_covariates_are_checked(method):
    with pytest.raises(jplp.InputError, match="load"):
        renewal.expected_count(kijima(method), 10)
    with pytest.raises(jplp.InputError, match="Unknown unit 'u33'"):
        renewal.mtbf(kijima(method), unit="u33", **LOADED)
