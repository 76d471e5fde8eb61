"""Components that are fits."""

import numpy as np
import pytest
from scipy import stats

import jplp
from jplp import renewal
from repairable_fits import constant_rate, kijima, quietly

REPAIR = {"dist": "exponential", "scale": 30}


def run(components, horizon, runs):
    system = {
        "horizon": horizon,
        "structure": {"series": list(components)},
        "components": components,
    }
    return quietly(jplp.availability, system, runs=runs, seed=1)


def test_parameter_uncertainty_is_told_from_chance(tmp_path):
    constant_rate().save(tmp_path / "fit")
    fitted = {"fit": tmp_path / "fit", "repair": REPAIR}
    found = run(
        {"a": fitted, "b": {"life": {"fit": f"{tmp_path}/fit/."}, "repair": REPAIR}}, 1000, 40_000
    )

    # The two share each draw, so their availability is one's squared.
    rate = np.exp(-constant_rate().draws("mu"))
    total = rate + 1 / 30
    level, fading = 1 / 30 / total, rate / total
    decay = [-np.expm1(-k * total * 1000) / (k * total * 1000) for k in (1, 2)]
    exact = level**2 + 2 * level * fading * decay[0] + fading**2 * decay[1]
    spread = found.uncertainty
    assert abs(found.availability - exact.mean()) < 4 * found.availability_se
    assert abs(spread["parameter_sd"] - exact.std()) < 4 * spread["parameter_sd_se"]
    ends = [np.mean(exact < spread[end]) for end in ("lower", "upper")]
    np.testing.assert_allclose(ends, [0.025, 0.975], atol=0.015)
    # Runs that share a draw are not independent, and the error allows for it.
    expected_se = np.sqrt((exact.var() + spread["chance_sd"] ** 2 / 20) / 2000)
    assert found.availability_se == pytest.approx(expected_se, rel=0.08)

    known = {"life": stats.expon(scale=1 / rate.mean()), "repair": REPAIR}
    chance = run({"a": known, "b": known}, 1000, 10_000).uncertainty
    assert spread["chance_sd"] == pytest.approx(chance["chance_sd"], rel=0.06)
    assert "parameter_sd" not in chance


def test_every_figure_has_the_interval_of_its_closed_form():
    """A fitted block and a known one in series, both exponential, so all is known for each draw."""
    known = {"life": stats.expon(scale=400), "repair": REPAIR}
    found = run({"a": {"fit": constant_rate(), "repair": REPAIR}, "b": known}, 200, 40_000)
    rate, t = np.exp(-constant_rate().draws("mu"))[:, None], found.curves["time"].to_numpy()
    a, b = (1 - x / (x + 1 / 30) * -np.expm1(-(x + 1 / 30) * t) for x in (rate, 1 / 400))

    def mean(x):
        return np.trapezoid(x, t) / 200

    def check(exact, ends):
        lower, upper = np.quantile(exact, [0.025, 0.975])
        np.testing.assert_allclose(ends, [lower, upper], atol=0.1 * (upper - lower))

    intact, summary = np.exp(-(rate + 1 / 400) * t), found.summary()[["lower", "upper"]]
    check(mean(a * b), summary.loc["availability"])
    check(intact[:, -1], summary.loc["reliability"])
    check(200 * mean(a * b * (rate + 1 / 400)), summary.loc["system_failures"])
    check(200 * mean(1 - a * b), summary.loc["downtime"])
    check(mean(2 - a - b), summary.loc["crews_busy"])
    first, second = found.blocks.iloc[0], found.blocks.iloc[1]
    check(mean(a), first[["availability_lower", "availability_upper"]].astype(float))
    check(200 * mean(a * rate), first[["failures_lower", "failures_upper"]].astype(float))
    share = mean((1 - a) * (1 + b) / 2) / mean(1 - a * b)
    check(share, first[["downtime_share_lower", "downtime_share_upper"]].astype(float))
    assert second["failures_lower"] == second["failures_upper"] == second["failures"]
    for point in (30, 100, 190):
        at = found.curves.iloc[point]
        check((a * b)[:, point], at[["availability_lower", "availability_upper"]])
        check(intact[:, point], at[["reliability_lower", "reliability_upper"]])


@pytest.mark.parametrize("unit", [None, "u3"])
def test_a_fit_with_unit_effects_and_covariates(unit):
    fit, which = kijima(), {"unit": unit, "covariates": {"load": 1}}
    found = run({"a": {"fit": fit, "repair": {"dist": "fixed", "value": 0}, **which}}, 100, 20_010)
    assert found.runs == 20_020
    expected = renewal.expected_count(
        fit, 100, method="simulation", runs=50, draws=300, seed=1, **which
    )
    assert abs(found.system_failures - expected.value) < 4 * np.hypot(
        found.system_failures_se, expected.se
    )
    theta = np.exp([fit.log_theta(unit, {"load": 1}, seed=seed) for seed in range(50)])
    at = found.curves.iloc[50]
    assert (
        abs(at.reliability - np.exp(-((25 / theta) ** fit.draws("beta"))).mean())
        < 4.5 * at.reliability_se
    )


def test_an_interval_from_too_few_runs_is_not_passed_off_as_sure():
    found = run({"a": {"fit": constant_rate(), "repair": REPAIR}}, 20, 200)
    assert "too few runs to tell" in " ".join(found.warnings)


def test_what_a_fit_cannot_vouch_for_is_said():
    found = run(
        {"a": {"fit": kijima("mle"), "covariates": {"load": 0}, "repair": REPAIR}}, 500, 100
    )
    said = " ".join(found.warnings)
    assert "leaves out the uncertainty" in said
    assert "beyond the longest record" in said
