"""The array engine against SimPy, run by run, on the same lives and repairs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simpy_twin
from jplp.systems.downtime import system_downtime
from jplp.systems.interaction import interact
from jplp.systems.outages import Ticks, draw_outages
from jplp.systems.reading import read_system

RUNS, HORIZON = 4, 100
COMPONENT = {
    "life": {"dist": "weibull", "scale": 15, "shape": 1.5},
    "repair": {"dist": "exponential", "scale": 5},
}
SHAPES = st.recursive(
    st.none(),
    lambda part: st.tuples(st.integers(0, 3), st.lists(part, min_size=1, max_size=4)),
    max_leaves=10,
)


def build(shape, names):
    if shape is None:
        names.append(f"c{len(names)}")
        return names[-1]
    return {"k": 1 + shape[0] % len(shape[1]), "of": [build(part, names) for part in shape[1]]}


def script(outages, run, component):
    own = (outages.run == run) & (outages.component == component)
    start, end = np.sort(outages.start[own]), np.sort(outages.end[own])
    return zip((start - np.append(0, end[:-1])).tolist(), (end - start).tolist(), strict=True)


def system_of(shape, **settings):
    names = []
    structure = build(shape, names)
    written = {
        "horizon": HORIZON,
        "structure": structure,
        "components": dict.fromkeys(names, COMPONENT),
    }
    return read_system(written | settings), structure, names


@pytest.mark.parametrize(("crews", "ages"), list(itertools.product([None, 1, 2], [True, False])))
@given(shape=SHAPES, seed=st.integers(0, 1000))
def test_every_run_is_what_simpy_makes_of_it(crews, ages, shape, seed):
    system, structure, names = system_of(shape, crews=crews, age_while_down=ages)
    alone, end = draw_outages(system, RUNS, 1, np.random.default_rng(seed)), Ticks(HORIZON).end
    outages = interact(system, alone)
    down = system_downtime(system.structure, outages)
    for run in range(RUNS):
        scripts = {name: script(alone, run, index) for index, name in enumerate(names)}
        twin = simpy_twin.Run(structure, scripts, end, crews, ages)
        began = (outages.run == run) & (outages.served < end)
        repairs = zip(np.array(names)[outages.component[began]], outages.served[began], strict=True)
        assert sorted(repairs) == sorted(twin.repairs)
        assert np.sum(down.run == run) == twin.failures
        np.testing.assert_allclose(down.blame[run], list(twin.blame.values()), atol=1)
        assert np.sum((down.end - down.start)[down.run == run]) == pytest.approx(
            down.blame[run].sum()
        )


def test_a_queue_that_never_forms_changes_nothing():
    system, _, _ = system_of((1, [None] * 12), crews=11)
    alone = draw_outages(system, 50, 1, np.random.default_rng(1))
    stepped, direct = (interact(each, alone) for each in (system, replace(system, crews=None)))
    assert stepped is not direct
    blames = [system_downtime(system.structure, each).blame for each in (stepped, direct)]
    np.testing.assert_array_equal(*blames)
