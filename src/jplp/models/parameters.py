"""The table of a model's parameters, and the map between their values and the standardised scale.

Users see *values*: a dictionary of arrays by stem (`beta`, `gamma`), with a row a draw and, for a
stem with labels, a column a label. They depend on the units of the data. The likelihood sees
*standardised* parameters, which are on the scale of the log intensity and have no units. Each
`Parameter` says how it goes from one to the other, so nothing else needs to know its name.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.models.distributions import Prior
from jplp.models.draws import Draws

Values = Mapping[str, Floats]


@dataclass(frozen=True)
class Parameter:
    """One number of a model. Standardised, it is

        scale × (value − origin) × (β if `by_beta`),    or log(value) if `log`,

    and fills the next place of the field `slot` of `Draws`. Its prior is on that standardised
    number if `unit_free`, and else on the value.
    """

    stem: str
    slot: str
    label: str | None = None
    scale: float = 1.0
    origin: float = 0.0
    by_beta: bool = False
    log: bool = False
    #: A covariate's mean. The intercept is stated at those, and `mu` reported where all are 0.
    centre: float = 0.0
    #: The parameter that is the standard deviation of this one's normal prior. Such coefficients
    #: of a curve mean nothing alone, and are left out of summaries.
    parent: str | None = None
    #: In the slots "sd" and "correlation", the random effect that it describes.
    effect: str = ""
    #: Whether only differences between drivers tell it, so that a larger sd makes it vaguer.
    between_drivers: bool = False
    #: A typical value of what the prior is stated on, from which to search.
    guess: float = 0.0
    #: Stan starts a positive number at up to e². Where that is so wild that a chain can stay stuck
    #: there, an exported program samples ten times the parameter.
    in_tenths: bool = False
    prior: Prior | None = None
    unit_free: bool = False
    #: The value at which it is fixed, if it is.
    held: float | None = None

    @property
    def name(self) -> str:
        """As in a summary: `beta`, or `gamma[wind]`."""
        return self.stem if self.label is None else f"{self.stem}[{self.label}]"

    @property
    def bounded(self) -> bool:
        """Whether its prior has a bound."""
        return self.prior is not None and any(map(math.isfinite, self.prior.bounds))

    def factor(self, beta: Floats) -> Floats | float:
        """The derivative of the standardised parameter by the value."""
        return self.scale * beta if self.by_beta else self.scale

    def standardise(self, value: Floats, beta: Floats) -> Floats:
        """From the value to the standardised parameter."""
        return np.log(value) if self.log else (value - self.origin) * self.factor(beta)

    def value(self, standardised: Floats, beta: Floats) -> Floats:
        """From the standardised parameter to the value."""
        return np.exp(standardised) if self.log else self.origin + standardised / self.factor(beta)


class Part:
    """Some parameters of a model. Terms, recoveries and random effects are all parts."""

    #: The attributes that it learns from the data, and without which its coefficients mean nothing.
    #: A fit stores them.
    learnt: tuple[str, ...] = ()

    def __init__(self, *parameters: Parameter) -> None:
        self.parameters: Sequence[Parameter] = parameters

    def stored(self) -> dict[str, Any]:
        """The `learnt` attributes, as plain JSON values."""
        values = {name: getattr(self, name) for name in self.learnt}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Take the `learnt` attributes from what `stored` gave."""
        for name in self.learnt:
            value, now = stored[name], getattr(self, name)
            if isinstance(now, np.ndarray):
                value = np.array(value, dtype=float).reshape(now.shape)
            setattr(self, name, value)


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """A model's parameters on one data set, with their priors. Beta is the first.

    Standardised parameters travel as one array, with a row a draw and a column a row of the table.
    """

    rows: tuple[Parameter, ...]

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters that are not held fixed."""
        return tuple(row for row in self.rows if row.held is None)

    @cached_property
    def listed(self) -> dict[str, Parameter]:
        """The free parameters that a summary lists, by name."""
        return {row.name: row for row in self.free if row.parent is None}

    @cached_property
    def place(self) -> dict[str, int]:
        """Each row's position, by name."""
        return {row.name: j for j, row in enumerate(self.rows)}

    @cached_property
    def labels(self) -> dict[str, tuple[str, ...] | None]:
        """Each stem's labels, or None if it is one number. `gamma` is there even with none."""
        labels: dict[str, tuple[str, ...] | None] = {}
        for row in self.rows:
            earlier = labels.get(row.stem) or ()
            labels[row.stem] = None if row.label is None else (*earlier, row.label)
        return labels | {"gamma": labels.get("gamma", ())}

    def places(self, slot: str) -> list[int]:
        """The rows that fill a field of `Draws`, in order."""
        return self._slots.get(slot, [])

    @cached_property
    def _slots(self) -> dict[str, list[int]]:
        slots = [row.slot for row in self.rows]
        return {slot: [j for j, each in enumerate(slots) if each == slot] for slot in slots}

    @cached_property
    def penalised(self) -> dict[int, list[int]]:
        """The positions of each curve's penalised coefficients, by that of their sd."""
        children: dict[int, list[int]] = {}
        for j, row in enumerate(self.rows):
            if row.parent is not None:
                children.setdefault(self.place[row.parent], []).append(j)
        return children

    def named(self, values: Values) -> dict[str, Floats]:
        """Values by the names of single numbers. Any leading axes are kept."""
        single = {}
        for stem, labels in self.labels.items():
            if labels is None:
                single[stem] = values[stem]
            for j, label in enumerate(labels or ()):
                single[f"{stem}[{label}]"] = values[stem][..., j]
        return {row.name: single[row.name] for row in self.rows}

    def by_stem(self, named: Values) -> dict[str, Floats]:
        """The inverse of `named`. Fixed parameters may be left out."""
        shape = np.shape(named[self.free[0].name])
        held = {row.name: np.full(shape, row.held) for row in self.rows if row.held is not None}
        single, values = {**held, **named}, {}
        for stem, labels in self.labels.items():
            values[stem] = single[stem] if labels is None else np.empty((*shape, len(labels)))
            for j, label in enumerate(labels or ()):
                values[stem][..., j] = single[f"{stem}[{label}]"]
        return values

    def _at_means(self, columns: Sequence[Floats], sign: int) -> list[Floats]:
        """Move `mu` to the covariates' means (sign 1), or back to their zeros (sign −1)."""
        moved, (mu,) = list(columns), self.places("intercept")
        shares = (row.centre * x for row, x in zip(self.rows, columns, strict=True) if row.centre)
        moved[mu] = columns[mu] + sign * sum(shares)
        return moved

    def standardise(self, values: Values) -> Floats:
        """Every row standardised, shaped (draws, rows)."""
        columns = self._at_means(list(self.named(values).values()), 1)
        each = zip(self.rows, columns, strict=True)
        return np.column_stack([row.standardise(x, columns[0]) for row, x in each])

    def values(self, standardised: Floats) -> dict[str, Floats]:
        """The inverse of `standardise`."""
        beta = standardised[:, 0]
        columns = [row.value(x, beta) for row, x in zip(self.rows, standardised.T, strict=True)]
        each = zip(self.rows, self._at_means(columns, -1), strict=True)
        return self.by_stem({row.name: x for row, x in each if row.held is None})

    def unpack(self, standardised: Floats) -> Draws:
        """Standardised parameters in the fields of `Draws`, with no random effects drawn."""
        beta, intercept = (standardised[:, self.places(slot)[0]] for slot in ("beta", "intercept"))
        slope, recovery, wiggle = (
            standardised[:, self.places(slot)] for slot in ("slope", "recovery", "wiggle")
        )
        sd, correlation = (
            {self.rows[j].effect: standardised[:, j] for j in self.places(slot)}
            for slot in ("sd", "correlation")
        )
        return Draws(beta, intercept, slope, recovery, wiggle, sd, correlation)

    def pack(self, draws: Draws) -> Floats:
        """The inverse of `unpack`."""
        standardised = np.empty((len(draws), len(self.rows)))
        for slot in ("beta", "intercept", "slope", "recovery", "wiggle"):
            standardised[:, self.places(slot)] = np.reshape(getattr(draws, slot), (len(draws), -1))
        for j in (*self.places("sd"), *self.places("correlation")):
            standardised[:, j] = getattr(draws, self.rows[j].slot)[self.rows[j].effect]
        return standardised

    def stated(self, standardised: Floats) -> dict[str, Floats]:
        """For each free parameter, the quantity on which its prior is stated."""
        return {
            row.name: x if row.unit_free else row.value(x, standardised[:, 0])
            for row, x in zip(self.rows, standardised.T, strict=True)
            if row.held is None
        }

    def log_prior(self, standardised: Floats, penalties: bool = True) -> Floats:
        """The prior's log density over the `stated` quantities, up to a constant.

        `penalties` are the normal densities of the curves' coefficients, given their sd.
        """
        total, stated = np.zeros(len(standardised)), self.stated(standardised)
        for row in self.free:
            if row.prior is not None:
                total += row.prior.kernel(stated[row.name])
        if penalties:
            for parent, children in self.penalised.items():
                sd, squares = standardised[:, parent], (standardised[:, children] ** 2).sum(axis=1)
                total -= squares / (2 * sd**2) + len(children) * np.log(sd)
        return total

    def draw(self, size: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Values drawn from the prior, by inverting each distribution function."""
        standardised = np.empty((size, len(self.rows)))
        for j, row in enumerate(self.rows):
            if row.parent is not None:
                sd = standardised[:, self.place[row.parent]]
                standardised[:, j] = sd * rng.standard_normal(size)
                continue
            x = row.prior.quantile(rng.random(size)) if row.prior else np.full(size, row.held)
            standardised[:, j] = x if row.unit_free else row.standardise(x, standardised[:, 0])
        return self.values(standardised)
