"""Results against closed forms, and against figures from another simulator."""

import itertools

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import jplp
from jplp import renewal

pytestmark = pytest.mark.filterwarnings("ignore:The system failed in")


def exponential(life, repair):
    return {
        "life": {"dist": "exponential", "scale": life},
        "repair": {"dist": "exponential", "scale": repair},
    }


def fixed(life, repair):
    return {"life": {"dist": "fixed", "value": life}, "repair": {"dist": "fixed", "value": repair}}


def run(structure, components, horizon, runs=20_000, margin=None, seed=1, **settings):
    system = {"horizon": horizon, "structure": structure, "components": components, **settings}
    return jplp.availability(system, runs=runs, margin=margin, seed=seed)


def agrees(found, name, expected):
    value, se = getattr(found, name), getattr(found, f"{name}_se")
    # In a curve's tail only a few runs count, and their error is not normal.
    slack = 1e-3 if hasattr(found, "time") else 0
    assert np.all(np.abs(value - expected) <= 4.5 * se + slack), (name, value, se, expected)


def up(t, life, repair):
    return (life + repair * np.exp(-t * (1 / life + 1 / repair))) / (life + repair)


def mean_over(function, horizon):
    return integrate.quad_vec(function, 0, horizon)[0] / horizon


def test_one_alternating_component():
    found = run("a", {"a": exponential(20, 5)}, 60)
    mean = mean_over(lambda t: up(t, 20, 5), 60)
    agrees(found, "availability", mean)
    agrees(found, "downtime", 60 * (1 - mean))
    agrees(found, "system_failures", 60 * mean / 20)
    agrees(found, "reliability", np.exp(-3))
    agrees(found.curves, "availability", up(found.curves["time"], 20, 5))
    agrees(found.curves, "reliability", np.exp(-found.curves["time"] / 20))


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ({"dist": "weibull", "shape": 0.8, "scale": 9}, stats.weibull_min(0.8, scale=9)),
        ({"dist": "gamma", "shape": 3, "scale": 4}, stats.gamma(3, scale=4)),
        ({"dist": "lognormal", "mu": 2, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(2))),
        (stats.triang(0.3, 2, 20),) * 2,
        (stats.poisson(9, loc=1),) * 2,
    ],
)
def test_alternating_renewal_of_any_distribution(written, law):
    found = run("a", {"a": {"life": written, "repair": stats.uniform(0, 6)}}, 600, runs=4000)
    # The start leaves a constant in the expected downtime, which the renewal theorem gives.
    cycle, square = law.mean() + 3, law.moment(2) + 6 * law.mean() + 12
    offset = 3 * square / (2 * cycle**2) - (3 * law.mean() + 6) / cycle
    if hasattr(law, "pdf"):
        agrees(found.curves, "reliability", law.sf(found.curves["time"]))
    agrees(found, "downtime", 600 * 3 / cycle + offset)


def test_nested_blocks_multiply_out():
    times = {
        "pump": (60, 4),
        "a": (20, 8),
        "b": (30, 15),
        "c": (25, 5),
        "d": (15, 6),
        "e": (40, 20),
    }
    structure = {"series": ["pump", {"parallel": ["a", "b"]}, {"k": 2, "of": ["c", "d", "e"]}]}
    found = run(structure, {name: exponential(*x) for name, x in times.items()}, 80)

    def system(t):
        pump, a, b, c, d, e = (up(t, *x) for x in times.values())
        return pump * (a + b - a * b) * (c * d + c * e + d * e - 2 * c * d * e)

    agrees(found, "availability", mean_over(system, 80))
    agrees(found.curves, "availability", system(found.curves["time"]))
    own = np.array([mean_over(lambda t, x=x: up(t, *x), 80) for x in times.values()])
    agrees(found.blocks, "availability", own)
    agrees(found.blocks, "failures", 80 * own / [life for life, _ in times.values()])
    assert found.blocks["downtime_share"].sum() == pytest.approx(1)


def test_series_blocks_share_the_moments_when_both_are_down():
    found = run({"series": ["a", "b"]}, {"a": exponential(10, 8), "b": exponential(30, 4)}, 50)
    a, b = (lambda t: 1 - up(t, 10, 8)), (lambda t: 1 - up(t, 30, 4))
    blame = mean_over(lambda t: np.array([a(t), b(t)]) - a(t) * b(t) / 2, 50)
    agrees(found.blocks, "downtime_share", blame / blame.sum())


@pytest.mark.parametrize(
    ("k", "crews", "ages"), list(itertools.product([1, 3], [1, 2], [True, False]))
)
def test_shared_crews_follow_their_markov_chain(k, crews, ages):
    names, down = list("abcd"), np.arange(5)
    works, busy = down <= 4 - k, np.minimum(down, crews)
    failing = (4 - down) / 12 * (works | ages)
    rates = np.diag(failing[:-1], 1) + np.diag(busy[1:] / 5, -1)
    rates -= np.diag(rates.sum(axis=1))
    components = dict.fromkeys(names, exponential(12, 5))
    found = run({"k": k, "of": names}, components, 60, 10_000, crews=crews, age_while_down=ages)

    share = mean_over(lambda t: linalg.expm(rates * t)[0], 60)
    agrees(found, "availability", share @ works)
    agrees(found, "system_failures", 60 * (share * failing)[4 - k])
    agrees(found, "reliability", linalg.expm(60 * rates[np.ix_(works, works)])[0].sum())
    agrees(found, "crew_use", share @ busy / crews)
    agrees(found, "waiting", share @ (down - busy) / (share @ failing))
    agrees(found, "waiting_share", share @ (failing * (down >= crews)) / (share @ failing))
    agrees(
        found.curves,
        "availability",
        [linalg.expm(rates * t)[0] @ works for t in found.curves["time"]],
    )


@pytest.mark.parametrize(
    "life", [{"dist": "weibull", "shape": 2, "scale": 10}, stats.weibull_min(2, scale=10)]
)
@pytest.mark.parametrize(
    "recovery", [{"model": "plp"}, {"model": "kijima1", "q": 0.3}, {"model": "jplp", "kappa": 0.8}]
)
def test_instant_repairs_give_the_renewal_counts(life, recovery):
    component = {"life": life, "repair": {"dist": "fixed", "value": 0}, "recovery": recovery}
    found = run("a", {"a": component}, 40, runs=5000)
    process = jplp.Process(**recovery, beta=2, theta=10, at="events")
    agrees(found, "system_failures", renewal.expected_count(process, 40).value)
    assert found.availability == pytest.approx(1)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_minimal_repair_of_any_life_fails_at_its_hazard():
    law = stats.gamma(3, scale=2)
    lives = {
        "a": {"dist": "gamma", "shape": 3, "scale": 2},
        "b": 2 * stats.make_distribution(stats.gamma)(a=3),
    }
    rest = {"repair": {"dist": "fixed", "value": 0}, "recovery": {"model": "plp"}}
    found = run(
        {"series": ["a", "b"]}, {k: {"life": x, **rest} for k, x in lives.items()}, 20, 4000
    )
    agrees(found.blocks, "failures", -law.logsf(20))


# Mean availability and its standard error from RePyability 0.15's plain simulation, 20,000 runs.
@pytest.mark.parametrize(
    ("crews", "value", "se"), [(None, 0.78540, 0.00057), (1, 0.64906, 0.00091)]
)
def test_a_kijima_system_agrees_with_repyability(crews, value, se):
    slow = {"dist": "exponential", "scale": 20}
    parts = {
        "pump": (
            {"dist": "weibull", "scale": 100, "shape": 2},
            stats.gamma(2, scale=5),
            "kijima1",
            0.3,
        ),
        "a": ({"dist": "weibull", "scale": 60, "shape": 1.5}, slow, "kijima2", 0.6),
        "b": ({"dist": "lognormal", "mu": 4, "sigma": 0.5}, slow, "kijima1", 0.5),
    }
    components = {
        name: {"life": life, "repair": repair, "recovery": {"model": model, "q": q}}
        for name, (life, repair, model, q) in parts.items()
    }
    found = run({"series": ["pump", {"parallel": ["a", "b"]}]}, components, 300, crews=crews)
    assert abs(found.availability - value) < 4 * np.hypot(se, found.availability_se)


@pytest.mark.parametrize(
    ("kind", "b", "settings", "availability", "failures"),
    [
        ("parallel", (0.3, 0.1), {}, 1, 0),  # b fails at the very moment that a is back
        ("series", (0.3, 0.1), {}, 0.25, 1),
        ("series", (0.1, 0.1), {"age_while_down": False}, 0.5, 2),  # both fail at once
        ("parallel", (0.1, 0.1), {"crews": 1}, 0.5, 1),
    ],
)
def test_ties_between_fixed_times(kind, b, settings, availability, failures):
    a = fixed(0.1, 0.1) if "age_while_down" in settings else fixed(0.1, 0.2)
    found = run({kind: ["a", "b"]}, {"a": a, "b": fixed(*b)}, 0.4, runs=2, **settings)
    assert (found.availability, found.system_failures) == (pytest.approx(availability), failures)


def test_standard_errors_are_the_spread_between_seeds():
    components = {"a": exponential(10, 4), "b": exponential(20, 3)}
    found = [run({"series": ["a", "b"]}, components, 30, 200, seed=s, crews=1) for s in range(120)]
    tables = [x.summary().to_numpy() for x in found]
    shares = [x.blocks[["downtime_share", "downtime_share_se"]].to_numpy() for x in found]
    value, se = np.concatenate([tables, shares], axis=1).T
    np.testing.assert_allclose(value.std(axis=1), se.mean(axis=1), rtol=0.3)


def test_it_runs_until_the_margin_and_little_longer():
    found = run("a", {"a": exponential(20, 5)}, 60, runs=None, margin=0.002)
    assert 0.0016 < 1.96 * found.availability_se <= 0.0020001
    with pytest.warns(jplp.JplpWarning, match="not the 0.002"):
        assert run("a", {"a": exponential(20, 5)}, 60, runs=1500, margin=0.002).runs == 1500


def test_runs_without_a_failure_do_not_pass_for_certainty():
    with pytest.warns(jplp.JplpWarning, match="none of the"):
        found = run("a", {"a": exponential(1e15, 5)}, 60, runs=None, margin=1e-4)
    assert found.runs >= 3 / 1e-4
    assert found.blocks["downtime_share"].isna().all()
