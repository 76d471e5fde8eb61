from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jplp
import reference
from jplp import Design, InputError, Model
from jplp.data.dataset import contents, with_contents
from reference import FAMILY, recovery_of

ALPHA = 1e-4
WAYS = [(name, at, "inversion") for name, at in FAMILY]
WAYS += [(name, at, "order-statistics") for name, at in FAMILY if at == "rests"]


def rescaled_gaps(data, name, at, value):
    """Gaps between events on the mean function's scale, with the shifts laid end to end."""
    line, truth, offset, points = contents(data).timeline, data.truth, 0.0, []
    log_theta = np.array(list(truth["u"].values()))[contents(data).row_driver]
    log_theta += sum(g * contents(data).covariates[c].to_numpy() for c, g in truth["gamma"].items())
    for row, shift in enumerate(line.shift):
        recoveries = line.start[line.shift == shift][1:]
        if at == "events":
            recoveries = line.event_time[line.shift[line.event_row] == shift]
        process = (name, truth["beta"], np.exp(log_theta[row]), value, list(recoveries))
        times = line.event_time[line.event_row == row]
        points += [offset + reference.mean(line.start[row], t, *process) for t in times]
        offset += reference.mean(line.start[row], line.end[row], *process)
    return np.diff(points, prepend=0)


@pytest.mark.parametrize(("name", "at", "method"), WAYS)
@pytest.mark.parametrize("stop", [{}, {"events": 4}])
def test_rescaled_times_are_unit_exponential(name, at, method, stop):
    design = Design(drivers=40, covariates={}, trip_covariates={"x": lambda r, n: r.normal(size=n)})
    model = Model(name, at=at, covariates=["x"])
    parameters = {"beta": 1.8, "mu": 1.3, "sigma": 0.2, "gamma": [0.2], **recovery_of(name, 0.5)}
    data = jplp.simulate(model, design, method=method, seed=3, **parameters, **stop)
    gaps = rescaled_gaps(data, name, at, 0.5)
    assert len(gaps) > 700
    assert stats.kstest(gaps, "expon").pvalue > ALPHA
    assert abs(gaps.mean() - 1) < 4 / np.sqrt(len(gaps))


def test_failure_truncated_shifts_end_at_their_last_event():
    data = jplp.simulate("jplp", Design(drivers=300), mean_events=2, seed=1)
    line = contents(data).timeline
    counts = np.bincount(line.shift[line.event_row])
    assert np.array_equal(line.event_time[np.cumsum(counts) - 1], line.shift_ends)
    assert counts.min() == 1
    assert counts.mean() == pytest.approx(2 / (1 - np.exp(-2)), abs=4 * 1.3 / np.sqrt(len(counts)))
    again = jplp.read(data.trips, data.events)
    assert again.fingerprint == data.fingerprint


def test_the_default_design_is_the_published_study():
    data = jplp.simulate(design=Design(drivers=2000), mu=5, seed=2)
    line, trips = contents(data).timeline, data.trips
    shifts = trips.groupby(["driver", "shift"], sort=False)
    assert line.shifts / 2000 == pytest.approx(10, abs=4 * np.sqrt(10 / 2000))
    for values, law in [
        (line.shift_ends, stats.norm(10, 1.3)),
        (shifts["x1"].first(), stats.norm(1, 1)),
        (shifts["x2"].first(), stats.gamma(1)),
        (list(data.truth["u"].values()), stats.norm(5, 0.5)),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > ALPHA
    assert shifts["x3"].first().mean() == pytest.approx(2, abs=0.04)
    rests = np.bincount(line.shift) - 1
    assert stats.chisquare(np.bincount(rests)[1:]).pvalue > ALPHA
    first_of_three = (line.end / line.shift_ends[line.shift])[
        (line.trip == 0) & (rests[line.shift] == 3)
    ]
    assert stats.kstest(first_of_three, stats.norm(1 / 4, 0.15 / 3).cdf).pvalue > ALPHA


def test_every_part_of_a_design_can_be_replaced():
    design = Design(
        drivers=400,
        shifts=lambda rng, n: np.full(n, 5),
        shift_length=8,
        rests=lambda rng, lengths: np.column_stack([lengths / 4, lengths * np.nan]),
        covariates={("a", "b"): Design.correlated([90, 48], [30, 10], [-0.8])},
        driver_covariates={"age": lambda rng, n: rng.uniform(20, 60, n)},
    )
    trips = design.schedule(seed=1).trips
    assert len(trips) == 400 * 5 * 2
    assert set(trips["end_time"]) == {2, 8}
    assert trips.groupby("driver")["age"].nunique().max() == 1
    assert trips["a"].corr(trips["b"]) == pytest.approx(-0.8, abs=0.035)
    assert trips["a"].std() == pytest.approx(30, abs=2)


def test_new_events_on_a_schedule_keep_it_and_skip_what_is_unobserved():
    schedule = Design(drivers=50).schedule(seed=1)
    line = replace(contents(schedule).timeline, observed=contents(schedule).timeline.trip != 1)
    schedule = with_contents(schedule, timeline=line)
    expected = reference.by_driver(schedule, "jplp", "rests", 1.2, 0.8, {"x1": 0.5})[:, 2].sum()
    for method in ("inversion", "order-statistics"):
        data = jplp.simulate("jplp", schedule, gamma={"x1": 0.5}, u=[0] * 50, method=method, seed=4)
        assert np.array_equal(contents(data).timeline.end, line.end)
        assert line.observed[contents(data).timeline.event_row].all()
        assert data.counts["events"] == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_a_seed_settles_everything():
    first, again, other = (jplp.simulate(seed=seed) for seed in (1, 1, 2))
    assert first.fingerprint == again.fingerprint != other.fingerprint
    assert first.truth == again.truth


def test_growth_at_events_is_possible_up_to_a_number_of_events():
    model = Model("jplp", at="events", pooled=True)
    design = Design(drivers=4000, shifts=1, fixed_shifts=True)
    data = jplp.simulate(model, design, beta=1, kappa=2, mu=0, events=3, seed=1)
    # The gaps are exponential with means 1, 1/2 and 1/4.
    assert contents(data).timeline.shift_ends.mean() == pytest.approx(
        1.75, abs=4 * np.sqrt(1.32 / 4000)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jplp.simulate("plp", kappa=0.5), "has no kappa"),
        (lambda: jplp.simulate(gamma=[1, 2]), "one finite number for each covariate"),
        (lambda: jplp.simulate(gamma={"x9": 1}), "x9"),
        (lambda: jplp.simulate(sigma=-1), "not negative"),
        (lambda: jplp.simulate(events=0), "at least 1"),
        (lambda: jplp.simulate(mu=-30), "more than 50,000,000 events"),
        (lambda: jplp.simulate(Model(at="events"), method="order-statistics"), "Use inversion"),
        (lambda: jplp.simulate(Model(fixed={"beta": 1}), beta=2), "holds beta at 1"),
        (lambda: Design(drivers=0), "drivers must be"),
        (lambda: Design(drivers=10**9), "the limit"),
        (lambda: Design(rests=lambda rng, ends: ends[:, None] + 1).schedule(), "inside"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
