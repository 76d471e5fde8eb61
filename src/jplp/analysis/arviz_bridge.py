"""A fit with every group that ArviZ's functions read. ArviZ itself is never imported."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jplp._arrays import spaced
from jplp.analysis.checks.replicates import replicate
from jplp.analysis.parameters import generator
from jplp.data.dataset import contents
from jplp.errors import InputError, JplpWarning
from jplp.inference.likelihood.pointwise import ByShift
from jplp.inference.outcomes import Sample
from jplp.inference.result import Fit, sample_of

if TYPE_CHECKING:
    from xarray import DataTree

#: The most shifts times draws. Each takes 12 bytes.
MOST_CELLS = 40_000_000
_LEAST_DRAWS = 100


def _thinned(sample: Sample, shifts: int) -> Sample:
    chains, draws = sample.draws["mu"].shape
    if (most := MOST_CELLS // (shifts * chains)) >= draws:
        return sample
    if most * chains < _LEAST_DRAWS:
        raise InputError(
            f"With {shifts:,} shifts, not even {_LEAST_DRAWS} draws of each fit in the memory that "
            'groups="all" may take. jplp.compare and jplp.checks work at any size.'
        )
    said = f"With {shifts:,} shifts, every group keeps {most:,} of each chain's {draws:,} draws."
    warnings.warn(said, JplpWarning, stacklevel=4)
    values, statistics = (
        {name: each[:, spaced(draws, most)] for name, each in group.items()}
        for group in (sample.draws, sample.statistics)
    )
    return replace(sample, draws=values, statistics=statistics)


def _prior(sample: Sample, rng: np.random.Generator) -> Sample:
    shape, bound = sample.draws["mu"].shape, sample.bound
    values = bound.table.draw(shape[0] * shape[1], rng)
    drawn = bound.random.draw(bound.draws(values), "driver", len(bound.data.drivers), rng)
    values |= bound.random.values(drawn, values)
    by_chain = {name: each.reshape(*shape, *each.shape[1:]) for name, each in values.items()}
    return replace(sample, draws=by_chain, statistics={})


def all_groups(fit: Fit) -> "DataTree":
    """See `Fit.to_arviz`."""
    import xarray as xr

    bound, inside, rng = sample_of(fit).bound, contents(fit.data), generator(fit, None)
    shifts, table = ByShift(bound), bound.table
    sample = _thinned(sample_of(fit), len(shifts.shift))
    draws, shape = bound.draws(sample.flat), sample.draws["mu"].shape

    log_likelihood = np.empty((len(draws), len(shifts.shift)))
    for block in shifts.blocks(draws):
        log_likelihood[:, block.shifts] = block.log_likelihood.T
    simulated, line = np.empty(log_likelihood.shape, dtype=np.int32), inside.timeline
    for counts, events in zip(simulated, replicate(bound, draws, rng), strict=True):
        weight = np.broadcast_to(events.weight, len(events.row))
        total = np.bincount(line.shift[events.row], weight, line.shifts)[shifts.shift]
        counts[:] = np.minimum(np.rint(total), 2**31 - 1)
    stated, log_prior = table.stated(table.standardise(sample.flat)), dict[str, Any]()
    for name, row in table.listed.items():
        if row.prior is not None:
            log_prior[row.stem] = log_prior.get(row.stem, 0) + row.prior.kernel(stated[name])

    dim, ids = "unit", [fit.data.drivers[driver] for driver in shifts.driver]
    if fit.data.layout == "trips":
        dim = "shift"
        ids = [f"{id_}/{inside.shift_ids[i]}" for id_, i in zip(ids, shifts.shift, strict=True)]
    each = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    where = {dim: np.array(ids, dtype=object)}
    tree = sample.tree()
    for name, values in (("log_likelihood", log_likelihood), ("posterior_predictive", simulated)):
        by_draw = (*each, dim), values.reshape(*shape, -1)
        tree[name] = xr.Dataset({"events": by_draw}, each | where)
    tree["observed_data"] = xr.Dataset({"events": (dim, shifts.count.astype(np.int32))}, where)
    tree["prior"] = _prior(sample, rng).tree()["posterior"].to_dataset()
    tree["log_prior"] = xr.Dataset(
        {stem: (tuple(each), values.reshape(shape)) for stem, values in log_prior.items()}, each
    )
    return tree
