import itertools

import numpy as np
import pytest
from scipy import stats

from jplp.calibration import uniformity
from jplp.calibration.ranks import rank
from jplp.calibration.uniformity import CELLS, GRID


def statistic(counts, n):
    return 2 * np.minimum(stats.binom.cdf(counts, n, GRID), stats.binom.sf(counts - 1, n, GRID))


@pytest.mark.parametrize("ranks", [(0, 0), (0, 99), (3, 40), (20, 21), (49, 50), (25, 75)])
def test_the_p_value_is_that_of_listing_every_outcome(ranks):
    every = np.array([ranks, *itertools.product(range(CELLS), repeat=2)])
    counts = (every[:, :, None] <= np.arange(CELLS - 1)).sum(axis=1)
    smallest = statistic(np.arange(3)[:, None], 2)[counts, np.arange(CELLS - 1)].min(axis=1)
    expected = np.mean(smallest[1:] <= smallest[0] * (1 + 1e-9))
    assert uniformity.p_value(np.array(ranks)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("n", "alpha"), [(200, 0.05), (1000, 0.05), (1000, 0.01)])
def test_uniform_ranks_leave_the_band_at_its_nominal_rate(n, alpha):
    trials = 40_000
    counts = np.random.default_rng(n).multinomial(n, np.full(CELLS, 1 / CELLS), trials)
    below = counts.cumsum(axis=1)[:, :-1]
    lower, upper = uniformity.band(n, alpha)
    rate = np.mean(((below < lower) | (below > upper)).any(axis=1))
    assert rate == pytest.approx(alpha, abs=4 * np.sqrt(alpha / trials) + 0.02 * alpha)


def test_the_band_and_the_p_value_agree():
    rng, (lower, upper) = np.random.default_rng(1), uniformity.band(80, 0.3)
    samples = rng.integers(CELLS, size=(60, 80))
    inside = [np.all((lower <= c) & (c <= upper)) for c in map(uniformity.counts_below, samples)]
    assert [uniformity.p_value(ranks) > 0.3 for ranks in samples] == inside
    assert 0 < sum(inside) < 60


def test_p_values_keep_falling_beyond_the_reach_of_subtraction():
    p = [uniformity.p_value(np.zeros(n, dtype=int)) for n in range(1, 12)]
    assert np.all(np.diff(p) < 0)
    assert 0 < p[-1] < 1e-18


@pytest.mark.parametrize("draws", [1, 7, 333])
def test_ranks_are_uniform_with_ties_and_any_number_of_draws(draws):
    rng = np.random.default_rng(draws)
    values = rng.poisson(1, (1500, 1, 1 + draws)).astype(float)
    ranks = [rank(row[0, 0], row[:, 1:], rng) for row in values[: 1500 if draws < 10 else 500]]
    assert uniformity.p_value(np.array(ranks)) > 1e-4


def test_thinning_makes_a_slow_but_correct_chain_uniform():
    rng = np.random.default_rng(2)
    # Each value is repeated 25 times, so that without thinning only 21 ranks can occur.
    chains = np.repeat(rng.normal(size=(600, 1, 20)), 25, axis=2)
    truths = rng.normal(size=600)
    unthinned = (chains[:, 0] < truths[:, None]).sum(axis=1) * CELLS // 501
    assert uniformity.p_value(unthinned) < 1e-4
    ranks = [rank(truth, chain, rng) for truth, chain in zip(truths, chains, strict=True)]
    assert uniformity.p_value(np.array(ranks)) > 1e-4


def test_a_chain_that_never_moves_is_not_thinned_into_looking_right():
    rng = np.random.default_rng(3)
    stuck = rng.normal(size=(150, 1, 1)) + 1e-6 * rng.normal(size=(150, 1, 200)).cumsum(axis=2)
    ranks = np.array([rank(rng.normal(), chain, rng) for chain in stuck])
    assert uniformity.p_value(ranks) < 1e-6
    assert uniformity.shape(ranks) == "ends"
