from types import SimpleNamespace

import numpy as np
import pytest

import jplp
from jplp.analysis.parameters import values_of
from jplp.checks import sensitivity
from jplp.inference.posterior import Posterior
from jplp.inference.result import bound_model
from jplp.models.random.quadrature import Quadrature, rule_for
from made_fits import X, quiet_fit, study


def test_plentiful_data_leave_the_default_priors_no_say():
    assert set(sensitivity(study())["diagnosis"]) == {"fine"}


def test_a_prior_at_odds_with_the_data_is_caught():
    model = jplp.Model("jplp", covariates=X, priors={"beta": "normal(2, 0.08)"})
    table = sensitivity(quiet_fit(model, jplp.simulate("jplp", seed=1)))
    assert table.loc["beta", "diagnosis"] == "prior matters"
    assert table.loc["beta", "prior"] > 0.3


def test_a_parameter_that_the_data_never_meet_is_ruled_by_its_prior():
    data = jplp.simulate("plp", jplp.Design(rests=0, covariates={}), mu=1, seed=1)
    fit = quiet_fit(
        jplp.Model("jplp", pooled=True, priors={"kappa": "beta(5, 5)"}), data, draws=3000
    )
    assert sensitivity(fit).loc["kappa", "diagnosis"] == "prior dominates"


def test_the_likelihood_that_is_scaled_has_driver_effects_integrated_out():
    data = jplp.simulate("jplp", jplp.Design(drivers=2, shifts=2, covariates={}), mu=1, seed=4)
    fit = quiet_fit(jplp.Model("jplp"), data, draws=50)
    one = SimpleNamespace(**{name: each[:1] for name, each in values_of(fit).items()})
    u = np.linspace(-8, 10, 721)
    trips, events, expected = data.trips, data.events, 0.0
    for _, own in trips.groupby("driver"):
        log = -0.5 * ((u - one.mu) / one.sigma) ** 2 - np.log(one.sigma * np.sqrt(2 * np.pi))
        for _, shift in own.groupby("shift"):
            times = events.merge(shift.iloc[:1])["event_time"].to_numpy()
            ends = shift["end_time"].to_numpy()
            unit = jplp.Process("jplp", beta=one.beta[0], kappa=one.kappa[0], theta=1)
            log += np.log(unit.intensity(times, ends[:-1])).sum() - len(times) * one.beta * u
            log -= unit.mean(ends[-1], ends[:-1]) * np.exp(-one.beta * u)
        expected += np.log(np.trapezoid(np.exp(log), u))
    posterior = Posterior.of(bound_model(fit)).but(quadrature=Quadrature(rule_for(5)))
    standardised = posterior.table.standardise(vars(one))
    assert posterior.marginal.log_likelihood(posterior.table.unpack(standardised))[
        0
    ] == pytest.approx(expected, abs=1e-3)
