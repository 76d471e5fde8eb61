import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jplp
import reference
from jplp import Design, InputError, Model
from reference import FAMILY, recovery_of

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
