import numpy as np
import pytest
from scipy import stats

import reference
from jplp.models.random.driver_intercept import poisson_draw, poisson_log_marginal
from jplp.models.random.quadrature import _MAX_SD, rule_for


@pytest.mark.parametrize("spread", [0.01, 0.3, *_MAX_SD.values()])
def test_quadrature_error_is_under_1e_4_for_any_driver(spread):
    rule = rule_for(spread)
    assert rule.max_sd >= spread
    # With no events, the error is largest where exp(log_mean + d) cuts into the normal's bulk.
    cases = [(0, log_mean) for log_mean in np.linspace(-3.5 * spread - 3, 6, 25)]
    cases += [(n, np.log(n) + z * spread) for n in (1, 2, 10, 5000) for z in (-3, 0, 3)]
    count, log_mean = np.transpose(cases)
    exact = [reference.log_marginal(*case, spread) for case in cases]
    assert poisson_log_marginal(count, log_mean, np.array(spread), rule) == pytest.approx(
        exact, abs=6e-5
    )


@pytest.mark.parametrize(
    ("count", "log_mean", "spread"),
    [(0, -1, 0.5), (0, -8, 10), (1, 0, 5), (3, 4, 1), (2000, 6, 0.7), (4, 1, 1e-4)],
)
def test_draws_follow_the_exact_conditional(count, log_mean, spread):
    draws = poisson_draw(
        np.array(count), np.full(50_000, log_mean), np.array(spread), np.random.default_rng(1)
    )
    grid = np.linspace(draws.min() - 3 * draws.std(), draws.max() + 3 * draws.std(), 100_000)
    log_density = count * grid - np.exp(log_mean + grid) - grid**2 / (2 * spread**2)
    cdf = np.cumsum(np.exp(log_density - log_density.max()))
    assert stats.kstest(draws, lambda d: np.interp(d, grid, cdf / cdf[-1])).pvalue > 1e-4
