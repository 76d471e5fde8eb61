import numpy as np
import pytest

import jplp
from jplp.data.dataset import contents
from jplp.models.formulas.coding import learn_coding
from made_fits import verdicts


@pytest.mark.parametrize("values", [[1, 1, 1], [0.5, 1, 2]], ids=["category", "amount"])
def test_a_rare_condition_without_events_is_not_called_protective(values):
    data = jplp.simulate(
        jplp.Model("plp", pooled=True), jplp.Design(drivers=30), beta=1, mu=2.5, seed=1
    )
    trips = data.trips.assign(fog=0.0)
    quiet = np.setdiff1d(np.arange(len(trips)), contents(data).timeline.event_row)[:3]
    trips.loc[quiet, "fog"] = values
    model = jplp.Model("plp", covariates=["fog"], pooled=True)
    with pytest.warns(jplp.JplpWarning, match="One side of fog"):
        fit = jplp.fit(model, jplp.read(trips, data.events), seed=1)
    assert verdicts(fit).covariates["fog"].verdict == "not_shown"
    if len(set(values)) == 1:
        # The posterior of the log rate ratio r is proportional to normal(r | 0, 2) exp(-m e^r).
        m = (trips["end_time"] - trips["start_time"])[quiet].sum() / np.exp(2.5)
        r = np.linspace(-12, 6, 2000)
        exact = np.average(r, weights=np.exp(-(r**2) / 8 - m * np.exp(r)))
        sampled = -fit.draws("beta") * fit.draws("gamma[fog]")
        assert sampled.mean() == pytest.approx(exact, abs=0.2)


def test_a_category_knows_its_reference_level():
    data = jplp.simulate(seed=1)
    trips = data.trips.assign(road=lambda t: np.where(t["x3"] > 1, "rural", "urban"))
    coding = learn_coding(jplp.read(trips, data.events), (), "scale(x1) + C(road, 'urban')")
    assert [coding.reference(name) for name in coding.names] == [None, "urban"]
