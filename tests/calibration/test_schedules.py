import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.calibration.generators import FromPosterior
from jplp.calibration.schedules import joined, with_drivers
from jplp.inference.result import bound_model
from jplp.models.binding import bind

DESIGN = jplp.Design(drivers=3, shifts=3)


def histories(data):
    """Each driver's trips and events, without ids."""
    events = data.events.groupby("driver")["event_time"].agg(tuple)
    return [
        (*map(tuple, rows[["start_time", "end_time", "x1"]].to_numpy().T), events.get(driver, ()))
        for driver, rows in data.trips.groupby("driver", sort=False)
    ]


@pytest.mark.parametrize("drivers", [2, 6, 7])
def test_drivers_are_repeated_whole_and_evenly(drivers):
    data = jplp.simulate(design=DESIGN, seed=1)
    resized = histories(with_drivers(data, drivers, np.random.default_rng(1)))
    copies = [resized.count(driver) for driver in histories(data)]
    assert sum(copies) == len(resized) == drivers
    assert max(copies) - min(copies) <= 1


def test_joined_data_give_each_driver_both_histories():
    data = jplp.simulate(design=DESIGN, seed=1)
    again = jplp.simulate(design=data, mu=0.5, seed=2)
    both = joined(data, again)
    pairs = zip(histories(data), histories(again), strict=True)
    assert histories(both) == [tuple(map(tuple.__add__, one, two)) for one, two in pairs]
    assert jplp.read(both.trips, both.events).fingerprint == both.fingerprint


def test_near_a_fit_the_covariates_and_priors_stay_those_of_the_fit():
    data = jplp.simulate(design=DESIGN, seed=1)
    model = jplp.Model("jplp", formula="scale(x1) + log(x2)")
    fit = jplp.fit(model, data, chains=1, draws=50, seed=1)
    source = FromPosterior.of(fit, 50, np.random.default_rng(1))
    both = source(7, np.random.default_rng(2))
    before, after = bound_model(fit), bind(source.model, both)
    assert after.coding.names == before.coding.names
    assert after.table.log_prior(after.table.standardise(source.drawn)) == pytest.approx(
        before.table.log_prior(before.table.standardise(source.drawn))
    )
    assert pd.DataFrame(after.x).value_counts().equals(2 * pd.DataFrame(before.x).value_counts())
    (row,) = np.flatnonzero(fit.draws("u")[:, 0] == both.truth["u"]["1"])
    assert both.truth["beta"] == fit.draws("beta")[row]
    assert sorted(source.drawn["beta"]) == sorted(fit.draws("beta"))
