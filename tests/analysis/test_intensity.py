import numpy as np
import pytest

import jplp
from jplp.analysis import intensity as module
from jplp.analysis.intensity import Intensity, split
from jplp.analysis.parameters import Parameters
from jplp.data.dataset import contents
from jplp.models.model import settle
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


def some_sets(size=6):
    rng = np.random.default_rng(1)
    columns = rng.uniform([0.5, 0.05, -1, 0.2], [2.5, 1, 1, 1], (size, 4)).T
    return Parameters(*columns, rng.normal(0, 0.5, (size, 3)), rng.normal(0, 1, (size, 4)))


def by_the_plain_formulas(setting, sets):
    parts, timeline = (
        cut(contents(setting.data).timeline, setting.at),
        contents(setting.data).timeline,
    )
    log_theta = sets.u[:, contents(setting.data).row_driver] + sets.gamma @ setting.x.T
    law = parts, setting.recovery.effect(sets.recovery[:, None]), sets.beta[:, None]
    total, shift = np.zeros((timeline.shifts, len(sets))), timeline.shift[parts.row]
    np.add.at(total, shift, -likelihood.expected_events(*law, log_theta).T)
    np.add.at(total, shift[parts.event_stretch], likelihood.event_log_intensity(*law, log_theta).T)
    return total[np.unique(shift)]


@pytest.mark.parametrize(("name", "at"), MODELS)
@pytest.mark.parametrize(("piece", "single", "error"), [(10**6, 10**9, 1e-11), (4, 0, 2e-5)])
def test_pieces_of_any_size_and_precision_give_the_likelihood(
    data, monkeypatch, name, at, piece, single, error
):
    monkeypatch.setattr(module, "_PIECE", piece)
    monkeypatch.setattr(module, "_SINGLE_FROM", single)
    setting, sets = settle(jplp.Model(name, at=at, covariates=X), data), some_sets()
    pieces = list(Intensity(setting).pieces(sets))
    assert (len(pieces) > 1) == (piece == 4)
    found = np.vstack([each.events - each.exposure for each in pieces])
    np.testing.assert_allclose(found, by_the_plain_formulas(setting, sets), error, 10 * error)


@pytest.mark.parametrize(("name", "at"), MODELS)
def test_splitting_stretches_changes_no_sum(data, name, at):
    setting, sets = settle(jplp.Model(name, at=at, covariates=X), data), some_sets()
    whole = Intensity(setting)
    edges = np.sort([1, 4, 4.5, whole.stretches.end[2], whole.stretches.event_time[0]])
    parts = split(whole.stretches, edges)
    assert not np.any((parts.start[:, None] < edges) & (edges < parts.end[:, None]))
    assert np.all(parts.start[parts.event_stretch] < parts.event_time)
    assert np.all(parts.event_time <= parts.end[parts.event_stretch])
    sums = [row.sum() for row in Intensity(setting, parts).each_expected(sets)]
    np.testing.assert_allclose(sums, whole.expected(sets).sum(axis=0), 1e-11)
