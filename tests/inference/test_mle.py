import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jplp
import reference
from jplp import Design, InputError, Model
from jplp.analysis.parameters import plausible
from jplp.models.model import changed
from reference import FAMILY, recovery_of
from repairable_fits import maintained

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")


def mle(model, data):
    return jplp.fit(model, data, method="mle")


@pytest.mark.parametrize(
    ("file", "model", "published"),
    [
        ("crow_growth_22", Model("plp"), {"beta": 0.61421, "theta": 4.04375}),
        ("milhdbk189_56", Model("plp"), {"beta": 0.926806, "theta": 5.19769}),
        ("halfbeak", Model("kijima1"), {"q": 0.408974, "beta": 3.115778}),
        ("g1_kaminskiy", Model("jplp", fixed={"beta": 1}), {"kappa": 0.811815, "theta": 4.780658}),
    ],
)
def test_published_estimates(outside_data, file, model, published):
    summary = mle(model, jplp.read(outside_data / "repairable" / f"{file}.csv")).summary()
    assert summary["estimate"][list(published)].to_dict() == pytest.approx(published, rel=2e-5)


def test_all_three_maxima_of_the_handbook_data_are_found(outside_data):
    history = pd.read_csv(outside_data / "repairable/milhdbk189_56.csv").iloc[:-1]
    result = mle(Model("kijima2"), jplp.read(history))
    beta, q, _, theta = result.summary()["estimate"]
    assert [q, beta, theta**-beta] == pytest.approx([0.931569, 0.894429, 0.247257], rel=2e-5)
    assert list(result.maxima["q"]) == pytest.approx([0.9316, 0.446, 0.006], abs=5e-4)
    assert "3 maxima" in result.warnings[-1]


def test_the_plp_has_crows_closed_form():
    times = jplp.Process("plp", beta=1.6, theta=3e7).simulate(1e9, seed=1)
    n = len(times)
    history = pd.DataFrame({"unit": 1, "time": [*times, 1e9], "event": [1] * n + [0]})
    summary = mle(Model("plp"), jplp.read(history)).summary()
    beta = n / np.log(1e9 / times).sum()
    expected = [beta, beta / np.sqrt(n), *(beta * np.exp(np.array([-1.96, 1.96]) / np.sqrt(n)))]
    assert list(summary.loc["beta"]) == pytest.approx(expected, rel=1e-5)
    assert summary["estimate"]["theta"] == pytest.approx(1e9 / n ** (1 / beta), rel=1e-5)


@pytest.mark.parametrize("beta", [0.7, 2.5])
def test_q_held_at_zero_is_a_weibull_fit(beta):
    gaps = np.random.default_rng(1).weibull(beta, 60) * 5
    history = pd.DataFrame({"unit": 1, "time": np.cumsum(gaps), "event": 1})
    summary = mle(Model("kijima1", fixed={"q": 0}), jplp.read(history)).summary()
    shape, _, scale = stats.weibull_min.fit(gaps, floc=0)
    assert list(summary["estimate"][["beta", "theta"]]) == pytest.approx([shape, scale], rel=1e-4)


@pytest.mark.parametrize(("name", "at"), FAMILY[1:])
def test_estimates_and_errors_match_the_literal_likelihood(name, at):
    model = Model(name, at=at, covariates=["x1"], pooled=True)
    truth = {"beta": 4, "mu": 0.9, "events": 5, "gamma": [0.2], **recovery_of(name, 0.5)}
    data = jplp.simulate(model, Design(drivers=3), seed=1, **truth)
    result = mle(model, data)
    summary = result.summary().drop("theta")
    best = summary["estimate"].to_numpy()

    def literal(p):
        return reference.log_likelihood(data, name, at, *p[:3], None, {"x1": p[3]})

    def gradient(p):
        return np.array([literal(p + h) - literal(p - h) for h in 1e-4 * np.eye(4)]) / 2e-4

    assert result.log_likelihood == pytest.approx(literal(best), abs=1e-8)
    assert gradient(best) * summary["se"].to_numpy() == pytest.approx(0, abs=1e-3)
    hessian = np.array([gradient(best + h) - gradient(best - h) for h in 1e-4 * np.eye(4)]) / 2e-4
    assert list(summary["se"]) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-hessian))), rel=2e-3)

    lower = summary["lower"].iloc[1]
    profile = optimize.minimize(
        lambda p: -literal([p[0], lower, *p[1:]]), best[[0, 2, 3]], tol=1e-2
    )
    assert result.log_likelihood + profile.fun == pytest.approx(1.9207, abs=1e-3)


def test_an_estimate_on_a_bound_has_no_standard_error():
    data = jplp.simulate(Model(pooled=True), kappa=1.4, mu=1, seed=1)
    result = mle(Model(pooled=True), data)
    kappa = result.summary().loc["kappa"]
    assert (kappa["estimate"], kappa["upper"]) == (1, 1)
    assert np.isnan(kappa["se"])
    assert "on the bound" in result.warnings[0]
    wide = mle(Model(pooled=True, priors={"kappa": "lognormal(0, 1)"}), data).summary().loc["kappa"]
    assert wide["estimate"] == pytest.approx(1.4, abs=4 * wide["se"])


def test_an_interval_that_stops_at_the_bound_says_so():
    data = jplp.simulate(Model(pooled=True), Design(drivers=3), kappa=0.9, mu=2, seed=1)
    wide = mle(Model(pooled=True, priors={"kappa": "uniform(0, 5)"}), data).summary().loc["kappa"]
    bound = float(wide["estimate"] + wide["upper"]) / 2
    cut = mle(Model(pooled=True, priors={"kappa": f"uniform(0, {bound})"}), data)
    assert cut.summary()["upper"]["kappa"] == pytest.approx(bound)
    assert "stops at the bound" in cut.warnings[0]


def test_what_has_no_maximum_is_refused():
    with pytest.raises(InputError, match="--pooled"):
        mle(Model(), jplp.simulate(seed=1))
    with pytest.raises(InputError, match="no events"):
        mle(Model(pooled=True), Design().schedule(seed=1))
    with pytest.raises(InputError, match="no maximum at finite"):
        mle(Model("plp"), jplp.read(pd.DataFrame({"unit": [1], "time": [5.0], "event": [1]})))
    design = Design(covariates={"night": lambda rng, n: rng.integers(0, 2, n)})
    with pytest.raises(InputError, match="no maximum at finite"):
        mle(
            Model("plp", covariates=["night"], pooled=True),
            jplp.simulate("plp", design, gamma=[40]),
        )


def test_errors_are_right_after_thousands_of_jumps():
    n, rng = 8000, np.random.default_rng(1)
    k = np.arange(n)
    history = pd.DataFrame({"unit": 1, "time": rng.exponential(0.9999**-k).cumsum(), "event": 1})
    data = jplp.read(history)
    model = Model(fixed={"beta": 1}, priors={"kappa": "uniform(0, 2)"})
    kappa = mle(model, data).summary().loc["kappa"]
    # This is an exponential regression on k, whose slope has the information n var(k).
    assert kappa["se"] == pytest.approx(1 / np.sqrt(n * k.var()), rel=0.03)
    draws = jplp.fit(model, data, engine="stanli", chains=1, draws=200, seed=1).draws("kappa")
    assert draws.mean() == pytest.approx(kappa["estimate"], abs=kappa["se"] / 2)


@pytest.fixture(scope="module")
def engines(outside_data):
    return jplp.read(outside_data / "repairable/engines_pm_cm.csv", planned="PM")


@pytest.mark.parametrize(
    ("fixed", "published", "log_likelihood"),
    [
        ({}, [2.649683, 0.523752, 0.169784, 16240.24], -2112.409),
        ({"q[CM]": 1}, [2.265113, 0.184429, 17512.19], -2121.481),
    ],
)
def test_the_engines_agree_with_vam(engines, fixed, published, log_likelihood):
    result = mle(Model("kijima2", recovery="action", pooled=True, fixed=fixed), engines)
    assert list(result.summary()["estimate"].drop("mu")) == pytest.approx(published, rel=2e-4)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)


def test_the_ambassador_agrees_with_vam(outside_data):
    data = jplp.read(outside_data / "repairable/amc_ambassador.csv")
    estimate = mle(Model("kijima2"), data).summary()["estimate"][["beta", "theta", "q"]]
    assert list(estimate) == pytest.approx([3.58288, 263.532, 0.75421], rel=2e-4)


def test_cox_lewis_on_the_halfbeak_has_the_published_values_and_the_exact_errors(outside_data):
    data = jplp.read(outside_data / "repairable/halfbeak.csv")
    result = mle(Model("plp", baseline="loglinear"), data)
    summary = result.summary().loc[["mu", "trend"]]
    assert list(summary["estimate"]) == pytest.approx([1.42754, 0.14935], rel=2e-4)
    assert result.log_likelihood == pytest.approx(33.357, abs=2e-3)
    assert mle(Model("plp"), data).log_likelihood == pytest.approx(28.466, abs=1e-3)
    end, (mu, b) = data.counts["exposure"], summary["estimate"]
    moments = [
        integrate.quad(lambda t, k=k: t**k * np.exp(b * t - mu), 0, end)[0] for k in range(3)
    ]
    covariance = np.linalg.inv([moments[:2], moments[1:]])
    assert list(summary["se"]) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_every_kind_has_a_profile_interval(engines):
    model = Model("kijima2", recovery="action", pooled=True)
    result = mle(model, engines)
    for name, end in [("q[CM]", "lower"), ("q[PM]", "lower"), ("q[PM]", "upper")]:
        held = mle(changed(model, fixed={name: result.summary()[end][name]}), engines)
        assert result.log_likelihood - held.log_likelihood == pytest.approx(1.9207, abs=1e-3)
    # What is worked out from the fit carries the same intervals.
    drawn = np.quantile(plausible(result).recovery, [0.025, 0.975], axis=0).T
    expected = result.summary().loc[["q[CM]", "q[PM]"], ["lower", "upper"]]
    assert drawn == pytest.approx(expected.to_numpy(), abs=3e-3)


@pytest.mark.parametrize("harmful", ["CM", "PM"])
def test_any_kind_may_be_on_its_bound(harmful):
    model = Model("kijima1", recovery="action", pooled=True)
    q = {"CM": 0.4, "PM": 0.4} | {harmful: 3}
    result = mle(model, maintained("kijima1", q, theta=220, units=10))
    name, other = (f"q[{kind}]" for kind in sorted(q, key=q.get, reverse=True))
    summary = result.summary()
    assert list(summary.loc[name, ["estimate", "upper"]]) == [1, 1]
    assert np.isnan(summary["se"][name])
    assert f"{name} is on the bound" in " ".join(result.warnings)
    held = mle(changed(model, fixed={name: 1}), result.data).summary().loc[other]
    assert list(summary.loc[other][:2]) == pytest.approx(list(held[:2]), rel=1e-3)
    ratios = jplp.effects(result).set_index(["term", "value"])
    assert ratios.loc[("recovery", harmful), "upper"] == 1


def test_maxima_in_a_later_kind_are_all_found(outside_data):
    history = pd.read_csv(outside_data / "repairable/milhdbk189_56.csv").iloc[:-1]
    history = history[["unit", "time"]].assign(action=["A"] + ["B"] * (len(history) - 1))
    result = mle(Model("kijima2", recovery="action"), jplp.read(history, planned="none"))
    assert result.maxima["q[B]"].round(1).nunique() == 3
    assert result.log_likelihood >= mle(Model("kijima2"), result.data).log_likelihood


def test_a_kind_that_the_data_never_see_at_work_is_named():
    history = pd.DataFrame({"unit": 1, "time": [5, 9, 11, 12.5, 13], "action": [*"AAAA", "B"]})
    with pytest.raises(InputError, match=r"whatever q\[B\] is"):
        mle(Model("kijima1", recovery="action"), jplp.read(history, planned="none"))


@pytest.mark.parametrize("sd", [0.7, 0.0])
def test_shift_effects_are_a_negative_binomial(sd):
    model = Model("plp", pooled=True, adjust="shifts", fixed={"beta": 1})
    design = Design(drivers=1, shifts=150, fixed_shifts=True, shift_length=10, covariates={})
    data = jplp.simulate(model, design, mu=1, parameters={"shift_sd": sd}, seed=1)
    counts = np.bincount(data.events["shift"].astype(int), minlength=151)[1:]

    def profile(x):
        return stats.nbinom.logpmf(counts, x**-2, 1 / (1 + counts.mean() * x**2)).sum()

    best = optimize.minimize_scalar(lambda x: -profile(x), bounds=(1e-3, 3))
    row = mle(model, data).summary().loc["shift_sd"]
    assert row["estimate"] == pytest.approx(best.x, abs=2e-3)
    assert -best.fun - profile(row["upper"]) == pytest.approx(1.9207, abs=2e-3)
    assert (row["lower"] == 0) == (sd == 0)


@pytest.mark.parametrize("name", ["jplp", "kijima2"])
def test_slopes_of_the_recovery_are_found(name):
    model = Model(name, pooled=True, recovery="nap")
    design = Design(drivers=8, covariates={}, trip_covariates={"nap": lambda r, n: r.random(n)})
    truth = {"beta": 2.5, "mu": 0.0, "parameters": {"recovery[nap]": -1}, **recovery_of(name, 0.6)}
    row = mle(model, jplp.simulate(model, design, seed=1, **truth)).summary().loc["recovery[nap]"]
    assert row["estimate"] == pytest.approx(-1, abs=3.5 * row["se"])
    assert row["se"] < 0.5


def test_rate_ratios_have_the_interval_of_two_poisson_counts():
    times = [*np.linspace(1, 100, 30), *np.linspace(1, 100, 12)]
    unit = [1] * 30 + [0] * 12
    data = jplp.read(pd.DataFrame({"unit": unit, "time": times, "event": 1, "wet": unit}))
    result = mle(Model("plp", covariates=["wet"], pooled=True, fixed={"beta": 1}), data)
    row = jplp.effects(result).set_index("value").loc["wet"]
    expected = 2.5 * np.exp(np.array([0, -1.96, 1.96]) * np.sqrt(1 / 30 + 1 / 12))
    assert list(row[["rate_ratio", "lower", "upper"]]) == pytest.approx(expected, rel=5e-3)
