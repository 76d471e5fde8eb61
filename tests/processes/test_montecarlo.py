import math

import numpy as np
import pytest
from scipy import stats

from jplp import InputError, montecarlo

MEANS, SDS, CORRELATIONS = (90, 48, 18), (30, 10, 4), (-0.8, 0.2, -0.3)


def test_correlated_normals_give_the_published_probabilities():
    x = montecarlo.correlated_normal(1_000_000, MEANS, SDS, CORRELATIONS, seed=1)
    above = montecarlo.probability((x > [100, 50, 20]).all(axis=1))
    mixed = montecarlo.probability((x[:, 0] < 100) & (x[:, 1] > 50) & (x[:, 2] < 15))
    assert abs(above.value - 0.00615) < 4 * above.se
    assert abs(mixed.value - 0.1229) < 4 * mixed.se


def test_a_matrix_is_its_triangle_and_may_be_singular():
    matrix = [[1, -0.8, 0.2], [-0.8, 1, -0.3], [0.2, -0.3, 1]]
    draws = [montecarlo.correlated_normal(5, MEANS, SDS, c, seed=1) for c in (matrix, CORRELATIONS)]
    np.testing.assert_array_equal(*draws)
    x = montecarlo.correlated_normal(5, [0, 1], [1, 2], [-1], seed=1)
    np.testing.assert_allclose(x[:, 1], 1 - 2 * x[:, 0])


def test_hit_or_miss_needs_the_published_number_of_draws():
    assert montecarlo.runs_needed(24 * 1052 * np.sqrt(0.4256 * (1 - 0.4256)), 100) == 59_865


@pytest.mark.parametrize(
    ("bound", "sd"), [(None, np.sqrt(np.pi**2 / 2 - 4)), (1, np.sqrt(2 * (np.pi - 2)))]
)
def test_integrals_have_the_error_that_theory_gives(bound, sd):
    found = montecarlo.integrate(np.sin, 0, np.pi, runs=40_000, bound=bound, seed=1)
    assert abs(found.value - 2) < 4 * found.se
    assert found.se == pytest.approx(sd / 200, rel=0.03)


def test_intervals_cover_as_often_as_they_say():
    samples = np.random.default_rng(1).normal(3, 2, (400, 4000))
    found = montecarlo.mean(samples)
    np.testing.assert_allclose(found.se, stats.sem(samples))
    lower, upper = found.interval(0.8)
    assert np.mean((lower < 3) & (upper > 3)) == pytest.approx(0.8, abs=0.026)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: montecarlo.mean([1]), "at least two"),
        (lambda: montecarlo.mean([1, np.nan]), "finite"),
        (lambda: montecarlo.probability([0, 2]), "True or False"),
        (lambda: montecarlo.integrate(np.exp, 0, 1, bound=2), "between 0 and the bound"),
        (lambda: montecarlo.integrate(np.exp, 1, 0), "after start"),
        (lambda: montecarlo.runs_needed(1, 0), "margin must be positive"),
        (lambda: montecarlo.runs_needed(1, 1, confidence=95), "such as 0.95"),
        (lambda: montecarlo.correlated_normal(1, MEANS, SDS, (0.9, 0.9, -0.9)), "contradict"),
        (lambda: montecarlo.correlated_normal(1, MEANS, SDS, (0.1, 0.2)), "upper triangle"),
        (lambda: montecarlo.correlated_normal(1, MEANS, (1, 2), CORRELATIONS), "each variable"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_function_may_take_one_point_at_a_time():
    found = montecarlo.integrate(math.sin, 0, 3, runs=2000, seed=1)
    assert found.value == pytest.approx(1 - math.cos(3), abs=4 * found.se)
