"""Sums over sorted rows, as sparse matrix products on blocks that fit the processor's cache."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from jplp._arrays import Ints, run_starts

#: Rows are worked on about this many at a time.
CHUNK = 1024


def adder(owner: Ints, groups: int, weight: Any = 1.0, dtype: DTypeLike = float) -> Any:
    """The sparse matrix that adds up rows by their sorted `owner`, each times its `weight`."""
    entries = np.broadcast_to(weight, len(owner)).astype(dtype)
    bounds = np.searchsorted(owner, np.arange(groups + 1)).astype(np.int32)
    return csr_array((entries, np.arange(len(owner), dtype=np.int32), bounds), (groups, len(owner)))


def blocks(owner: Ints, chunks: int = 1) -> list[slice]:
    """Slices of about so many `CHUNK`s of rows that keep the runs of `owner` whole."""
    first = np.flatnonzero(run_starts(owner))
    starts = first[run_starts(first // (chunks * CHUNK))]
    return [slice(*pair) for pair in pairwise([*starts, len(owner)])]
