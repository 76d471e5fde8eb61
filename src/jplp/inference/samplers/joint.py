"""NUTS on the exported program, which samples every driver's effects: exact, and slow.

It serves the models with a random effect that the programs of `stan/fast/` do not integrate out.
"""

from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.inference.engines.base import STATISTICS, Engine, PlainRun, Source
from jplp.inference.export.program import data_of, program_of
from jplp.models.binding import BoundModel

_WARMUP, _TARGET_ACCEPTANCE = 500, 0.9


def sample(
    bound: BoundModel, engine: Engine, rng: np.random.Generator, chains: int, draws: int
) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, Any]]:
    """Values by stem and the sampler's statistics, shaped (chains, draws, ...), and a record."""
    run = PlainRun(chains, _WARMUP, draws, _TARGET_ACCEPTANCE, int(rng.integers(2**31 - 1)))
    drawn, table = engine.draw(Source(program_of(bound)), data_of(bound), run), bound.table
    named = {}
    for row in table.free:
        labels = table.labels[row.stem]
        columns = drawn[row.stem].reshape(chains, draws, -1)
        named[row.name] = columns[..., labels.index(str(row.label)) if labels else 0]
    return (
        table.by_stem(named) | {stem: drawn[stem] for stem in bound.random.stems},
        {ours: drawn[stans] for stans, ours in STATISTICS.items()},
        {"warmup": _WARMUP, "target_acceptance": _TARGET_ACCEPTANCE, "program": "exported"},
    )
