"""Stan's log density against a literal likelihood, SciPy's priors and a numerical Jacobian."""

import numpy as np
import pytest
from scipy import stats

import reference
from awkward import awkward_data
from jplp import Model
from jplp.data.dataset import contents
from jplp.inference.engines import get_engine
from jplp.inference.posterior import Posterior
from jplp.inference.samplers.stan_data import program, stan_data
from jplp.models.binding import bind
from jplp.models.random.quadrature import Quadrature, rule_for
from reference import FAMILY

OWN = {
    "beta": "normal(1, 1, lower=0.3, upper=4)",
    "kappa": "lognormal(0, 0.5)",
    "q": "beta(2, 3)",
    "mu": "student_t(4, 1, 2)",
    "sigma": "uniform(0, 2)",
    "gamma[a]": "normal(0.2, 0.5)",
}


def literal_log_prior(priors, p, data, names):
    line = contents(data).timeline
    time = (line.end - line.start) * line.observed
    x = contents(data).covariates[names].to_numpy()
    centre = time @ x / time.sum()
    sd = np.sqrt(time @ (x - centre) ** 2 / time.sum())
    sd[[name == "b" for name in names]] = 3  # b is 0 or 3
    beta, gamma, at_means = p["beta"], p["gamma"], p["mu"] + p["gamma"] @ centre

    def unit_free(j):
        return stats.norm(0, 2 / (beta * sd[j]))

    if priors == "default":
        laws = {"beta": stats.lognorm(0.75), "sigma": stats.expon(scale=1 / beta)}
        level, slopes = stats.norm(np.log(line.shift_ends.mean()), 10 / beta), unit_free
    elif priors == "published":
        laws = {"beta": stats.gamma(1), "sigma": stats.gamma(1)}
        level, slopes = stats.norm(0, 10), lambda j: stats.norm(0, 10)
    else:
        laws = {"beta": stats.norm(1, 1), "kappa": stats.lognorm(0.5), "q": stats.beta(2, 3)}
        level, slopes = stats.t(4, 1, 2), lambda j: unit_free(j) if j else stats.norm(0.2, 0.5)
    total = level.logpdf(at_means) + sum(slopes(j).logpdf(g) for j, g in enumerate(gamma))
    return total + sum(law.logpdf(p[name]) for name, law in laws.items() if name in p)


def compare_with_stan(engine, model, priors, data, seed):
    posterior = Posterior.of(bind(model, data))
    posterior = posterior if model.pooled else posterior.but(quadrature=Quadrature(rule_for(6)))
    rng, names = np.random.default_rng(seed), list(model.covariates)
    z = posterior.start() + rng.normal(0, 0.4, (3, len(posterior.start())))
    stan, gradient = get_engine(engine).log_density(program(posterior), stan_data(posterior), z)
    assert stan == pytest.approx(posterior.log_density(z), abs=1e-8)

    def values(rows):
        return posterior.table.values(posterior.evaluate(rows).standardised)

    def free(rows):
        found = values(rows)
        return np.column_stack([*(found[name] for name in model.parameters), found["gamma"]])

    steps, literal = 1e-5 * np.eye(z.shape[1]), []
    for row, slope in zip(z, gradient, strict=True):
        change = posterior.log_density(row + steps) - posterior.log_density(row - steps)
        assert slope == pytest.approx(change / 2e-5, abs=1e-4, rel=1e-6)
        p = {k: v[0] for k, v in values(row[None]).items()}
        value, gamma = p.get("kappa", p.get("q", 1)), dict(zip(names, p["gamma"], strict=True))
        likelihood = reference.log_likelihood(
            data, model.name, model.at, p["beta"], value, p["mu"], p.get("sigma"), gamma
        )
        assert posterior.likelihood(posterior.standardised(row[None])).density == pytest.approx(
            likelihood, abs=1e-5
        )
        jacobian = np.linalg.slogdet((free(row + steps) - free(row - steps)) / 2e-5)[1]
        literal.append(likelihood + literal_log_prior(priors, p, data, names) + jacobian)
    # Priors are known up to a constant.
    assert np.diff(stan) == pytest.approx(np.diff(literal), abs=1e-5)


@pytest.mark.parametrize(("name", "at"), FAMILY)
@pytest.mark.parametrize(
    ("priors", "pooled", "covariates"),
    [
        ("default", False, ["a", "b"]),
        ("published", False, []),
        ("published", True, ["b"]),
        (OWN, False, ["a", "b"]),
    ],
    ids=["default", "published", "pooled", "own"],
)
def test_stan_has_the_stated_log_density(engine, name, at, priors, pooled, covariates):
    model = Model(name, at=at, covariates=covariates, pooled=pooled, priors=priors)
    compare_with_stan(engine, model, priors, awkward_data(name, at, seed=1), seed=2)


@pytest.mark.cmdstan_in_ci
@pytest.mark.parametrize(
    ("name", "fixed"),
    [
        ("jplp", {"beta": 1}),
        ("jplp", {"kappa": 1.3}),
        ("kijima1", {"q": 0}),
        ("kijima2", {"q": 0, "beta": 0.7}),
        ("kijima2", {"q": 1}),
    ],
)
def test_parameters_can_be_held(engine, name, fixed):
    model = Model(name, at="events", covariates=["a"], fixed=fixed)
    compare_with_stan(engine, model, "default", awkward_data(name, "events", seed=3), seed=4)
