import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import reference
from jplp import InputError, Process
from jplp.processes.recoveries import Effect
from jplp.processes.sampling import invert
from jplp.processes.timeline import Timeline
from reference import FAMILY, recovery_of

RESTS = [3.5, 6.2, 9]


def test_inversion_reproduces_the_times_in_cais_notes():
    uniforms = np.array([0.2875775, 0.7883051, 0.4089769, 0.8830174, 0.9404673, 0.0455565])
    printed = [11.16361, 12.18250, 15.42151, 15.81973, 16.01255, 23.77566]
    plp = Process("plp", beta=2, theta=10)
    assert plp.inverse_mean(np.cumsum(-np.log(uniforms))) == pytest.approx(printed, abs=1e-5)

    gaps = np.append(-np.log(uniforms), np.inf)
    shift = Timeline.from_trip_ends(np.zeros(2, int), np.array([13.0, 30]))
    _, times = invert(shift, Effect(), "rests", 2, np.log([10, 10]), lambda _, seen: gaps[seen])
    assert times == pytest.approx(printed, abs=1e-5)


def test_jump_mean_function_matches_cais_notes():
    process = Process("jplp", beta=1.5, theta=4, kappa=0.8)
    printed = [0.6822642, 0.9938842, 2.596555, 3.564885]
    assert process.mean([3.1, 4.1, 8.9, 12], RESTS) == pytest.approx(printed, abs=5e-7)
    assert process.inverse_mean(printed, RESTS) == pytest.approx([3.1, 4.1, 8.9, 12], abs=5e-6)


@given(
    name=st.sampled_from(["plp", "jplp", "kijima1", "kijima2"]),
    beta=st.floats(0.5, 4),
    theta=st.floats(0.5, 20),
    value=st.floats(0.2, 1),
    recoveries=st.lists(st.floats(0.1, 10), max_size=9),
    t=st.floats(0.05, 12),
)
def test_intensity_mean_and_inverse_agree(name, beta, theta, value, recoveries, t):
    process = Process(name, beta=beta, theta=theta, **recovery_of(name, value))
    literal = (name, beta, theta, value, recoveries)
    assert process.intensity(t, recoveries) == pytest.approx(reference.intensity(t, *literal))
    jumps = [r for r in recoveries if r < t] or None
    area = integrate.quad(reference.intensity, 0, t, literal, points=jumps, limit=200)[0]
    assert process.mean(t, recoveries) == pytest.approx(area, rel=1e-5)
    assert process.inverse_mean(process.mean(t, recoveries), recoveries) == pytest.approx(t)


@pytest.mark.parametrize(("name", "at"), FAMILY)
@pytest.mark.parametrize("end", [None, 12])
def test_log_likelihood_with_a_tie_and_an_event_on_a_rest(name, at, end):
    events = [0.4, 3.5, 5, 5, 7.7, 10.1]
    literal = (name, 1.4, 3, 0.6, RESTS if at == "rests" else events)
    expected = sum(np.log(reference.intensity(t, *literal)) for t in events)
    expected -= reference.mean(0, end or events[-1], *literal)
    process = Process(name, beta=1.4, theta=3, at=at, **recovery_of(name, 0.6))
    assert process.log_likelihood(events, end, RESTS) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("name", "at"), FAMILY[1:])
def test_a_recovery_of_one_is_the_plp(name, at):
    events, beta, theta = np.array([1, 2.5, 4, 9.5]), 1.7, 3
    plp = np.log(beta / theta * (events / theta) ** (beta - 1)).sum() - (11 / theta) ** beta
    process = Process(name, beta=beta, theta=theta, at=at, **recovery_of(name, 1))
    assert process.log_likelihood(events, 11, RESTS) == pytest.approx(plp)


@pytest.mark.parametrize("name", ["kijima1", "kijima2"])
@pytest.mark.parametrize("beta", [0.6, 2.5])
def test_q_of_zero_is_weibull_renewal(name, beta):
    events, life = np.array([1, 2.5, 4, 9.5]), stats.weibull_min(beta, scale=3)
    renewal = life.logpdf(np.diff(events, prepend=0)).sum() + life.logsf(11 - 9.5)
    process = Process(name, beta=beta, theta=3, q=0, at="events")
    assert process.log_likelihood(events, 11) == pytest.approx(renewal)


def test_one_shift_ends_at_a_time_or_at_an_event():
    process = Process("jplp", beta=1.5, theta=1, kappa=0.8)
    times = process.simulate(12, rests=RESTS, seed=1)
    assert 0 < times[0] <= times[-1] <= 12
    assert np.array_equal(times, process.simulate(12, rests=RESTS, seed=1))
    assert len(process.simulate(events=70, rests=RESTS, seed=1)) == 70


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Process("jlpp", beta=1, theta=1), "Did you mean"),
        (lambda: Process("jplp", beta=1, theta=1), "needs a value for kappa"),
        (lambda: Process("plp", beta=1, theta=1, q=0.5), "has no q"),
        (lambda: Process("plp", beta=0, theta=1), "beta must be positive"),
        (lambda: Process("kijima1", beta=1, theta=1, q=1.2), "between 0 and 1"),
        (lambda: Process("plp", beta=1, theta=1).mean(-1), "cannot be negative"),
        (lambda: Process("plp", beta=1, theta=1).log_likelihood([5], 4), "no later than the end"),
        (lambda: Process("plp", beta=1, theta=1).simulate(), "either"),
        (lambda: Process("kijima1", beta=2, theta=1, q=0, at="events").mean(9), "events so far"),
        (lambda: Process("plp", beta=1, theta=1).simulate(4, rests=[5]), "Rests must be"),
        (lambda: Process("plp", beta=3, theta=1e-4).simulate(10), "more than 50,000,000"),
        (lambda: Process("jplp", beta=1, theta=1, kappa=1.1, at="events").simulate(5), "explodes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
