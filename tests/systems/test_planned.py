import pytest

import jplp
from jplp import InputError
from repairable_fits import failures, loglinear, overhauled

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
INSTANT, WEAR = {"dist": "fixed", "value": 0}, {"dist": "weibull", "shape": 2, "scale": 100}
NEVER = {"life": WEAR | {"scale": 1e12}, "repair": INSTANT}


def study(components, structure="a", horizon=500, runs=20_000, **more):
    system = {"horizon": horizon, "structure": structure, "components": components, **more}
    return jplp.availability(system, runs=runs, seed=1)


def plan(every, lasts=0, **more):
    return {"maintenance": {"every": every, "duration": {"dist": "fixed", "value": lasts}, **more}}


@pytest.mark.parametrize("make", [overhauled, loglinear])
@pytest.mark.parametrize("every", [140, None])
def test_a_fits_planned_action_agrees_with_a_literal_simulation(make, every):
    found = study({"a": {"fit": make(), "repair": INSTANT} | (plan(every) if every else {})})
    assert found.system_failures == failures(make(), every or 1e9, 500, runs=1000)
    assert found.blocks["failures"][0] == pytest.approx(found.system_failures)
    assert ("gets none" in " ".join(found.warnings)) == (not every)


def test_minimal_repair_and_renewal_have_the_closed_form():
    unit = {"life": WEAR, "recovery": {"model": "plp"}, "repair": INSTANT} | plan(50, 5)
    found = study({"a": unit}, horizon=550)
    assert found.system_failures == pytest.approx(10 * 0.25, abs=4 * found.system_failures_se)
    assert found.availability == pytest.approx(50 / 55)
    assert found.reliability == pytest.approx(2.718282**-2.5, abs=4 * found.reliability_se)


@pytest.mark.parametrize(
    ("first", "crews", "downtime"), [(100, {}, 40), (50, {}, 0), (100, {"crews": 1}, 10)]
)
def test_planned_stops_are_downtime_but_no_failures(first, crews, downtime):
    pair = {"a": NEVER | plan(100, 10), "b": NEVER | plan(100, 10, first=first)}
    found = study(pair, {"parallel": ["a", "b"]}, runs=20, **crews)
    assert (found.system_failures, found.reliability) == (0, 1)
    assert found.downtime == pytest.approx(downtime)


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (NEVER | {"life": {"dist": "gamma", "shape": 2, "scale": 9}} | plan(9), "weibull"),
        (NEVER | plan(9, action="PM"), "planned action"),
        (NEVER | plan(0), "every"),
    ],
)
def test_refusals(unit, message):
    with pytest.raises(InputError, match=message):
        study({"a": unit})
