from dataclasses import replace

import numpy as np
import pytest

import jplp
from jplp import renewal
from jplp.inference.result import sample_of
from jplp.report.fit.material import Study
from jplp.report.fit.phrases import with_interval
from jplp.report.fit.sentences import _growth, findings
from made_fits import X, given, history, quiet_fit, study

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
DESIGN = jplp.Design(drivers=40, covariates={})


def answers(fit):
    return [finding.answer for finding in findings(Study(fit))]


@pytest.mark.parametrize(
    ("file", "priors"), [("trips", "default"), ("trips", "published"), ("intervals", "default")]
)
def test_the_trucks_show_neither_growth_nor_help_from_rests(outside_data, file, priors):
    data = jplp.read(outside_data / f"trucks/{file}.csv", outside_data / "trucks/events.csv")
    growth, rests, *_ = answers(quiet_fit(jplp.Model("jplp", priors=priors), data))
    assert growth.startswith("Risk does not grow with driving time")
    assert rests == "These data do not show that rests help."


def test_a_hundred_simulated_drivers_show_every_effect():
    growth, rests, conditions, drivers, trust = findings(Study(study()))
    assert growth.answer == "Risk grows with driving time."
    assert rests.answer.startswith("The event rate is lower after a rest, by")
    assert conditions.answer == "The event rate falls with x1, x2 and x3."
    assert "associations, not causes" in conditions.detail
    assert drivers.answer.startswith("Drivers differ")
    assert "passes 8 of 8 checks" in trust.detail


@pytest.mark.parametrize(
    ("model", "truth", "expected"),
    [
        ({"name": "jplp"}, {"kappa": 1.3}, "do not show that rests help"),
        ({"name": "jplp", "priors": {"kappa": "uniform(0, 2)"}}, {"kappa": 1.3}, "higher after"),
        ({"name": "kijima1"}, {"beta": 2, "q": 0.3}, "lower after a rest"),
        ({"name": "kijima2"}, {"beta": 0.5, "q": 0.05}, "higher after a rest"),
        ({"name": "kijima1", "fixed": {"beta": 1}}, {}, "do not show that rests help"),
        ({"name": "jplp", "at": "events"}, {"kappa": 0.6}, "lower after an event"),
        ({"name": "jplp", "fixed": {"kappa": 0.5}}, {}, "assumed"),
        ({"name": "plp"}, {}, "assumes that a rest does nothing"),
    ],
)
def test_what_a_rest_does_follows_the_fit(model, truth, expected):
    model = jplp.Model(**model, pooled=True)
    data = jplp.simulate(model, DESIGN, mu=1, **truth, seed=1)
    assert expected in answers(quiet_fit(model, data, draws=500))[1]


def test_growth_that_the_prior_assumes_is_not_a_finding():
    data = jplp.simulate("plp", DESIGN, beta=0.8, mu=2, seed=1)
    model = jplp.Model("plp", pooled=True, priors={"beta": "uniform(1, 3)"})
    growth = findings(Study(quiet_fit(model, data)))[0]
    assert growth.answer.startswith("These data do not show whether")
    assert "no evidence" in growth.detail


def test_growth_that_only_offsets_an_imposed_drop_is_not_a_finding():
    rng = np.random.default_rng(1)
    kappa = 1 - np.abs(rng.normal(0, 0.1, 2000))
    data = jplp.simulate("jplp", DESIGN, mu=2, seed=1)
    for at_no_drop, answer in ((1.035, "Risk may grow"), (1.2, "Risk grows")):
        beta = at_no_drop + 1 - kappa + rng.normal(0, 0.025, 2000)
        assert np.quantile(beta, 0.025) > 1
        assert _growth(
            Study(given(jplp.Model("jplp"), data, 2000, beta=beta, kappa=kappa))
        ).answer.startswith(answer)


def test_drivers_who_are_alike_are_not_said_to_differ():
    data = jplp.simulate("plp", DESIGN, mu=2, u=np.full(40, 2.0), seed=1)
    assert answers(quiet_fit(jplp.Model("plp"), data))[3].startswith("These data do not show")


def test_a_wrong_model_is_not_trusted():
    fit = quiet_fit(jplp.Model("plp", pooled=True, covariates=X), study().data, method="mle")
    trust = findings(Study(fit))[-1]
    assert trust.answer.startswith("Only in part")
    assert "events by driver" in trust.points[0]


def test_chains_that_disagree_are_not_trusted():
    fit = quiet_fit(jplp.Model("plp"), history(a=[1, 3, 4, 5]), draws=100)
    drifting = sample_of(fit).draws | {"beta": sample_of(fit).draws["beta"] + [[0], [2]]}
    fit = jplp.Fit(replace(sample_of(fit), draws=drifting), (), {})
    assert findings(Study(fit))[-1].tone == "bad"


def test_without_events_only_the_upper_limit_is_reported():
    model = jplp.Model("plp", pooled=True, fixed={"beta": 1})
    first, trust = findings(Study(quiet_fit(model, history(a=[100], b=[200]), chains=4)))
    assert "under 0.00999 per" in first.detail
    assert trust.tone in ("warning", "bad")


def test_the_crow_example_has_the_published_mtbf(outside_data):
    data = jplp.read(outside_data / "repairable/crow_growth_22.csv")
    assert "(MTBF) is now 45.9." in answers(quiet_fit(jplp.Model("plp"), data, method="mle"))[4]


@pytest.mark.parametrize("name", ["jplp", "kijima1", "kijima2"])
def test_each_unit_has_the_mtbf_of_its_own_history(name):
    data = history(a=[1, 2.5, 3], b=[0.5, 2, 2])
    value = {"kappa" if name == "jplp" else "q": 0.4}
    fit = given(jplp.Model(name), data, 10, beta=2, mu=0, sigma=1, u=[0.2, -0.1], **value)
    exact = [
        renewal.mtbf(
            jplp.Process(name, beta=2, theta=np.exp(u), at="events", **value), end, events=past
        ).value
        for u, end, past in ((0.2, 3, [1, 2.5]), (-0.1, 2, [0.5, 2]))
    ]
    np.testing.assert_allclose(1 / Study(fit).state.rate[0], exact)


def test_an_end_of_an_interval_never_rounds_to_no_effect():
    assert with_interval(0.9, 0.8, 0.9998) == "0.9000 (95% interval 0.8000 to 0.9998)"
