"""The analyses that a fit keeps: made once, and freed with it."""

import gc
import weakref

import pytest

import jplp
from jplp.analysis.robustness import robustness
from jplp.analysis.trust import trust
from jplp.analysis.verdicts import verdicts
from made_fits import quiet_fit


def small_fit():
    data = jplp.simulate("jplp", jplp.Design(covariates={}), beta=1.6, mu=1, seed=1)
    return quiet_fit("jplp", data, draws=250)


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collector")
def test_a_fit_with_its_data_and_analyses_is_freed_without_the_collector():
    fit = small_fit()
    jplp.findings(fit)
    held = (fit, fit.data, verdicts(fit), trust(fit), robustness(fit), robustness(fit).full.bound)
    references = [weakref.ref(each) for each in held]
    del fit, held
    assert [each() for each in references] == [None] * len(references)


def test_analyses_share_their_work_and_outlive_their_fit():
    fit = small_fit()
    found = trust(fit)
    assert verdicts(found.fit) is verdicts(fit)
    assert verdicts(fit).tried is robustness(fit)
    growth = verdicts(fit).growth
    del fit
    assert verdicts(found.fit).growth == growth
    assert verdicts(found.fit) is verdicts(found.fit)
