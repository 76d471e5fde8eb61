import numpy as np
import pytest

import jplp
from jplp import _sums
from jplp.data.dataset import contents
from jplp.inference.likelihood import pointwise as module
from jplp.inference.likelihood.pointwise import ByShift
from jplp.models.binding import bind
from jplp.processes import likelihood
from jplp.processes.timeline import cut
from made_fits import X

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
MODELS = [("plp", "rests")] + [
    (name, at) for name in ("jplp", "kijima1", "kijima2") for at in ("rests", "events")
]


@pytest.fixture(scope="module")
def data():
    """Some rows are not observed, and one whole shift."""
    made = jplp.simulate("jplp", jplp.Design(drivers=4), mu=-0.3, seed=2)
    trips = made.trips
    hidden = (trips.index % 7 == 3) | ((trips["driver"] == "2") & (trips["shift"] == "1"))
    return jplp.read(trips.assign(observed=(~hidden).astype(int)), made.events)


def some_values(bound, size=6):
    rng = np.random.default_rng(1)
    columns = rng.uniform([0.5, 0.05, -1, 0.2], [2.5, 1, 1, 1], (size, 4)).T
    values = dict(zip(("beta", bound.recovery.parameter, "mu", "sigma"), columns, strict=True))
    return values | {"gamma": rng.normal(0, 0.5, (size, 3)), "u": rng.normal(0, 1, (size, 4))}


def by_the_plain_formulas(bound, values):
    timeline = contents(bound.data).timeline
    parts = cut(timeline, bound.at)
    log_theta = values["u"][:, contents(bound.data).row_driver] + values["gamma"] @ bound.x.T
    effect = bound.recovery.effect(values[bound.recovery.parameter][:, None])
    process = parts, effect, values["beta"][:, None], log_theta
    means, shift = likelihood.expected_events(*process), timeline.shift[parts.row]
    total = np.zeros((timeline.shifts, len(log_theta)))
    np.add.at(total, shift, -means.T)
    np.add.at(total, shift[parts.event_stretch], likelihood.event_log_intensity(*process).T)
    return total[np.unique(shift)], means.sum(axis=1)


@pytest.mark.parametrize(("name", "at"), MODELS)
@pytest.mark.parametrize(("piece", "single", "error"), [(10**6, 10**9, 1e-11), (4, 0, 2e-5)])
def test_blocks_of_any_size_and_precision_give_the_likelihood(
    data, monkeypatch, name, at, piece, single, error
):
    monkeypatch.setattr(_sums, "CHUNK", piece)
    monkeypatch.setattr(module, "_PIECE", piece)
    monkeypatch.setattr(module, "_SINGLE_FROM", single)
    bound = bind(jplp.Model(name, at=at, covariates=X), data)
    values, shifts = some_values(bound), ByShift(bound)
    draws, (expected, means) = bound.draws(values), by_the_plain_formulas(bound, values)
    blocks = list(shifts.blocks(draws))
    assert (len(blocks) > 1) == (piece == 4)
    found = np.vstack([each.log_likelihood for each in blocks])
    np.testing.assert_allclose(found, expected, error, 10 * error)
    np.testing.assert_allclose([each.sum() for each in shifts.means(draws)], means, error)


@pytest.mark.parametrize(("name", "at"), MODELS)
def test_splitting_stretches_changes_no_sum(data, name, at):
    bound = bind(jplp.Model(name, at=at, covariates=X), data)
    values, parts = some_values(bound, 1), bound.frame.whole
    edges = np.array([parts.end[2], parts.event_time[0]])
    for edge in edges:
        parts = parts.refined(edge)[0]
    parts, edges = parts.refined(0.5, 1.5)[0], np.append(edges, np.arange(0.5, 20, 1.5))
    assert not np.any((parts.start[:, None] < edges) & (edges < parts.end[:, None]))
    assert np.all(parts.start[parts.event_stretch] < parts.event_time)
    assert np.all(parts.event_time <= parts.end[parts.event_stretch])
    means = bound.frame.intensity(parts, bound.draws(values)).expected(parts.end - parts.start)
    assert means.sum() == pytest.approx(by_the_plain_formulas(bound, values)[1][0], rel=1e-11)
