import itertools
import math
from dataclasses import astuple
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, special, stats

from jplp import InputError, Process, renewal
from jplp.processes.count_laws import PoissonLaw
from jplp.processes.recoveries import Effect
from jplp.processes.renewal_equation import KijimaLaw
from jplp.processes.renewal_methods import Question, Unit


def unit(model, beta, theta=1.0, **parameter):
    return Process(model, beta=beta, theta=theta, at="events", **parameter)


PLP = unit("plp", 1.7, 3)
MODELS = [
    (PLP, "exact"),
    (unit("jplp", 1.7, 3, kappa=0.7), "exact"),
    (unit("kijima1", 3.1, 3, q=0.4), "numerical"),
    (unit("kijima1", 0.5, 3, q=0.1), "numerical"),
    (unit("kijima2", 0.7, 3, q=0), "numerical"),
]


def weibull_renewal_function(t, beta, terms=60):
    """Smith and Leadbetter's power series, which is good for small t."""
    moments = [math.gamma(beta * k + 1) / math.factorial(k) for k in range(1, terms)]
    a = []
    for k, moment in enumerate(moments):
        a.append(moment - sum(moments[j] * a[k - 1 - j] for j in range(k)))
    return sum(
        (-1) ** (k - 1) * x * t ** (k * beta) / math.gamma(k * beta + 1) for k, x in enumerate(a, 1)
    )


@pytest.mark.parametrize("beta", [0.4, 1.5, 2.5])
@pytest.mark.parametrize("model", ["kijima1", "kijima2"])
def test_q_of_0_is_weibull_renewal(model, beta):
    t, process = np.array([0, 0.01, 0.7, 1.5]), unit(model, beta, 2, q=0)
    found = renewal.expected_count(process, 2 * t)
    np.testing.assert_allclose(found.value, weibull_renewal_function(t, beta), atol=1e-6)
    assert (found.method, found.se.max()) == ("numerical", 0)
    mean = stats.weibull_min(beta, scale=2).mean()
    assert renewal.expected_time(process, 7).value == pytest.approx(7 * mean)
    assert renewal.time_to_next(process, 5, events=[1, 5]).value == pytest.approx(mean)
    np.testing.assert_allclose(KijimaLaw(beta, 0).expected_time(np.array([7])), 3.5 * mean, 1e-6)


def test_the_renewal_function_reaches_its_asymptote():
    mean, variance = stats.weibull_min(3).stats()
    found = renewal.expected_count(unit("kijima1", 3, q=0), 2000)
    assert found.method == "numerical"
    assert found.value == pytest.approx(2000 / mean + (variance / mean**2 - 1) / 2, rel=1e-6)


@pytest.mark.parametrize(("beta", "q"), [(0.6, 0.3), (3.1, 0.4), (8, 0.95)])
def test_kijima_agrees_with_quadrature_over_the_first_event(beta, q):
    def second_by(first_hazard, t=1.1):
        first = first_hazard ** (1 / beta)
        rise = (q * first + t - first) ** beta - (q * first) ** beta
        return math.exp(-first_hazard) * -math.expm1(-rise)

    expected = integrate.quad(second_by, 0, 1.1**beta, epsabs=1e-10, limit=200)[0]
    found = renewal.probability_at_least(unit("kijima1", beta, q=q), 2, 1.1)
    assert found.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "process",
    [
        unit(model, 1.7, 3, **{name: 1 - gap})
        for model, name in (("jplp", "kappa"), ("kijima1", "q"))
        for gap in (0, 1e-10)
    ]
    + [unit("kijima2", 1.7, 3, q=1)],
)
def test_a_recovery_of_1_gives_the_plp(process):
    n, law = np.arange(60), stats.poisson((20 / 3) ** 1.7)
    assert renewal.expected_count(process, 20).value == pytest.approx(law.mean(), rel=1e-6)
    np.testing.assert_allclose(
        renewal.probability_exactly(process, n, 20).value, law.pmf(n), atol=1e-6
    )
    np.testing.assert_allclose(
        renewal.probability_at_least(process, n, 20).value, law.sf(n - 1), atol=1e-6
    )
    expected = [stats.gengamma(k, 1.7, scale=3).mean() for k in (1, 25)]
    np.testing.assert_allclose(renewal.expected_time(process, [1, 25]).value, expected, rtol=1e-6)


@pytest.mark.parametrize(("kappa", "t"), [(0.999, 4), (0.5, 3000), (0.05, 1e6), (1.3, 2)])
def test_jumps_agree_with_the_sum_of_exponentials_in_many_digits(kappa, t):
    with localcontext(prec=200):
        rates = [Decimal(kappa) ** k for k in range(50)]
        terms, expected = [], []
        for n, new in enumerate(rates):
            terms = [term / (new - rate) for term, rate in zip(terms, rates, strict=False)]
            terms.append((-new * Decimal(t) ** 2).exp() / math.prod(x - new for x in rates[:n]))
            expected.append(float(math.prod(rates[:n]) * sum(terms)))
    process = unit("jplp", 2, kappa=kappa)
    found = renewal.probability_exactly(process, np.arange(50), t)
    assert found.method == "exact"
    np.testing.assert_allclose(found.value, expected, atol=1e-13, rtol=1e-9)
    if kappa < 1:
        assert renewal.expected_count(process, t).value == pytest.approx(np.arange(50) @ expected)


@pytest.mark.parametrize(("process", "method"), MODELS)
def test_simulation_agrees_with_every_other_method(process, method):
    n, t = np.array([[1], [3], [6]]), np.array([7, 2.5])
    for function, arguments in (
        (renewal.expected_count, (t,)),
        (renewal.probability_exactly, (n, t)),
        (renewal.probability_at_least, (n, t)),
        (renewal.expected_time, (n,)),
    ):
        solved = function(process, *arguments)
        drawn = function(process, *arguments, method="simulation", runs=30_000, seed=1)
        assert solved.method in (method, "exact")
        assert np.all(np.abs(solved.value - drawn.value) <= 4.5 * drawn.se + 5 / 30_000)


def test_simulated_errors_are_the_spread_between_seeds():
    process = unit("kijima2", 2, q=0.5)
    found = [renewal.expected_count(process, 4, runs=200, seed=seed) for seed in range(150)]
    assert {each.method for each in found} == {"simulation"}
    spread = np.std([each.value for each in found])
    assert spread == pytest.approx(np.mean([each.se for each in found]), rel=0.25)


@pytest.mark.parametrize(
    "process", [*(p for p, _ in MODELS), unit("kijima2", 2, 3, q=0.6), unit("jplp", 2, kappa=1.2)]
)
def test_rescaled_histories_are_unit_exponential(process):
    histories = renewal.simulate(process, events=12, runs=200, seed=1)
    at_events = [process.mean(times, recoveries=times) for times in histories]
    assert stats.kstest(np.diff(at_events, prepend=0).ravel(), "expon").pvalue > 1e-4


def test_a_question_beyond_the_solvers_is_simulated():
    found = renewal.expected_count(unit("jplp", 1, kappa=0.9999), 2000, runs=200, seed=1)
    assert found.method == "simulation"
    assert abs(found.value - math.log1p(0.2) / 1e-4) < 4 * found.se + 1


def test_the_published_mtbf_of_a_growth_test():
    found = renewal.mtbf(unit("plp", 0.61421, 4.04375), 620)
    assert found.value == pytest.approx(45.88, abs=0.005)


@pytest.mark.parametrize(
    ("process", "t"), list(itertools.product([p for p, _ in MODELS], [4.5, 9]))
)
def test_the_mtbf_and_the_wait_follow_the_history(process, t):
    events = [4, 1, 2.5]
    assert renewal.mtbf(process, t, events=events).value == pytest.approx(
        1 / process.intensity(t, events)
    )
    survival = lambda s: np.exp(process.mean(t, events) - process.mean(s, events))  # noqa: E731
    wait = integrate.quad(survival, t, np.inf)[0]
    assert renewal.time_to_next(process, t, events=events).value == pytest.approx(wait, rel=1e-6)


def test_the_time_of_the_nth_event_is_not_when_n_are_expected():
    found = renewal.expected_time(unit("plp", 0.5), 3).value
    assert found == pytest.approx(special.gamma(5) / special.gamma(3))
    assert renewal.expected_count(unit("plp", 0.5), found).value == pytest.approx(math.sqrt(12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: renewal.expected_count(unit("jplp", 1, kappa=1.1), 5), "infinite"),
        (lambda: renewal.expected_count(Process("kijima1", beta=2, theta=1, q=0), 5), "at rests"),
        (lambda: renewal.expected_count(unit("kijima2", 2, q=0.5), 1e9), "in one history"),
        (lambda: renewal.expected_time(unit("kijima2", 2, q=0.5), 9, runs=10**12), "fewer runs"),
        (lambda: renewal.expected_time(unit("jplp", 9, kappa=0.01), 500), "too large"),
        (lambda: renewal.expected_count(PLP, -1), "negative"),
        (lambda: renewal.expected_count(PLP, 1, run=5), "Did you mean 'runs'"),
        (lambda: renewal.expected_count(PLP, 1, unit="a"), "go with a fit"),
        (lambda: renewal.expected_count("plp", 1), "Process or a fit"),
        (lambda: renewal.expected_time(PLP, 0), "at least 1"),
        (lambda: renewal.probability_exactly(PLP, [1, 2], [1, 2, 3]), "do not match"),
        (lambda: renewal.mtbf(PLP), "Say when"),
        (lambda: renewal.mtbf(unit("kijima1", 2, q=0.5), 3), "events so far"),
        (lambda: renewal.simulate(PLP, events=25, runs=10**8), "at most"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("beta", [0.3, 0.8, 1.5, 4])
@pytest.mark.parametrize("q", [0, 0.02, 0.5, 1 - 1e-9])
def test_a_posterior_draw_is_solved_to_its_tolerance(beta, q):
    """Against closed forms at the ends of q, and between them against a far finer solution."""
    rough, fine = (
        KijimaLaw(beta, q, 1e-4),
        PoissonLaw(beta) if q > 0.9 else KijimaLaw(beta, q, 1e-7),
    )
    n, y = np.array([1, 3, 10, 30]), np.array([0.5, 4, 12, 30])
    np.testing.assert_allclose(rough.at_least(n, y), fine.at_least(n, y), atol=1e-4)
    np.testing.assert_allclose(rough.expected_count(y[:3]), fine.expected_count(y[:3]), rtol=1e-4)
    times = fine.expected_time(n[:3]) if q else n[:3] * math.gamma(1 + 1 / beta)
    np.testing.assert_allclose(rough.expected_time(n[:3]), times, rtol=1e-4)


@pytest.mark.parametrize("times", [3, 12])
def test_units_that_are_simulated_together_agree_with_a_literal_loop(times):
    units = [
        Unit(Effect(q, q), beta, mu) for q, beta, mu in [(0.9, 3, 0), (0.2, 0.6, 1), (0.5, 2, 0.3)]
    ]
    t = np.linspace(0, 3, times)
    found = dict(Question("expected_count", np.zeros(times, int), t).simulate(units, 20, seed=1))
    for index, ((q, _, _), beta, mu, *_) in enumerate(map(astuple, units)):
        rng, clock, age, count = np.random.default_rng([1, 0]), 0, 0, 0
        for amount in rng.standard_exponential((200, 20)):
            gap = (age**beta + amount) ** (1 / beta) - age
            clock, age = clock + gap * math.exp(mu), q * (age + gap)
            count += (clock < t[:, None]).mean(axis=1)
        np.testing.assert_allclose(found[index].value, count)
