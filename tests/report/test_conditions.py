"""Findings where one coefficient, or one instant, would mislead."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jplp
from jplp import renewal
from jplp.analysis.evidence import Evidence
from jplp.report.fit.conditions import conditions
from jplp.report.fit.material import Study
from jplp.report.fit.sentences import _growth, _mtbf, _recovery
from made_fits import given, history, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
METHODS = pytest.mark.parametrize("options", [{"draws": 500}, {"method": "mle"}])


@pytest.fixture(scope="module")
def speeding():
    """The rate rises with speed, and top is nearly speed."""
    rng = np.random.default_rng(1)
    speed = rng.normal(60, 5, 300)
    trips = pd.DataFrame({"driver": "A", "shift": range(300), "start_time": 0, "end_time": 1})
    trips = trips.assign(speed=speed, top=speed + rng.normal(10, 0.05, 300))
    trips = trips.assign(temp=rng.normal(70, 5, 300))
    events = trips.loc[trips.index.repeat(rng.poisson(np.exp(0.1 * (speed - 60))))]
    return jplp.read(trips, events[["driver", "shift"]].assign(event_time=rng.random(len(events))))


@METHODS
@pytest.mark.parametrize(
    ("terms", "answer"),
    [
        ({"formula": "speed * temp"}, "depends on at least one of speed and temp"),
        ({"formula": "speed + I(speed**2)"}, "depends on speed"),
        ({"formula": "poly(speed, 2)"}, "depends on speed"),
        ({"covariates": ["speed", "top"]}, "is linked to speed and top together"),
    ],
)
def test_terms_that_act_together_are_judged_together(speeding, terms, answer, options):
    fit = quiet_fit(jplp.Model("plp", **terms), speeding, **options)
    assert conditions(Study(fit)).answer.startswith(f"The event rate {answer}")


@METHODS
def test_the_joint_test_is_near_the_likelihood_ratio_of_two_fits(speeding, options):
    small, large = (jplp.Model("plp", formula=f"speed{more}") for more in ("", " + poly(temp, 2)"))
    low, high = (quiet_fit(m, speeding, method="mle").log_likelihood for m in (small, large))
    p = Evidence(quiet_fit(large, speeding, **options)).joint_p([1, 2])
    error = 1e-6 if "method" in options else 0.1
    assert p == pytest.approx(stats.chi2.sf(2 * (high - low), 2), abs=error)


def test_a_reference_level_without_events_is_no_finding(speeding):
    quiet = np.setdiff1d(speeding.trips["shift"], speeding.events["shift"])[:2]
    weather = np.where(speeding.trips["temp"] > 70, "sun", "rain")
    trips = speeding.trips.assign(
        weather=np.where(speeding.trips["shift"].isin(quiet), "fog", weather)
    )
    model = jplp.Model("plp", covariates=["weather"], priors="published")
    fit = quiet_fit(model, jplp.read(trips, speeding.events), draws=500)
    assert any("One side of weather[T.rain], weather[T.sun]" in said for said in fit.warnings)
    assert conditions(Study(fit)).answer.startswith("No condition")


def test_an_effect_that_an_assumption_creates_is_credited_to_it():
    data = jplp.simulate("plp", jplp.Design(drivers=30, covariates={}), beta=1, mu=1, seed=1)
    held = Study(quiet_fit(jplp.Model("jplp", pooled=True, fixed={"beta": 1.6}), data, draws=300))
    assert _recovery(held).answer.startswith("If β is 1.6, as assumed, the event rate is lower")
    assert "themselves" not in _recovery(held).detail
    held = Study(quiet_fit(jplp.Model("jplp", pooled=True, fixed={"kappa": 0.4}), data, draws=300))
    assert _growth(held).answer.startswith("If κ is 0.4, as assumed, risk grows")


def test_repairs_that_do_harm_are_not_called_compatible_with_no_effect():
    gaps = np.random.default_rng(1).exponential(1.25 ** -np.arange(7.0), (40, 7))
    data = history(**{f"u{i}": times for i, times in enumerate(gaps.cumsum(axis=1))})
    study = Study(quiet_fit(jplp.Model("jplp", pooled=True), data, draws=300))
    assert "or harm, which this fit excludes" in _recovery(study).detail
    assert "would show here as growth" in _growth(study).detail


def test_just_after_a_perfect_repair_the_mean_life_is_given():
    fit = given(jplp.Model("kijima1"), history(a=[90, 200, 200]), beta=2.5, mu=np.log(100), q=0)
    assert f"next failure is now {100 * special.gamma(1.4):.1f} " in _mtbf(Study(fit)).answer


@pytest.mark.parametrize(("beta", "theta"), [(0.6, 2), (2.5, 1), (3, 0.1)])
def test_the_mean_wait_agrees_with_quadrature(beta, theta):
    fit = given(jplp.Model("kijima2"), history(a=[1, 2.5, 3]), beta=beta, mu=np.log(theta), q=0.4)
    process = jplp.Process("kijima2", beta=beta, theta=theta, q=0.4, at="events")
    exact = renewal.time_to_next(process, 3, events=[1, 2.5]).value
    assert Study(fit).state.wait[0, 0] == pytest.approx(exact, rel=1e-5)
