import numpy as np
import pytest
from scipy import integrate, linalg, stats

import jplp
from jplp.nhpp import NHPP


def agrees(table, name, expected, runs):
    # A chance too small to have been seen has a standard error of 0.
    assert np.all(np.abs(table[name] - expected) <= 4.5 * table[f"{name}_se"] + 8 / runs), name


def test_the_published_total_repair_time():
    fleet = {
        "failures": {"beta": 1.4, "theta": 10 ** (-1 / 1.4)},
        "repair": {"dist": "gamma", "shape": 2, "scale": 0.01},
    }
    found = jplp.availability({"horizon": 5, "fleet": fleet}, margin=0.005, seed=1)
    assert abs(found.repair_time - 1.90365) < 4 * found.repair_time_se
    assert 0.004 < 1.96 * found.repair_time_se <= 0.0050001
    assert abs(found.failures - 10 * 5**1.4) < 4 * found.failures_se


def test_the_number_under_repair_is_poisson():
    repair, runs = stats.gamma(2, scale=0.1), 10_000
    fleet = {"failures": NHPP(intensity=lambda t: 0.14 * t**0.4), "units": 100, "repair": repair}
    found = jplp.availability({"horizon": 2, "fleet": fleet}, runs=runs, seed=1)
    time, n = found.curves["time"].to_numpy(), found.distribution["under_repair"].to_numpy()
    means = integrate.quad_vec(
        lambda u: 14 * time * (u * time) ** 0.4 * repair.sf((1 - u) * time), 0, 1
    )[0]
    agrees(found.curves, "under_repair", means, runs)
    agrees(found.curves, "repair_time", 10 * time**1.4 * repair.mean(), runs)
    agrees(found.distribution, "at_end", stats.poisson.pmf(n, means[-1]), runs)
    over_time = integrate.simpson(stats.poisson.pmf(n[:, None], means), x=time) / 2
    agrees(found.distribution, "time_share", over_time, runs)


def test_a_workshop_with_few_crews_follows_its_markov_chain():
    fleet = {"failures": {"beta": 1, "theta": 0.5}, "repair": {"dist": "exponential", "scale": 0.8}}
    found = jplp.availability({"horizon": 6, "crews": 2, "fleet": fleet}, runs=10_000, seed=1)
    table, n = found.distribution, np.arange(50)
    rates = np.diag(np.full(49, 2.0), 1) + np.diag(np.minimum(n, 2)[1:] / 0.8, -1)
    rates -= np.diag(rates.sum(axis=1))
    agrees(table, "at_end", linalg.expm(6 * rates)[0, : len(table)], found.runs)
    at_most = [linalg.expm(6 * rates[: k + 1, : k + 1])[0].sum() for k in range(len(table))]
    agrees(table, "peak", np.diff(at_most, prepend=0), found.runs)
    share = integrate.quad_vec(lambda t: linalg.expm(t * rates)[0], 0, 6)[0] / 6
    assert abs(found.waiting - share @ np.maximum(n - 2, 0) / 2) < 4 * found.waiting_se


def test_a_fleet_that_is_largely_under_repair_is_warned_of():
    fleet = {"failures": {"beta": 1, "theta": 1}, "units": 5, "repair": stats.expon()}
    with pytest.warns(jplp.JplpWarning, match="go on failing"):
        jplp.availability({"horizon": 3, "fleet": fleet}, runs=100, seed=1)
