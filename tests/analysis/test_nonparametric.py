import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jplp
from jplp.checks import mcf, trend_tests
from jplp.data.dataset import contents
from made_fits import allowed_alarms, history

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")


def test_valve_seats_match_r_survival(outside_data):
    table = mcf(jplp.read(outside_data / "repairable" / "valve_seats.csv")).set_index("time")
    printed = [[0.659, 0.132], [1.014, 0.174], [1.543, 0.312]]
    np.testing.assert_allclose(table.loc[[377, 586, 653], ["mcf", "se"]], printed, atol=5e-4)


@pytest.mark.parametrize("cluster", ["driver", "shift"])
def test_robust_errors_are_the_sum_of_squared_residuals_with_gaps_and_ties(cluster):
    made = jplp.simulate("jplp", jplp.Design(drivers=5), seed=3)
    trips = made.trips.assign(observed=lambda t: (t.index % 5 > 0).astype(int))
    events = made.events.assign(event_time=lambda e: np.floor(e["event_time"] * 2) / 2)
    events = events[events["event_time"] > 0].drop_duplicates()
    data = jplp.read(trips, events)
    table, line = mcf(data, cluster=cluster), contents(data).timeline
    time = table["time"].to_numpy()
    group = contents(data).row_driver if cluster == "driver" else line.shift
    at_risk, happened = np.zeros((2, group.max() + 1, len(time)))
    covers = (line.start[:, None] < time) & (time <= line.end[:, None]) & line.observed[:, None]
    np.add.at(at_risk, group, covers)
    seen = line.observed[line.event_row, None]
    np.add.at(happened, group[line.event_row], (line.event_time[:, None] == time) & seen)
    step = happened.sum(axis=0) / at_risk.sum(axis=0)
    residual = np.cumsum((happened - at_risk * step) / at_risk.sum(axis=0), axis=1)
    np.testing.assert_allclose(table["mcf"], step.cumsum())
    np.testing.assert_allclose(table["se"], np.sqrt((residual**2).sum(axis=0)), 1e-7)


def test_one_unit_has_no_robust_error_and_no_events_give_no_rows():
    assert mcf(history(a=[1, 2, 3]))["se"].isna().all()
    assert mcf(history(a=[3], b=[4])).empty
    assert trend_tests(history(a=[3]))["p_value"].isna().all()


def test_trend_statistics_are_the_textbook_ones():
    table = trend_tests(history(a=[2, 7, 9, 10], b=[15, 20]))
    laplace = (2 + 7 + 9 + 15 - 3 * 5 - 10) / np.sqrt((3 * 100 + 400) / 12)
    chi = 2 * np.log(10 / 2 * 10 / 7 * 10 / 9 * 20 / 15)
    np.testing.assert_allclose(table["statistic"], [laplace, chi])
    expected = [2 * stats.norm.sf(laplace), 2 * stats.chi2.cdf(chi, 8)]
    np.testing.assert_allclose(table["p_value"], expected)
    assert set(table["direction"]) == {"rising"}


def test_the_failure_that_ends_a_record_is_left_out():
    with pytest.warns(jplp.JplpWarning, match="failure-truncated"):
        stopped = jplp.read(pd.DataFrame({"unit": "a", "time": [2, 7, 10], "event": 1}))
    pd.testing.assert_frame_equal(trend_tests(stopped), trend_tests(history(a=[2, 7, 10])))


@pytest.mark.parametrize("stop", [{}, {"events": 2}])
def test_trend_tests_keep_their_level_when_shifts_differ_and_catch_a_trend(stop):
    schedule = jplp.Design(drivers=8).schedule(seed=1)

    def alarms(beta, trials):
        options = {"beta": beta, "gamma": {"x1": 1.0}, **stop}
        made = (jplp.simulate("plp", schedule, **options, seed=seed) for seed in range(trials))
        return sum(trend_tests(data)["p_value"] < 0.05 for data in made)

    assert alarms(1, 150).between(1, allowed_alarms(150)).all()
    assert alarms(3, 10).min() >= 9


def test_a_fit_in_place_of_data_is_refused():
    with pytest.raises(jplp.InputError, match=r"a fit's \.data"):
        mcf("trips.csv")
