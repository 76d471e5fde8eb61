"""The data, reduced to what the likelihood needs of them.

Given the other parameters, a driver's or a shift's likelihood depends on its log rate only through
a count and an *exposure*: the events expected at a level of 0,

    Σ_stretches exp(columns · coefficients) (b^β − a^β),

with ages a and b in mean shift lengths. Columns that change within a trip, such as a curve's, come
from small tables. Their combinations are the *cells*, each of which costs one exponential. All the
others are constant over a *row*. Where β is 1, a row is then as long as a trip, and its exposure is
a sparse sum over cells.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from jplp._arrays import Floats, Ints, run_starts
from jplp.models.binding import BoundModel
from jplp.models.frame import Frame
from jplp.models.parameters import Draws
from jplp.models.terms.base import Columns
from jplp.processes.timeline import Stretches, ages

# Rows are worked on about this many at a time, which keeps a batch of sets in the cache.
CHUNK = 1024
# Few sets take this many chunks at a time.
FEW_SETS = 8
_MOST_CELLS = 40_000


def arguments(draws: Draws) -> Floats:
    """All that exposures depend on, a row a set."""
    return np.column_stack([draws.beta, draws.slope, draws.recovery])


def adder(owner: Ints, groups: int, weight: Any = 1.0, dtype: Any = float) -> Any:
    """The matrix that adds up rows by their sorted `owner`."""
    entries = np.broadcast_to(weight, len(owner)).astype(dtype)
    bounds = np.searchsorted(owner, np.arange(groups + 1)).astype(np.int32)
    return csr_array((entries, np.arange(len(owner), dtype=np.int32), bounds), (groups, len(owner)))


def _some_rows(matrix: Any, rows: slice, dtype: Any) -> Any:
    """`matrix[rows]`, without the cost of SciPy's general slicing."""
    bounds = matrix.indptr[rows.start : rows.stop + 1]
    own = slice(bounds[0], bounds[-1])
    entries = matrix.data[own].astype(dtype), matrix.indices[own], bounds - bounds[0]
    return csr_array(entries, (len(bounds) - 1, matrix.shape[1]))


def _weighted(adding: Any, weights: Floats) -> Any:
    """An adder for each row of weights, one below the other."""
    copies, size = weights.shape
    if isinstance(adding, np.ndarray):
        return (weights[:, None] * adding).reshape(-1, size)
    bounds = (adding.indptr[:-1] + adding.nnz * np.arange(copies)[:, None]).ravel()
    entries = (weights.take(adding.indices, axis=1) * adding.data).ravel()
    bounds = np.append(bounds, len(entries)).astype(np.int32)
    return csr_array((entries, np.tile(adding.indices, copies), bounds), (len(bounds) - 1, size))


def blocks(owner: Ints, chunks: int = 1) -> list[slice]:
    """Slices of about so many `CHUNK`s that keep the runs of `owner` whole."""
    first = np.flatnonzero(run_starts(owner))
    return [
        slice(*pair)
        for pair in pairwise([*first[run_starts(first // (chunks * CHUNK))], len(owner)])
    ]


@dataclass(frozen=True, eq=False)
class _Chunk:
    """The rows of some whole shifts, in one precision."""

    rows: slice
    groups: slice
    adder: Any
    features: Floats
    cells: Any
    #: On the clock, log(a / b). In virtual age: the epochs, and each row's epoch, time since its
    #: start and length; and each event's epoch, time since its start, and adder.
    log_ratio: Floats
    virtual: tuple[Any, ...]


class Exposure:
    """The exposure of each group: each shift, each driver, or the whole of a pooled model."""

    def __init__(
        self, bound: BoundModel, by_shift: bool = False, frame: Frame | None = None
    ) -> None:
        self.frame = frame = frame or bound.frame
        parts = frame.stretches
        #: Whether β is held at 1, so that age plays no part.
        self.flat = bound.table.rows[0].held == 1
        self.virtual = bound.recovery.changes_age and not self.flat
        shift = frame.timeline.shift[parts.row]

        every = [Columns(table, index[parts.row]) for table, index in frame.columns]
        every.append(Columns(frame.jumps, parts.epoch))
        edges = np.cumsum([0, *(table.shape[1] for table, _ in every)])
        self.event_x = np.concatenate([t[i[parts.event_stretch]].sum(axis=0) for t, i in every])
        self._every = [Columns(table, index[parts.event_stretch]) for table, index in every]
        cell, in_cells = self._find_cells(every, frame.moments.row[parts.row])
        in_rows = [j for j in range(len(every)) if j not in in_cells and every[j].table.size]
        #: The coefficients, among the slopes and then the jumps, of rows' and of cells' columns.
        self.row_slopes, self.cell_slopes = (
            np.array([k for j in some for k in range(edges[j], edges[j + 1])], dtype=np.int64)
            for some in (in_rows, in_cells)
        )

        opens = run_starts(shift)
        for table, index in (every[j] for j in in_rows):
            moves = np.flatnonzero(index[1:] != index[:-1]) + 1
            opens[moves] |= (table[index[moves]] != table[index[moves - 1]]).any(axis=1)
        if not self.flat:
            opens |= run_starts(cell, parts.epoch * self.virtual) | (
                parts.start != np.roll(parts.end, 1)
            )
        first = np.flatnonzero(opens)
        self._lay_rows(first, cell, [every[j] for j in in_rows])

        self.row_shift = shift[first]
        self.row_driver = frame.moments.clock.inside.shift_driver[self.row_shift]
        driver = self.row_driver * (not bound.model.pooled)
        leads = run_starts(self.row_shift if by_shift else driver)
        #: The drivers that were ever observed; each row's group; each group's driver among those.
        self.drivers, self.group = driver[run_starts(driver)], np.cumsum(leads) - 1
        self.owner = np.searchsorted(self.drivers, driver[leads])
        self._event_row = np.searchsorted(first, parts.event_stretch, side="right") - 1
        self.count = np.bincount(self.group[self._event_row], minlength=len(self.owner)) * 1.0
        self.log_ages: Any = np.bincount(
            self.group[self._event_row], np.log(parts.event_time / frame.time), len(self.owner)
        )
        self._chunks: dict[Any, list[_Chunk]] = {}

    def _find_cells(self, every: list[Columns], source: Ints) -> tuple[Ints, list[int]]:
        """Each stretch's cell, and the columns that make the cells."""
        inside = source[1:] == source[:-1]
        cell: Ints = np.zeros(len(source), dtype=np.int32)
        self.cell_features, chosen = np.zeros((1, 0)), []
        for j, (table, index) in enumerate(every[:-1]):
            size = len(self.cell_features) * len(table)
            if (
                not table.size
                or size > 100 * _MOST_CELLS
                or not (inside & (index[1:] != index[:-1])).any()
            ):
                continue
            joint, used = cell * len(table) + index, np.zeros(size, dtype=bool)
            used[joint] = True
            if used.sum() <= _MOST_CELLS:
                old, new = np.divmod(np.flatnonzero(used), len(table))
                self.cell_features = np.hstack([self.cell_features[old], table[new]])
                cell = (np.cumsum(used, dtype=np.int32) - 1)[joint]
                chosen.append(j)
        return cell, chosen

    def _lay_rows(self, first: Ints, cell: Ints, columns: list[Columns]) -> None:
        """Rows from the stretches at which they open. β multiplies the first of the features."""
        parts, unit = self.frame.stretches, self.frame.time
        start, end = parts.start[first], parts.end[np.append(first[1:], len(cell)) - 1]
        self.epoch, self.length = parts.epoch[first], (end - start) / unit
        self.elapsed = (start - parts.since[self.epoch]) / unit
        with np.errstate(divide="ignore"):
            self.log_ratio = -np.log1p((end - start) / start)
        shape, lead = (len(first), len(self.cell_features)), np.log(end / unit) * (not self.virtual)
        self.cells: Any = None
        if self.flat:
            weight = (parts.end - parts.start) / unit
            lead = np.log(np.add.reduceat(weight, first)) * (not self.cell_features.size)
            entries = (weight, cell, np.append(first, len(cell)).astype(np.int32))
        else:
            entries = (np.ones(len(first)), cell[first], np.arange(len(first) + 1, dtype=np.int32))
        if self.cell_features.size:
            self.cells = csr_array(entries, shape)
        self.features = np.column_stack([lead, *(table[index[first]] for table, index in columns)])

    @property
    def cost(self) -> float:
        """The work of one set of parameters, in about the time of one row."""
        cells = 0 if self.cells is None else self.cells.nnz / 8 + len(self.cell_features)
        return (
            len(self.group) * (3 if self.virtual else 1)
            + len(self._event_row) * self.virtual
            + cells
        )

    @cached_property
    def longest(self) -> int:
        """The most numbers that one set needs for one chunk."""
        return max(
            len(self.cell_features), *(rows.stop - rows.start for rows in blocks(self.row_shift))
        )

    @property
    def widest(self) -> int:
        """The same for all the groups' exposures."""
        return max(self.longest, len(self.owner))

    def _chunked(self, dtype: Any, size: int) -> list[_Chunk]:
        if (dtype, size) not in self._chunks:
            parts = blocks(self.row_shift, size)
            self._chunks[dtype, size] = [self._chunk(rows, dtype) for rows in parts]
        return self._chunks[dtype, size]

    def _chunk(self, rows: slice, dtype: Any) -> _Chunk:
        group, parts = self.group[rows], self.frame.stretches
        lowest, size = group[0], group[-1] - group[0] + 1
        virtual: tuple[Any, ...] = ()
        if self.virtual:
            epoch, events = (
                self.epoch[rows],
                slice(*np.searchsorted(self._event_row, [rows.start, rows.stop])),
            )
            own = slice(epoch[0] - parts.k[epoch[0]], epoch[-1] + 1)
            epochs = replace(parts, k=parts.k[own], since=parts.since[own] / self.frame.time)
            at = self._event_row[events]
            since = (parts.event_time[events] - parts.since[self.epoch[at]]) / self.frame.time
            columns = (
                each[:, None].astype(dtype)
                for each in (self.elapsed[rows], self.length[rows], since)
            )
            by_group = adder(self.group[at] - lowest, size)
            virtual = (
                own,
                epochs,
                epoch - own.start,
                self.epoch[at] - own.start,
                by_group,
                *columns,
            )
        return _Chunk(
            rows,
            slice(lowest, lowest + size),
            (group == np.arange(lowest, lowest + size)[:, None]).astype(dtype)
            if size <= 6
            else adder(group - lowest, size, dtype=dtype),
            self.features[rows].astype(dtype, copy=False),
            None if self.cells is None else _some_rows(self.cells, rows, dtype),
            self.log_ratio[rows, None].astype(dtype),
            virtual,
        )

    def coefficients(self, draws: Draws) -> Floats:
        """What multiplies `event_x`, shaped (columns, sets)."""
        return np.hstack([draws.slope, draws.recovery[:, : self.frame.jumps.shape[1]]]).T

    def _ages(self, own: slice, epochs: Stretches, draws: Draws, dtype: Any) -> Floats:
        design = self.frame.epoch_design
        matrix = None if design is None else design[own].astype(dtype)
        effect = self.frame.recoveries.effect(draws.recovery.astype(dtype), matrix)
        keep, gain = (np.ascontiguousarray(np.atleast_2d(each).T, dtype) for each in effect[:2])
        if matrix is None and not np.ndim(effect.keep):
            return epochs.since[:, None].astype(dtype) * gain
        return ages(epochs.ran[:, None].astype(dtype), epochs.earlier, keep, gain)

    def _each_chunk(
        self, draws: Draws, dtype: Any, size: int
    ) -> Iterator[tuple[_Chunk, Floats, Floats]]:
        """Each row's exposure, and the sum of log ages at each group's events, a column a set."""
        slopes, beta = self.coefficients(draws), draws.beta.astype(dtype)
        on_rows = np.vstack([draws.beta, slopes[self.row_slopes]]).astype(dtype)
        table = self.cell_rates(draws, dtype)
        own_beta, own_jump = np.expm1(draws.own_beta).T * draws.beta, draws.own_jump.T
        own_beta, own_jump = (np.ascontiguousarray(each, dtype) for each in (own_beta, own_jump))
        for chunk in self._chunked(dtype, size):
            value, log_ages = chunk.features @ on_rows, self.log_ages[chunk.groups, None]
            if own_beta.size:
                beta = own_beta.take(self.row_driver[chunk.rows], axis=0)
                value += chunk.features[:, :1] * beta
                beta += on_rows[0]
            if own_jump.size:
                k = self.frame.stretches.k[self.epoch[chunk.rows], None].astype(dtype)
                value += k * own_jump.take(self.row_driver[chunk.rows], axis=0)
            if self.virtual:
                own, epochs, epoch, at, by_group, elapsed, length, since = chunk.virtual
                age = self._ages(own, epochs, draws, dtype)
                log_ages = by_group @ np.log(age.take(at, axis=0) + since)
                age = age.take(epoch, axis=0)
                age += elapsed
                share = np.log1p(length / age)
                share *= -beta
                age += length
                value += np.multiply(np.log(age, out=age), beta, out=age)
            elif not self.flat:
                share = chunk.log_ratio * beta if own_beta.size else chunk.log_ratio @ beta[None]
            np.exp(value, out=value)
            if not self.flat:
                # b^β (1 − (a/b)^β) neither overflows nor cancels. Its sign is put right later.
                value *= np.expm1(share, out=share)
            if chunk.cells is not None:
                value *= chunk.cells @ table
            yield chunk, value, log_ages

    def _adder(self, chunk: _Chunk, by_cell: bool) -> Any:
        """What adds up each group's rows; or their shares of each cell, if its slopes are 0."""
        if not by_cell:
            return chunk.adder
        cells, groups = chunk.cells.tocoo(), chunk.groups.stop - chunk.groups.start
        place = cells.col * groups + self.group[chunk.rows][cells.row] - chunk.groups.start
        shares = cells.data / chunk.cells.sum(axis=1)[cells.row]
        return csr_array((shares, (place, cells.row)), (cells.shape[1] * groups, cells.shape[0]))

    def in_parts(
        self, draws: Draws, dtype: Any, size: int = 1, by_cell: bool = False
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Exposures and sums of log ages, some groups at a time. A driver may come in parts."""
        for chunk, value, log_ages in self._each_chunk(draws, dtype, size):
            yield chunk.groups, np.abs(self._adder(chunk, by_cell) @ value), log_ages

    def at_knots(
        self, draws: Draws, dtype: Any, size: int, by_cell: bool, grid: Mapping[str, Floats]
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """The same on the clock, for one after another of the knots of a `Knots.grid`.

        What a knot does to a row is the same in all sets. If they have βs, the sets' must be 1.
        """
        for chunk, value, log_ages in self._each_chunk(draws, dtype, size):
            rows, factor = chunk.rows, np.ones(1)
            if "own_beta" in grid:
                beta, log_ratio = np.exp(grid["own_beta"])[:, None], self.log_ratio[rows]
                factor = np.exp((beta - 1) * self.features[rows, 0])
                factor *= np.expm1(beta * log_ratio) / np.expm1(log_ratio)
            if "own_jump" in grid:
                k = self.frame.stretches.k[self.epoch[rows]]
                factor = factor * np.exp(grid["own_jump"][:, None] * k)
            adding = _weighted(self._adder(chunk, by_cell), factor.astype(dtype))
            yield chunk.groups, np.abs(adding @ value), log_ages

    def cell_rates(self, draws: Draws, dtype: Any = float) -> Floats:
        """What the columns of each cell multiply the rate by, shaped (cells, sets)."""
        slopes = self.coefficients(draws)[self.cell_slopes]
        return np.asarray(np.exp(self.cell_features.astype(dtype) @ slopes.astype(dtype)))

    def event_term(self, draws: Draws, log_ages: Floats) -> Floats:
        """Σ_events of the terms and of (β − 1) log age."""
        return (draws.beta - 1) * log_ages + self.event_x @ self.coefficients(draws)

    def by_driver(self, values: Any) -> Floats:
        """The groups' values added up, shaped (drivers, 1)."""
        return np.bincount(self.owner, values)[:, None] * 1.0

    def rows(self, draws: Draws) -> Floats:
        """Each row's exposure, shaped (rows, sets)."""
        _, first, same = np.unique(arguments(draws), True, True, axis=0)
        each = self._each_chunk(draws[first], float, FEW_SETS)
        return np.abs(np.vstack([value for _, value, _ in each]))[:, same]

    @cached_property
    def recoveries(self) -> Floats:
        """The recoveries before each event, summed over each group's events."""
        k = self.frame.stretches.k[self.epoch[self._event_row]]
        return np.bincount(self.group[self._event_row], k, len(self.owner)) * 1.0

    def event_columns(self) -> Floats:
        """The columns, summed over each group's events."""
        each = np.hstack([table[index] for table, index in self._every])
        return np.asarray(adder(self.group[self._event_row], len(self.owner)) @ each)

    def stan_data(self) -> dict[str, Any]:
        """The data of `stan/fast/`'s programs, but for those of the parameters."""
        parts, cells = self.frame.stretches, self.cells
        found = {
            "N": len(self.group),
            "KR": self.features.shape[1],
            "features": self.features,
            "G": len(self.owner),
            "last_row": np.cumsum(np.bincount(self.group)),
            "C": len(self.cell_features),
            "KC": self.cell_features.shape[1],
            "cell_features": self.cell_features,
            "M": 1 if cells is None else cells.nnz,
            "cell": [1] if cells is None else cells.indices + 1,
            "cell_weight": [1.0] if cells is None else cells.data,
            "last_cell": np.ones(len(self.group), dtype=int) if cells is None else cells.indptr[1:],
        }
        if not self.virtual:
            aged = np.isfinite(self.log_ratio) & (not self.flat)
            own = {
                "flat": int(self.flat),
                "aged": aged * 1.0,
                "log_ratio": np.where(aged, self.log_ratio, 0),
            }
            return found | own | {"event_log_age": self.log_ages.sum()}
        design, epoch, unit = self.frame.epoch_design, self.epoch[self._event_row], self.frame.time
        return found | {
            "E": len(parts.k),
            "ran": parts.ran / unit,
            "since": parts.since / unit,
            "passes": len(parts.earlier),
            "earlier": parts.earlier + 1,
            "keeps": int(np.all(self.frame.recoveries.law.effect(0.5).keep == 1)),
            "levels": len(self.frame.recoveries.levels),
            "KQ": 1 if design is None else design.shape[1],
            "design": np.ones((len(parts.k), 1)) if design is None else design,
            "epoch": self.epoch + 1,
            "elapsed": self.elapsed,
            "length": self.length,
            "V": len(epoch),
            "event_epoch": epoch + 1,
            "event_elapsed": (parts.event_time - parts.since[epoch]) / unit,
        }

    def is_aged(self, draws: Draws) -> Floats:
        """1 for the rows that start at a virtual age above 0, under the first of some sets."""
        age = self.frame.stretches.virtual_age(self.frame.effect(draws[:1]))[0]
        return np.asarray((age[self.epoch] + self.elapsed > 0) * 1.0)
