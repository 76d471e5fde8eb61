import numpy as np
import pytest
from scipy import stats

import jplp
from jplp import InputError, Model
from jplp.models.binding import bind
from jplp.models.distributions import parse_prior

LAWS = {
    "uniform(0.1, 0.9)": stats.uniform(0.1, 0.8),
    "normal(1, 2)": stats.norm(1, 2),
    "normal(0, 0.1, lower=0.7)": stats.truncnorm(7, np.inf, 0, 0.1),
    "student_t(3, 1, 2)": stats.t(3, 1, 2),
    "lognormal(0.3, 0.7)": stats.lognorm(0.7, scale=np.exp(0.3)),
    "gamma(2, 4)": stats.gamma(2, scale=0.25),
    "exponential(3)": stats.expon(scale=1 / 3),
    "beta(2, 5)": stats.beta(2, 5),
}


@pytest.mark.parametrize("text", LAWS)
def test_a_prior_is_the_distribution_that_it_names(text):
    prior, p = parse_prior(text), np.array([0.05, 0.4, 0.9])
    x = LAWS[text].ppf(p)
    assert str(prior) == text
    assert prior.quantile(p) == pytest.approx(x)
    assert np.diff(prior.kernel(x)) == pytest.approx(np.diff(LAWS[text].logpdf(x)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_single_priors(tmp_path, encoding):
    path = tmp_path / "priors.toml"
    text = 'kappa = {dist = "uniform", lower = 0, upper = 2}\r\nsigma = "normal(0, 1)"\r\n'
    path.write_bytes((text + '"gamma[a]" = "normal(1, 2)"').encode(encoding))
    assert Model(covariates=["a", "b"], priors=path).priors == {
        "beta": "lognormal(0, 0.75)",
        "kappa": "uniform(0, 2)",
        "log_events": "normal(0, 10)",
        "sigma": "normal(0, 1, lower=0)",
        "log_rate_ratio": "normal(0, 2)",
        "gamma[a]": "normal(1, 2)",
    }


@pytest.mark.parametrize(
    "priors", ["default", "published", {"base": "published", "q": "beta(2,2)"}]
)
def test_a_model_survives_its_own_dictionary(priors):
    model = Model("kijima2", covariates=["a"], priors=priors, fixed={"beta": 2})
    assert Model(**model.to_dict()) == model != Model("kijima2", covariates=["a"], priors=priors)
    assert "q ~ " in str(model)
    assert "beta = 2 (fixed)" in str(model)


def test_draws_from_unit_free_priors_have_the_stated_laws():
    data = jplp.simulate(seed=1)
    bound = bind(Model(covariates=["x1"], priors={"log_events": "normal(1, 2)"}), data)
    drawn = bound.table.draw(4000, np.random.default_rng(1))
    trips, beta, gamma = data.trips, drawn["beta"], drawn["gamma"][:, 0]
    time = trips["end_time"] - trips["start_time"]
    centre = np.average(trips["x1"], weights=time)
    sd = np.sqrt(np.average((trips["x1"] - centre) ** 2, weights=time))
    shift = time.sum() / data.counts["shifts"]
    for values, law in [
        (beta * (np.log(shift) - drawn["mu"] - gamma * centre), stats.norm(1, 2)),
        (beta * drawn["sigma"], stats.expon()),
        (beta * gamma * sd, stats.norm(0, 2)),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": "publshed"}, "neither a set"),
        ({"priors": {"kapa": "uniform(0, 1)"}}, "Did you mean 'kappa'"),
        ({"priors": {"beta": "weibull(1, 1)"}}, "Unknown distribution"),
        ({"priors": {"beta": "gamma(1)"}}, "takes shape and rate"),
        ({"priors": {"beta": {"dist": "gamma", "shape": 1, "scale": 2}}}, "takes shape and rate"),
        ({"priors": {"beta": "gamma(1, -1)"}}, "rate of gamma must be positive"),
        ({"priors": {"beta": "__import__('os').getcwd()"}}, "not a distribution"),
        ({"priors": {"beta": "uniform(-2, -1)"}}, "no mass"),
        ({"priors": {"mu": "uniform(0, 1)"}}, "has a bound"),
        ({"priors": {"sigma": "gamma(1, 1)", "spread": "gamma(1, 1)"}}, "two forms"),
        ({"fixed": {"q": 0.5}}, "to hold fixed"),
        ({"covariates": ["a", "a"]}, "twice"),
        ({"covariates": ["a"], "formula": "a"}, "not both"),
        ({"at": "repairs"}, "rests, events"),
    ],
)
def test_bad_models_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Model("jplp", **arguments)


def test_a_prior_for_a_covariate_that_is_not_there_is_refused():
    model = Model(covariates=["x1"], priors={"gamma[x2]": "normal(0, 1)"})
    with pytest.raises(InputError, match="x2"):
        bind(model, jplp.simulate(seed=1))
