import itertools
import math

import numpy as np
import pytest
from scipy import stats

from jplp import InputError, montecarlo
from jplp.nhpp import NHPP
from jplp.processes.nhpp import table_of

BY_INTENSITY = NHPP(intensity=lambda t: 14 * t**0.4)
BY_MEAN = NHPP(mean=lambda t: 10 * t**1.4)
WAVE = NHPP(intensity=lambda t: 2 + 2 * np.sin(3 * t))
METHODS = {"order-statistics": None, "inversion": None, "sequential": None, "thinning": 4}


@pytest.mark.parametrize("process", [BY_INTENSITY, BY_MEAN])
def test_the_published_counts_and_probabilities(process):
    np.testing.assert_allclose(process.expected_count([0, 4], [1, 5]), [10, 25.53865], rtol=2e-7)
    assert process.probability_at_least(11, 0, 1) == pytest.approx(0.4169602, abs=1e-7)
    assert process.probability_at_least(21, 4, 5) == pytest.approx(0.84098, abs=1e-5)
    exactly = process.probability_exactly(np.arange(30), 0, 1)
    np.testing.assert_allclose(exactly, stats.poisson(10).pmf(np.arange(30)), rtol=1e-7)


def test_the_published_total_repair_time():
    repairs = stats.gamma(2, scale=0.01)
    assert BY_MEAN.expected_count(0, 5) * repairs.mean() == pytest.approx(1.90365, abs=1e-5)
    total = montecarlo.mean(BY_INTENSITY.simulate(0, 5, runs=10_000, marks=repairs, seed=1).totals)
    assert abs(total.value - 1.90365) < 4 * total.se


@pytest.mark.parametrize(
    ("intensity", "start", "end", "expected"),
    [
        (lambda t: 3, -2, 5, 21),
        (lambda t: 0.2 * t**-0.8, 0, 32, 2),
        (lambda t: 5 if t < math.e else 1, 0, 10, 10 + 4 * math.e),
        (lambda t: 1 + math.cos(t), 0, 20, 20 + math.sin(20)),
        (lambda t: np.sum(np.exp(-t)), 0, 1, 1 - 1 / math.e),
        (lambda t: np.where(t % 24 < 8, 3.0, 0), 0, 24 * 365, 24 * 365),
        (lambda t: np.exp(-(((t - 700) / 0.1) ** 2)), 0, 1000, 0.1 * math.sqrt(math.pi)),
        (lambda t: (t - 1.7e9) / 100, 1.7e9, 1.7e9 + 1000, 5000),
    ],
)
def test_awkward_intensities_are_integrated(intensity, start, end, expected):
    assert NHPP(intensity=intensity).expected_count(start, end) == pytest.approx(expected, rel=1e-7)


def test_inversion_is_accurate_where_the_intensity_is_infinite():
    table = table_of(NHPP(intensity=lambda t: 0.3 * t**-0.7), 0, 1, straight=True)
    amounts = np.linspace(0, 1, 5001)[1:]
    np.testing.assert_allclose(table.time_at(amounts) ** 0.3, amounts, atol=3e-8, rtol=0)


@pytest.fixture(scope="module")
def drawn():
    return {
        method: WAVE.simulate(-1, 2.5, runs=8000, method=method, bound=bound, seed=seed)
        for seed, (method, bound) in enumerate(METHODS.items())
    }


@pytest.mark.parametrize("method", METHODS)
def test_each_sampler_gives_a_poisson_process(drawn, method):
    def mean(t):
        return 2 * (t + 1) - 2 / 3 * (np.cos(3 * t) - np.cos(-3))

    events = drawn[method]
    assert np.all(
        (np.diff(events.run) > 0) | ((np.diff(events.run) == 0) & (np.diff(events.time) > 0))
    )
    law = stats.poisson(mean(2.5))
    expected = events.runs * np.append(law.pmf(np.arange(14)), law.sf(13))
    assert stats.chisquare(np.bincount(np.minimum(events.counts, 14)), expected).pvalue > 1e-4
    # Laid end to end on the mean function's scale, the runs are one unit-rate process.
    assert stats.kstest(np.diff(mean(events.time) + events.run * mean(2.5)), "expon").pvalue > 1e-4


def test_the_samplers_agree_with_each_other(drawn):
    for one, other in itertools.combinations(drawn.values(), 2):
        assert stats.ks_2samp(one.time, other.time).pvalue > 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_nothing_happens_where_the_intensity_is_zero(method):
    options = {"method": method, "bound": METHODS[method], "runs": 300, "seed": 1}
    times = NHPP(intensity=lambda t: 4.0 * (np.abs(t - 2) > 1)).simulate(0, 4, **options).time
    assert np.abs(times - 2).min() == pytest.approx(1, abs=0.02)
    nothing = NHPP(intensity=lambda t: 0).simulate(0, 4, marks=stats.expon(), **options)
    assert nothing.counts.tolist() == nothing.totals.tolist() == [0] * 300


def test_marks_may_depend_on_time_and_add_up_within_a_run():
    events = BY_MEAN.simulate(0, 0.5, runs=60, marks=lambda t, rng: 2 * t, seed=1)
    by_run = [2 * events.time[events.run == run] for run in range(60)]
    np.testing.assert_allclose(events.running_total, np.concatenate([x.cumsum() for x in by_run]))
    np.testing.assert_allclose(events.totals, [x.sum() for x in by_run])


def test_thinning_finds_a_broken_bound_even_with_no_candidates():
    with pytest.raises(InputError, match="above the bound"):
        BY_INTENSITY.simulate(0, 5, method="thinning", bound=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NHPP(), "either"),
        (lambda: NHPP(intensity=3), "function of time"),
        (lambda: NHPP(intensity=np.sin).expected_count(0, 7), "not negative"),
        (lambda: NHPP(mean=np.sin).simulate(0, 7), "falls"),
        (lambda: NHPP(intensity=lambda t: 1 / t).expected_count(0, 1), "cannot be integrated"),
        (lambda: NHPP(intensity=lambda t: t[:3]).expected_count(0, 1), "one real number"),
        (lambda: BY_MEAN.expected_count(2, 1), "before its start"),
        (lambda: BY_MEAN.probability_exactly(1.5, 0, 1), "whole numbers"),
        (lambda: BY_MEAN.simulate(0, 1e9), "limit"),
        (lambda: BY_MEAN.simulate(0, 1, method="thinning", bound=20), "needs the intensity"),
        (lambda: BY_INTENSITY.simulate(0, 5, method="thinning", bound=26), "above the bound"),
        (lambda: BY_INTENSITY.simulate(0, 1, method="thinning"), "give both"),
        (lambda: BY_MEAN.simulate(0, 1, method="thining"), "Did you mean"),
        (lambda: BY_MEAN.simulate(0, 1, marks=stats.gamma), "with its parameters"),
        (lambda: BY_MEAN.simulate(0, 1).totals, "no marks"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
