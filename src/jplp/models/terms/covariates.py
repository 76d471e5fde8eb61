"""The covariates, or the terms of a formula other than its smooths."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jplp._arrays import Floats
from jplp.models.clock import Clock, Cut, Moments
from jplp.models.formulas.coding import Coding, parsed
from jplp.models.parameters import Parameter
from jplp.models.scales import Scales
from jplp.models.terms.base import Columns, Curve, Term


def formula_cuts(formula: str | None, clock: Clock, names: tuple[str, ...] = ()) -> Iterator[Cut]:
    """Where the clock variables among some covariates, or in a formula, change."""
    terms = None if formula is None else parsed(formula)
    for name in clock.provides(terms.columns if terms else names):
        yield from clock.cuts(name, terms.thresholds(name) if terms else ())


class Covariates(Term):
    """`gamma`, on log θ. The columns are centred and scaled, so the slopes are −β γ step."""

    name = "covariates"

    def __init__(self, coding: Coding, at: Moments) -> None:
        self.coding, raw = coding, self._coded(coding, at)
        weight = np.bincount(raw.index, at.weight, len(raw.table)) * 1.0
        self.scales = scales = Scales.of(at.clock.time, raw.table, weight)
        self._learnt = at, raw
        gamma = Parameter("gamma", "slope", by_beta=True)
        each = zip(coding.names, scales.step, scales.centre, strict=True)
        super().__init__(*(replace(gamma, label=n, scale=-step, centre=c) for n, step, c in each))

    @staticmethod
    def _coded(coding: Coding, at: Moments) -> Columns:
        rows, index = at.table(coding.columns)
        return Columns(coding.of(rows), index)

    def coded(self, at: Moments) -> Columns:
        """The covariates as the user's coefficients multiply them."""
        return self._learnt[1] if at is self._learnt[0] else self._coded(self.coding, at)

    def cuts(self, clock: Clock) -> Iterator[Cut]:
        return formula_cuts(self.coding.formula, clock, self.coding.columns)

    def columns(self, at: Moments) -> Columns:
        table, index = self.coded(at)
        return Columns(self.scales.standard(table), index)

    def curve(self, values: Floats | None = None) -> Curve | None:
        names = self.coding.names
        return Curve(names, np.diag(1 / self.scales.step)) if names else None
