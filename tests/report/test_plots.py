import numpy as np
import pytest
from matplotlib.figure import Figure

import jplp
from jplp import checks, plots
from jplp.nhpp import Events
from made_fits import given, history, study

JUMPING = jplp.Process("jplp", beta=1.5, theta=4, kappa=0.8)
RESTS = [3.5, 6.2, 9]


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata()


def test_the_mean_function_is_drawn_beside_the_plp(ax):
    assert plots.mean_function(JUMPING, end=12, recoveries=RESTS, ax=ax) is ax
    time, value = line(ax, "JPLP").T
    np.testing.assert_allclose(value, JUMPING.mean(time, RESTS), atol=1e-12)
    assert value[-1] == pytest.approx(3.564885)
    assert line(ax, "PLP")[-1, 1] == pytest.approx(3**1.5)


def test_the_intensity_jumps_upright_at_each_rest(ax):
    time, value = line(plots.intensity(JUMPING, end=12, recoveries=RESTS, ax=ax), "JPLP").T
    jumps = np.flatnonzero(np.diff(time) < 1e-12)
    np.testing.assert_allclose(time[jumps], RESTS)
    np.testing.assert_allclose(value[jumps + 1] / value[jumps], 0.8)


def test_fits_get_bands_for_the_driver_and_covariates_asked_for(ax):
    fits, case = [study("plp"), study("jplp")], {"x1": 0, "x2": 1, "x3": 2}
    plots.mean_function(fits, end=8, recoveries=[], driver="5", covariates=case, ax=ax)
    draws = (8 / np.exp(fits[1].log_theta("5", case))) ** fits[1].draws("beta")
    assert line(ax, "JPLP")[-1, 1] == pytest.approx(np.median(draws))
    top = ax.collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(draws, 0.975))


def test_shifts_show_their_own_rests_and_events(ax):
    data = study().data
    plots.shifts(data, driver="3", most=100, ax=ax)
    assert (
        line(ax, "Event")[:, 0].tolist()
        == data.events.query("driver == '3'")["event_time"].tolist()
    )
    rests = data.trips.query("driver == '3' and start_time > 0")["start_time"]
    assert line(ax, "Rest")[:, 0].tolist() == rests.tolist()


def test_the_observed_mcf_is_drawn_with_and_without_a_fit(ax):
    data = history(a=[2, 5, 6], b=[4])
    for source in (data, given(jplp.Model("plp", pooled=True), data, beta=1, mu=1)):
        ax.clear()
        steps = line(plots.mcf(source, ax=ax), "Observed")
        assert steps.tolist() == [[0, 0], [2, 0.5], [5, 1.5], [6, 1.5]]
    assert line(ax, "Fitted")[-1, 1] == pytest.approx(6 / np.e, abs=0.25)


def test_a_fitted_mcf_that_runs_away_does_not_flatten_the_observed_one(ax):
    plots.mcf(given(jplp.Model("plp", pooled=True), history(a=[2, 5, 6]), beta=3, mu=0), ax=ax)
    assert line(ax, "Fitted")[-1, 1] > 200
    assert ax.get_ylim() == (0, 6)


def test_prior_and_posterior_are_densities(ax):
    after, before = (
        each.get_data() for each in plots.prior_posterior(study(), "kappa", ax=ax).patches
    )
    assert after.values @ np.diff(after.edges) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(before.values, 1, atol=0.25)


@pytest.mark.parametrize("size", [5, 500])
def test_drivers_are_ranked_and_named_only_if_few(ax, size):
    data = jplp.simulate("plp", jplp.Design(drivers=size, shifts=1), seed=1)
    plots.drivers(given(jplp.Model("plp"), data, 5), ax=ax)
    ratios = np.exp(1.2 * (0.2 - np.sort(list(data.truth["u"].values()))))
    drawn = ax.lines[0].get_xdata() if size == 5 else ax.lines[2].get_ydata()
    np.testing.assert_allclose(drawn, ratios)
    assert len(ax.get_yticklabels()) + len(ax.get_xticklabels()) < 25


def test_repair_time_adds_up_the_marks(ax):
    events = Events(3, np.array([0, 0, 2]), np.array([1.0, 3, 2]), np.array([0.5, 0.25, 3]))
    plots.repair_time(events, end=4, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [1, 0.5], [3, 0.75], [4, 0.75]]
    assert line(ax, "Mean")[-1, 1] == pytest.approx(3.75 / 3)


def test_traces_and_ranks_have_every_chain(ax):
    fit = study()
    traced = [each.get_ydata() for each in plots.trace(fit, "gamma[x2]", ax=ax).lines]
    np.testing.assert_array_equal(np.concatenate(traced), fit.draws("gamma[x2]"))
    bars = [each.get_data() for each in plots.ranks(fit, ax=Figure().subplots()).patches]
    np.testing.assert_allclose(sum(each.values - each.baseline for each in bars), 2)


def test_without_axes_a_pyplot_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    made = plots.residuals(checks.residuals(study()))
    assert made is pyplot.gca()
    pyplot.close(made.figure)


def test_mistakes_are_explained(ax):
    for draw, message in (
        (lambda: plots.intensity(JUMPING, ax=ax), "Give `end`"),
        (lambda: plots.intensity(JUMPING, end=3, rests=[1], ax=ax), "Unknown option 'rests'"),
        (lambda: plots.prior_posterior(study(), "kapa", ax=ax), "Did you mean 'kappa'"),
        (lambda: plots.trace(study(), "gamma", ax=ax), "Name one element"),
        (lambda: plots.predictive(study(), ax=ax), "one predictive check"),
    ):
        with pytest.raises(jplp.InputError, match=message):
            draw()
