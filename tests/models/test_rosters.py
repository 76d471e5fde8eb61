"""Rosters and true effects, held against their stamps and closed forms."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jplp
from jplp.analysis.effects import ratios
from jplp.analysis.parameters import fitted
from jplp.data.dataset import contents
from jplp.data.writing import stamped_tables
from jplp.errors import InputError
from jplp.inference.result import bound_model
from jplp.models.binding import bind

FLAT = {"beta": 1, "sigma": 0, "seed": 1}
EVEN = jplp.Roster(drivers=40, shifts=25, shift_length=10, rests=0, start_spread=0)


def stamps(data):
    trips, events = stamped_tables(data)
    start, end = (pd.to_datetime(trips[name]) for name in ("start_time", "end_time"))
    return start, end, pd.to_datetime(events["event_time"])


def test_a_roster_reads_back_from_its_stamps():
    data = jplp.simulate("jplp", jplp.Roster(drivers=6, shifts=30), effects="bursts", seed=1)
    again = jplp.read(*stamped_tables(data))
    assert again.counts == pytest.approx(data.counts)
    for name in ("began", "pause"):
        ours, read = (getattr(contents(each).wall, name) for each in (data, again))
        np.testing.assert_allclose(np.sort(read), np.sort(ours), rtol=0, atol=1e-6)


def test_shifts_keep_their_hours_and_days():
    roster = jplp.Roster(drivers=20, shifts=40, rests=0, start_hour=13, workdays=4)
    start = stamps(roster.schedule(1))[0]
    hours = start.dt.hour + start.dt.minute / 60
    assert stats.kstest(hours, stats.norm(13, 1.5).cdf).pvalue > 0.001
    assert set(start.dt.day_of_week) == {0, 1, 2, 3}


def test_long_shifts_are_put_off_to_leave_nine_hours():
    start, end, _ = stamps(jplp.Roster(drivers=1, shifts=9, shift_length=16, rests=0).schedule(1))
    assert (start - end.shift()).min().total_seconds() == pytest.approx(9 * 3600)


@pytest.mark.parametrize(
    ("effects", "factor"),
    [
        ("time_of_day", lambda t: 2.5 ** (np.cos((t + 6 - 15) * np.pi / 12) / 2)),
        ("trip_edges=3", lambda t: 3 if t < 0.25 or t > 9.75 else 1),
        ("risky_start,late_fatigue", lambda t: 2.5 if t < 0.75 else 2 ** max((t - 6) / 4, 0)),
        ("1 + 4 * (abs(on_duty - 5) < 0.1)", lambda t: 5 if abs(t - 5) < 0.1 else 1),
        (
            lambda time_of_day, until_rest: time_of_day / (1 + until_rest),
            lambda t: (t + 6) / (11 - t),
        ),
    ],
)
def test_events_follow_the_factor(effects, factor):
    data = jplp.simulate("plp", EVEN, effects=effects, rate=2, **FLAT | {"beta": 1.3})
    edges = np.array([0, 0.25, 0.75, 2, 4, 4.9, 5.1, 6, 8, 9.75, 10])
    spans = pairwise(edges)
    mean = np.array([integrate.quad(lambda t: t**0.3 * factor(t), *span)[0] for span in spans])
    mean *= 2 * data.counts["exposure"] / mean.sum()
    seen = np.histogram(data.events["event_time"], edges)[0]
    assert stats.chi2.sf(((seen - mean) ** 2 / mean).sum(), len(mean)) > 0.001


def test_a_rest_multiplies_the_rate_by_the_factor_of_its_length():
    roster = jplp.Roster(drivers=40, rests=2, rest_length=2)
    data = jplp.simulate("plp", roster, effects={"rest_length": 0.5}, rate=1, **FLAT)
    line = contents(data).timeline
    rate = np.bincount(line.trip[line.event_row]) / np.bincount(line.trip, line.end - line.start)
    np.testing.assert_allclose(rate[1:] / rate[0], [0.658, 0.658**2], rtol=0.06)


def test_bursts_are_cascades_and_shifts_lognormal():
    data = jplp.simulate("plp", EVEN, effects="bursts=0.5", rate=0.5, **FLAT)
    assert data.counts["events"] == pytest.approx(5000 / (1 - 0.5), rel=0.07)
    assert np.mean(np.abs(np.diff(data.events["event_time"])) < 0.1) > 0.45
    data = jplp.simulate("plp", EVEN, effects="shifts=0.5", rate=20, **FLAT)
    logs = np.log(data.events.groupby(["driver", "shift"]).size() / 200)
    assert stats.kstest(logs, stats.norm(-0.125, 0.505).cdf).pvalue > 0.001


def test_the_truth_holds_the_effects_of_the_model_and_of_the_factors():
    def true(**arguments):
        rows = jplp.simulate("jplp", jplp.Roster(), seed=1, **arguments).truth["effects"]
        return pd.DataFrame(rows).set_index(["term", "value"])["rate_ratio"].to_dict()

    rows = true(effects="time_of_day,late_fatigue,rest_length,trip_edges", beta=1.5, kappa=0.9)
    assert rows["driving_time", 9] / rows["driving_time", 3] == pytest.approx(3**0.5 * 2**0.75)
    assert rows["time_of_day", 15] == pytest.approx(2.5**0.5)
    assert rows["rest_length", 2] == pytest.approx(0.9 * 0.658, abs=0.001)
    assert rows["trip_edges", "last 15 min"] == pytest.approx(2.5)
    joint = true(effects="1 + time_of_day * driving_time")
    assert {term for term, _ in joint} == {"rest_length"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effects": "burst"}, "bursts"),
        ({"effects": "bursts=1"}, "under 1"),
        ({"effects": "shifts,shifts"}, "twice"),
        ({"effects": "driving_time - 5"}, "positive, finite factor"),
        ({"effects": lambda hour: hour}, "time_of_day"),
        ({"effects": "time_of_day", "design": jplp.Design()}, "lack start times"),
        ({"effects": "shifts", "model": jplp.Model("jplp", at="events"), "mu": 3}, "at rests"),
        ({"rate": 1, "mu": 1}, "rate sets mu"),
    ],
)
def test_bad_effects_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        jplp.simulate(**{"design": jplp.Roster(drivers=2)} | arguments)


def test_the_smooth_baseline_can_follow_a_power_law_and_rests_can_bend():
    bound = bind(jplp.Model(adjust="shape,rest_length"), jplp.Roster().schedule(1))
    times, lengths = np.array([0.125, *np.linspace(0.3, 10, 40)]), np.linspace(0.6, 5, 9)
    for columns, curve in (
        (np.column_stack([bound.terms[1].basis(times), times**0]), np.log(times)),
        (bound.recoveries.typical(bound.clock, lengths), np.log(lengths) ** 2),
    ):
        np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, curve)[0], curve, atol=1e-6)


@pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
@pytest.mark.parametrize(
    ("kind", "late", "rests", "afternoon", "edges"),
    [
        ("time_of_day", 1, [1, 1], 2.5, 1),
        ("trip_edges", 1, [1, 1], 1, 2.5),
        ("late_fatigue", 1.68, [1, 1], 1, 1),
        ("rest_length", 3**0.3, [0.87, 0.66], 1, 1),
        ("bursts", 1, [1, 1], 1, 1),
    ],
)
def test_fleets_from_another_simulator_give_back_their_truth(
    outside_data, kind, late, rests, afternoon, edges
):
    data = jplp.read(*(outside_data / "fleets" / f"{name}.csv.gz" for name in ("trips", kind)))
    fit = jplp.fit(jplp.Model(adjust="all"), data, chains=2, draws=250, seed=1, progress=False)
    log = {term: each.log.T for term, each in ratios(bound_model(fit), fitted(fit)).items()}
    hours, day = log["driving_time"], log["time_of_day"]
    found = np.array(
        [hours[8] - hours[2], *log["rest_length"][[0, 2]], day[15] - day[3], *log["trip_edges"]]
    )
    error = found.mean(axis=1) - np.log([late, *rests, afternoon, edges, edges])
    # Thirty comparisons in all stay within 3.2 sds 19 times in 20.
    assert np.all(np.abs(error) < 3.2 * found.std(axis=1))
    assert found.std(axis=1).max() < 0.2
