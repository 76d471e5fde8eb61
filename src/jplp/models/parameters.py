"""The table of a model's parameters, and the rate scale on which the likelihood is written.

Users see *values*: a dictionary of arrays by stem (`beta`, `gamma`), with a row a draw and, for a
stem with labels, a column a label. The likelihood sees `Draws`. Each `Parameter` says how it goes
from one to the other, so nothing else needs to know its name.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jplp._arrays import Floats, Ints, spaced
from jplp.models.distributions import Prior

Values = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Draws:
    """Sets of parameters on the rate scale, a row a set. With T the mean shift length,

        log λ = log(β / T) + (β − 1) log(age / T) + level + deviation + slope · columns + jumps

    and each shift's rate has a gamma factor with mean 1 and standard deviation `shift_sd`.
    """

    beta: Floats
    level: Floats
    #: The standard deviation of the drivers' `deviation`, which has a column a driver.
    spread: Floats
    shift_sd: Floats
    #: A column for each column of the terms, and for each coefficient of the recoveries.
    slope: Floats
    recovery: Floats
    #: The standard deviations of penalised slopes. They enter the prior alone.
    wiggle: Floats
    deviation: Floats
    #: Where drivers differ in log β or log κ: by how much, and how that goes with `deviation`.
    beta_sd: Floats
    beta_rho: Floats
    jump_sd: Floats
    jump_rho: Floats
    #: Each driver's own, less the population's. Without columns, they are all 0.
    own_beta: Floats
    own_jump: Floats

    def __len__(self) -> int:
        return len(self.beta)

    def __getitem__(self, which: slice | Ints) -> "Draws":
        return Draws(*(each[which] for each in vars(self).values()))

    def betas(self, driver: Ints) -> Floats:
        """β for some drivers, shaped (sets, drivers), or (sets, 1) if they all share it."""
        beta = self.beta[:, None]
        return beta * np.exp(self.own_beta[:, driver]) if self.own_beta.size else beta

    def log_jumps(self, driver: Ints) -> Floats:
        """What each recovery adds to the log rate beyond the population's, in the same shape."""
        return self.own_jump[:, driver] if self.own_jump.size else np.zeros((len(self), 1))

    def with_drivers(self, deviation: Floats, rng: np.random.Generator) -> "Draws":
        """The sets with these deviations, and with drivers' own β and κ drawn given them."""
        found = {"own_beta": self.own_beta[:, :0], "own_jump": self.own_jump[:, :0]}
        score = deviation / np.maximum(self.spread[:, None], 1e-300)
        for name, sd, rho in self.variations():
            rest, noise = np.sqrt(1 - rho[:, None] ** 2), rng.standard_normal(score.shape)
            found[name] = sd[:, None] * (rho[:, None] * score + rest * noise)
            score = rest * score - rho[:, None] * noise
        return replace(self, deviation=deviation, **found)

    def shared(self) -> "Draws":
        """The sets without anything that is a driver's own."""
        return replace(self, **dict.fromkeys(("deviation", *OWN.values()), self.deviation[:, :0]))

    def variations(self) -> list[tuple[str, Floats, Floats]]:
        """The field of each way in which drivers differ beyond their rate, with its sd and rho."""
        both = ("own_beta", self.beta_sd, self.beta_rho), ("own_jump", self.jump_sd, self.jump_rho)
        return [each for each in both if each[1].any()]

    def spaced(self, size: int) -> "Draws":
        """`size` sets, evenly spaced. They repeat if there are fewer."""
        return self[spaced(len(self), size)]

    def thinned(self, most: int) -> "Draws":
        """At most `most` sets, evenly spaced."""
        return self if len(self) <= most else self.spaced(most)


# The fields of `Draws` that are one number a set, and their values in a model without them.
_SINGLE = {"beta": 1.0, "level": 0.0, "spread": 0.0, "shift_sd": 0.0}
_SINGLE |= dict.fromkeys(("beta_sd", "beta_rho", "jump_sd", "jump_rho"), 0.0)
#: The values with a column a driver, beside `u`: each driver's β or κ over the population's.
OWN = {"beta_ratio": "own_beta", "kappa_ratio": "own_jump"}
_SEVERAL = ("slope", "recovery", "wiggle")


@dataclass(frozen=True)
class Parameter:
    """One number of a model. It fills the next place of the field `slot` of `Draws` with

        scale × (value − origin) × (β if `by_beta`),    or with log(value) if `log`.

    That number is its unit-free twin. Its prior is on that if `unit_free`, and else on the value.
    """

    stem: str
    slot: str
    label: str | None = None
    scale: float = 1.0
    origin: float = 0.0
    by_beta: bool = False
    log: bool = False
    #: A covariate's mean. The level is stated at those, and `mu` reported where they are all 0.
    centre: float = 0.0
    #: The parameter that is the standard deviation of this one's normal prior. Such coefficients
    #: of a curve mean nothing alone, and are left out of summaries.
    parent: str | None = None
    #: A typical value of what the prior is stated on, from which to search.
    guess: float = 0.0
    prior: Prior | None = None
    unit_free: bool = False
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
        """The twin's derivative by the value."""
        return self.scale * beta if self.by_beta else self.scale

    def twin(self, value: Floats, beta: Floats) -> Floats:
        """From the value to the rate scale."""
        return np.log(value) if self.log else (value - self.origin) * self.factor(beta)

    def value(self, twin: Floats, beta: Floats) -> Floats:
        """The inverse of `twin`."""
        return np.exp(twin) if self.log else self.origin + twin / self.factor(beta)


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """A model's parameters on one data set, with their priors. Beta is the first."""

    rows: tuple[Parameter, ...]

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """Those that are not held."""
        return tuple(row for row in self.rows if row.held is None)

    @cached_property
    def listed(self) -> dict[str, Parameter]:
        """The free ones that a summary lists, by name."""
        return {row.name: row for row in self.free if row.parent is None}

    @cached_property
    def place(self) -> dict[str, int]:
        """Each row's position, by name."""
        return {row.name: j for j, row in enumerate(self.rows)}

    @cached_property
    def labels(self) -> dict[str, tuple[str, ...] | None]:
        """Each stem's labels, or None if it is one number. `gamma` is there even with none."""
        found: dict[str, tuple[str, ...] | None] = {}
        for row in self.rows:
            earlier = found.get(row.stem) or ()
            found[row.stem] = None if row.label is None else (*earlier, row.label)
        return found | {"gamma": found.get("gamma", ())}

    def places(self, slot: str) -> list[int]:
        """The rows that fill a field of `Draws`, in order."""
        return self._slots.get(slot, [])

    @cached_property
    def _slots(self) -> dict[str, list[int]]:
        slots = [row.slot for row in self.rows]
        return {slot: [j for j, each in enumerate(slots) if each == slot] for slot in slots}

    @cached_property
    def by_driver(self) -> tuple[str, ...]:
        """The stems of the values that have a column a driver."""
        slots = {"u": "spread", "beta_ratio": "beta_sd", "kappa_ratio": "jump_sd"}
        return tuple(stem for stem, slot in slots.items() if self.places(slot))

    def named(self, values: Values) -> dict[str, Floats]:
        """Values by the names of single numbers. Any leading axes are kept."""
        found = {}
        for stem, labels in self.labels.items():
            if labels is None:
                found[stem] = values[stem]
            for j, label in enumerate(labels or ()):
                found[f"{stem}[{label}]"] = values[stem][..., j]
        return {row.name: found[row.name] for row in self.rows}

    def by_stem(self, named: Values) -> dict[str, Floats]:
        """The inverse of `named`. Held parameters may be left out."""
        shape = np.shape(named[self.free[0].name])
        every = {r.name: np.full(shape, r.held) for r in self.rows if r.held is not None} | {
            **named
        }
        found = {}
        for stem, labels in self.labels.items():
            found[stem] = every[stem] if labels is None else np.empty((*shape, len(labels)))
            for j, label in enumerate(labels or ()):
                found[stem][..., j] = every[f"{stem}[{label}]"]
        return found

    def _at_means(self, columns: Sequence[Floats], sign: int) -> list[Floats]:
        """Move the level's value to the covariates' means (1), or back to their zeros (−1)."""
        moved, (level,) = list(columns), self.places("level")
        shares = (row.centre * x for row, x in zip(self.rows, columns, strict=True) if row.centre)
        moved[level] = columns[level] + sign * sum(shares)
        return moved

    def standardised(self, values: Values) -> Floats:
        """Every row on the rate scale, shaped (sets, rows)."""
        columns = self._at_means(list(self.named(values).values()), 1)
        return np.column_stack(
            [r.twin(x, columns[0]) for r, x in zip(self.rows, columns, strict=True)]
        )

    def values(self, standardised: Floats) -> dict[str, Floats]:
        """The inverse of `standardised`."""
        columns = [
            row.value(x, standardised[:, 0])
            for row, x in zip(self.rows, standardised.T, strict=True)
        ]
        columns = self._at_means(columns, -1)
        return self.by_stem(
            {r.name: x for r, x in zip(self.rows, columns, strict=True) if r.held is None}
        )

    def sorted(self, standardised: Floats) -> Draws:
        """Twins in their fields, without drivers' deviations."""
        found = {slot: standardised[:, self.places(slot)] for slot in _SEVERAL}
        for slot, absent in _SINGLE.items():
            found[slot] = (
                standardised[:, own[0]]
                if (own := self.places(slot))
                else np.full(len(standardised), absent)
            )
        return Draws(**found, **dict.fromkeys(("deviation", *OWN.values()), standardised[:, :0]))

    def draws(self, values: Values, drivers: int = 0) -> Draws:
        """Values on the rate scale. Without `u` among them, all `drivers` are the typical one."""
        draws = self.sorted(self.standardised(values))
        if "u" not in values:
            return replace(draws, deviation=np.broadcast_to(0.0, (len(draws), drivers)))
        own = {field: np.log(values[stem]) for stem, field in OWN.items() if stem in values}
        deviation = draws.beta[:, None] * (values["mu"][:, None] - values["u"])
        return replace(draws, deviation=deviation, **own)

    def stated(self, standardised: Floats) -> dict[str, Floats]:
        """What the prior of each free parameter is stated on."""
        return {
            row.name: x if row.unit_free else row.value(x, standardised[:, 0])
            for row, x in zip(self.rows, standardised.T, strict=True)
            if row.held is None
        }

    def log_prior(self, standardised: Floats, penalties: bool = True) -> Floats:
        """The log density of what `stated` gives, up to a constant."""
        total, stated = np.zeros(len(standardised)), self.stated(standardised)
        for row in self.free:
            if row.prior is not None:
                total += row.prior.kernel(stated[row.name])
        for parent, children in self.families.items() if penalties else ():
            sd = standardised[:, parent]
            total -= (standardised[:, children] ** 2).sum(axis=1) / (2 * sd**2) + len(
                children
            ) * np.log(sd)
        return total

    @cached_property
    def families(self) -> dict[int, list[int]]:
        """The positions of penalised coefficients, by that of their standard deviation."""
        found: dict[int, list[int]] = {}
        for j, row in enumerate(self.rows):
            if row.parent is not None:
                found.setdefault(self.place[row.parent], []).append(j)
        return found

    def draw(self, size: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Values from the prior."""
        standardised = np.empty((size, len(self.rows)))
        for j, row in enumerate(self.rows):
            if row.parent is not None:
                standardised[:, j] = standardised[:, self.place[row.parent]] * rng.standard_normal(
                    size
                )
                continue
            x = row.prior.quantile(rng.random(size)) if row.prior else np.full(size, row.held)
            standardised[:, j] = x if row.unit_free else row.twin(x, standardised[:, 0])
        return self.values(standardised)
