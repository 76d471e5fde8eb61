import numpy as np
import pytest
from scipy import stats

import jplp
from jplp.analysis.checks.replicates import replicate
from jplp.analysis.parameters import fitted
from jplp.data.dataset import contents
from jplp.inference.result import bound_model
from made_fits import X, given, history


def replicates_of(fit, **options):
    return list(replicate(bound_model(fit), fitted(fit), np.random.default_rng(1), **options))


@pytest.mark.parametrize("name", ["jplp", "kijima1", "kijima2"])
@pytest.mark.parametrize("at", ["rests", "events"])
def test_replicates_are_distributed_as_simulated_data(name, at):
    model = jplp.Model(name, at=at, covariates=X)
    data = jplp.simulate(model, jplp.Design(drivers=3), beta=1.8, mu=-0.5, seed=1)
    ours = replicates_of(given(model, data, 60))
    truth = {key: data.truth[key] for key in ("beta", "u")}
    theirs = [
        contents(jplp.simulate(model, data, **truth, seed=seed)).timeline for seed in range(60)
    ]
    for one, other in (
        ([len(r.time) for r in ours], [len(t.event_time) for t in theirs]),
        ([r.time.mean() for r in ours], [t.event_time.mean() for t in theirs]),
        ([r.busy_shifts for r in ours], [len(set(t.shift[t.event_row])) for t in theirs]),
    ):
        assert stats.ttest_ind(one, other).pvalue > 1e-4


def test_a_record_that_ended_at_its_fourth_failure_does_so_again():
    data = history(a=[1, 2, 3, 4, 4])
    fit = given(jplp.Model("plp"), data, 2000, beta=2, mu=0)
    made = replicates_of(fit, stopped=np.array([True]))
    assert {len(each.time) for each in made} == {4}
    assert stats.kstest([each.time[-1] ** 2 for each in made], stats.gamma(4).cdf).pvalue > 1e-3


def test_billions_of_events_are_stood_for_by_a_few():
    fit = given(jplp.Model("plp"), history(a=[1, 10]), 20, beta=1, mu=-20)
    made = replicates_of(fit)
    assert max(len(each.time) for each in made) < 50_000
    totals = [each.weight * len(each.time) for each in made]
    assert np.mean(totals) == pytest.approx(10 * np.exp(20), rel=0.01)


def test_an_explosion_is_stopped_and_marked():
    fit = given(jplp.Model("jplp"), history(a=[1, 50]), 20, beta=1, kappa=2, mu=0)
    assert all(each.cut_short for each in replicates_of(fit))


def test_a_shift_that_is_cut_short_goes_on_at_its_rate():
    fit = given(
        jplp.Model("jplp", pooled=True), history(a=[1, 10], b=[5]), 20, beta=1, kappa=1, mu=-9
    )
    made = replicates_of(fit)
    late = [each.weight[each.time > 5].sum() for each in made]
    assert np.mean(late) == pytest.approx(5 * np.exp(9), rel=0.2)
