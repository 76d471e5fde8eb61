"""Regrouping records by driver through a scratch file, so that they need not fit in memory."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from jplp._arrays import Ints, run_starts

#: Drivers are read back together until they have about this many records.
GROUP_RECORDS = 250_000


class Spill:
    """Takes blocks of records in any order, and gives them back with each driver's together.

    A block is written sorted by its `driver` field, so any range of drivers is one slice of it.
    Every record is written once and read once.
    """

    def __init__(self, file: IO[bytes], dtype: np.dtype) -> None:
        self._file, self._dtype = file, dtype
        self._written = 0
        # For each block: its drivers, and where the records of each begin and the last one's end.
        self._blocks: list[tuple[Ints, Ints]] = []
        #: How many records each driver has.
        self.counts = np.zeros(0, dtype=np.int64)

    def add(self, records: np.ndarray) -> None:
        """Write one block."""
        records = records[np.argsort(records["driver"], kind="stable")]
        first = np.flatnonzero(run_starts(records["driver"]))
        self._blocks.append(
            (records["driver"][first], np.append(first, len(records)) + self._written)
        )
        self._file.write(records.tobytes())
        self._written += len(records)
        counts = np.bincount(records["driver"], minlength=len(self.counts))
        counts[: len(self.counts)] += self.counts
        self.counts = counts

    def groups(self) -> Iterator[np.ndarray]:
        """All the records of a few drivers at a time."""
        before = np.cumsum(self.counts) - self.counts
        firsts = np.flatnonzero(run_starts(before // GROUP_RECORDS))
        for low, high in zip(firsts, [*firsts[1:], len(self.counts)], strict=False):
            wanted, content = np.array([low, high]), bytearray()
            for drivers, offsets in self._blocks:
                start, stop = offsets[drivers.searchsorted(wanted)] * self._dtype.itemsize
                if stop > start:
                    self._file.seek(int(start))
                    content += self._file.read(int(stop - start))
            yield np.frombuffer(content, self._dtype)
