"""The renewal equation of Kijima I, and so of Weibull renewal (q = 0), solved numerically.

After an event at s = r t the age is q s, so the hazard from there to t is y g(r), where
y = (t/θ)^β and g(r) = (1 − (1−q) r)^β − (q r)^β. With F_n(y) = P(N ≥ n), integration by parts gives

    F_(n+1)(y) = ∫_0^1 y exp(−y g(r)) |g'(r)| F_n(y r^β) dr  =  (A F_n)(y),      E[N] = F_1 + A E[N]

Each F_n is a power series in y, even where its density in t is infinite. So a spline on a modest
grid holds it, and A becomes a matrix. The grid is refined until the answer stops changing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, make_interp_spline

from jplp._arrays import Floats, Ints
from jplp.processes.count_laws import Unsolved
from jplp.processes.sampling import MAX_EVENTS_IN_SEQUENCE
from jplp.processes.units import next_gap

DEGREE = 7
MAX_NODES = 1500
MAX_TERMS = 8_000_000
_GAUSS = special.roots_sh_legendre(8)


@dataclass(frozen=True)
class _Grid:
    """Nodes in u = log(1 + y), and A as a matrix that acts on a function's values at them."""

    u: Floats
    operator: Floats
    #: The spline through each column of the identity.
    cardinal: BSpline

    def spline(self, values: Floats) -> BSpline:
        return BSpline.construct_fast(self.cardinal.t, self.cardinal.c @ values, DEGREE)

    @property
    def first(self) -> Floats:
        return -np.expm1(-np.expm1(self.u))

    def tails(self, n: Ints) -> Floats:
        """F_n at the nodes, a column for each of the sorted, distinct `n`."""
        columns = np.zeros((len(self.u), len(n)))
        columns[:, n == 0] = 1
        tail, column = self.first, {count: j for j, count in enumerate(n.tolist())}
        for count in range(1, n[-1] + 1):
            if count in column:
                columns[:, column[count]] = tail
            tail = self.operator @ tail
            if count % 8 == 0:
                tail[np.abs(tail) < 1e-30] = 0
                if not tail.any():
                    break
                if not tail.max() < 2:  # The grid is too coarse to be stable.
                    return np.full_like(columns, np.nan)
        return columns


@dataclass(frozen=True)
class KijimaLaw:
    """The law of the count under Kijima I; see `count_laws.Law`."""

    beta: float
    q: float
    # Absolute for a probability; relative for a count or a time above 1.
    tolerance: float = 1e-6
    method = "numerical"

    def expected_count(self, y: Floats) -> Floats:
        def solve(grid: _Grid) -> Floats:
            mean = np.linalg.solve(np.eye(len(grid.u)) - grid.operator, grid.first)
            return np.asarray(grid.spline(mean)(np.log1p(y)))

        return np.maximum(self._converge(solve, y.max(), math.inf), 0)

    def exactly(self, n: Ints, y: Floats) -> Floats:
        both = self.at_least(np.concatenate([n, n + 1]), np.tile(y, 2))
        return np.where(n == 0, np.exp(-y), np.maximum(both[: len(n)] - both[len(n) :], 0))

    def at_least(self, n: Ints, y: Floats) -> Floats:
        wanted, column = np.unique(n, return_inverse=True)
        levels, row = np.unique(y, return_inverse=True)
        tails = self._converge(
            lambda grid: grid.spline(grid.tails(wanted))(np.log1p(levels)), levels[-1], wanted[-1]
        )
        return np.clip(tails, 0, 1)[row, column]

    def expected_time(self, n: Ints) -> Floats:
        """The integral of 1 − F_n over time, by Gauss's rule between the nodes."""
        wanted, column = np.unique(n, return_inverse=True)
        points, weights = _GAUSS

        def solve(grid: _Grid) -> Floats:
            tails = grid.tails(wanted)
            if tails[-1, -1] < 1 - self.tolerance:
                return np.full(len(wanted), np.nan)
            edges = np.expm1(grid.u) ** (1 / self.beta)
            widths = np.diff(edges)[:, None]
            u = np.log1p((edges[:-1, None] + widths * points) ** self.beta)
            # Past the point where an event is certain, only rounding is left to integrate.
            alive = np.where(np.maximum.accumulate(tails) > 1 - 1e-12, 0.0, 1 - tails)
            return np.asarray((widths * weights).ravel() @ grid.spline(alive)(u.ravel()))

        return self._converge(solve, self._surely_by(int(wanted[-1])), wanted[-1])[column]

    def _surely_by(self, n: int) -> float:
        """A y that the n-th event is all but certain to come before."""
        total = float(special.gammainccinv(n + 1 / self.beta, 1e-12))
        if self.beta < 1:
            return total  # A younger unit fails sooner, so the PLP is the slowest.
        if n > MAX_EVENTS_IN_SEQUENCE:
            raise Unsolved
        clock = 0.0
        for _ in range(n):
            age = self.q * clock
            clock += (age**self.beta + total / n) ** (1 / self.beta) - age
        with np.errstate(over="ignore"):
            return float(1.5 * np.float64(clock) ** self.beta)

    def _converge(self, solve: Callable[[_Grid], Floats], top: float, most: float) -> Floats:
        """What `solve` gives on finer and finer grids over y from 0 to `top`."""
        if not top < 1e200:
            raise Unsolved
        u, position = self._spacing(max(top, 0.01), most)
        # A spline's error falls as the eighth power of its spacing.
        density = (1e-6 / self.tolerance) ** (1 / (DEGREE + 1))
        nodes, previous = max(10, density * (14 + 2.5 * position[-1])), None
        # The integral's error compounds over the events. It shrinks with each grid, to be checked.
        digits = 2 + math.log(max(1, position[-1] / 10) ** 2 / self.tolerance)
        while nodes <= MAX_NODES:
            places = np.interp(np.linspace(0, position[-1], int(nodes)), position, u)
            answer = solve(self._grid(places, digits))
            allowed = self.tolerance * np.maximum(np.abs(answer), 1)
            if previous is not None and np.all(np.abs(answer - previous) <= allowed):
                return answer
            nodes, digits, previous = 1.6 * nodes, digits + 2.5, answer
        raise Unsolved

    def _spacing(self, top: float, most: float) -> tuple[Floats, Floats]:
        """A scale along u on which every F_n up to n = `most` rises about equally fast.

        The n-th event's spread is about √n gaps, so the scale follows the root of a rough count.
        """
        u = np.linspace(0, math.log1p(top), 400)
        with np.errstate(all="ignore"):
            t = np.expm1(u) ** (1 / self.beta)
            gap = next_gap(self.q * t[1:], np.ones(1), self.beta)
            count = np.append(0, np.cumsum(np.diff(t) / gap))
        cap = 3 * most + 30
        count = count / (1 + count / cap)
        position = u * (1 + 1 / self.beta) + 2 * np.sqrt(count + 4) - 4
        if not np.isfinite(position[-1]):
            raise Unsolved
        return u, position

    def _grid(self, u: Floats, digits: float) -> _Grid:
        """A on the nodes `u`, by the trapezoid rule in logit r, where the integrand is smooth.

        The error is about exp(−`digits`).
        """
        beta, q, y = self.beta, self.q, np.expm1(u)
        decay, step = min(beta, 1), math.pi**2 / digits
        # Outside the range where the integrand has its bulk, it only decays, and steps can grow.
        low, high = -2 / decay, (2 + u[-1]) / decay
        beyond = math.log(digits) / decay
        even = np.arange(low - beyond, high + beyond + step, step / max(beta, 1))
        below, above = np.exp(decay * (low - even)), np.exp(decay * (even - high))
        z, width = even + (above - below) / decay, 1 + above + below
        if len(z) * len(u) > MAX_TERMS:
            raise Unsolved
        # In logs, with v = q r the age after the event and w = 1 − r the time since.
        log_r, log_w = special.log_expit(z), special.log_expit(-z)
        log_v = log_r + (math.log(q) if q else -math.inf)
        growth = np.logaddexp(0, log_w - log_v)
        log_end = np.logaddexp(log_v, log_w)
        g = np.exp(beta * log_end) * -np.expm1(-beta * growth)
        slope = beta * (1 - q) * np.exp((beta - 1) * log_end + log_r + log_w)
        slope += beta * np.exp(beta * log_v + log_w)
        weight = width * slope * np.exp(-y[:, None] * g)
        # A row's weights must add up to F_1 exactly, or the error would compound over the events.
        weight *= (-np.expm1(-y) / weight.sum(axis=1))[:, None]

        earlier = y[:, None] * np.exp(beta * log_r)
        row, node = np.nonzero(weight * np.minimum(earlier, 1) > math.exp(-digits - 7))
        cardinal = make_interp_spline(u, np.eye(len(u)), k=DEGREE, check_finite=False)
        # Dropping what is far below rounding keeps out subnormal numbers, which are very slow.
        cardinal.c[np.abs(cardinal.c) < 1e-30] = 0
        places = np.log1p(earlier[row, node])
        basis = BSpline.design_matrix(places, cardinal.t, DEGREE, extrapolate=True)
        cell = basis.indices.reshape(-1, DEGREE + 1) + (row * len(u))[:, None]
        terms = basis.data.reshape(-1, DEGREE + 1) * weight[row, node][:, None]
        integrals = np.bincount(cell.ravel(), terms.ravel(), len(u) ** 2).reshape(len(u), -1)
        return _Grid(u, integrals @ cardinal.c, cardinal)
