"""The table of parameters in Stan: declarations, priors, and the way to the summary's values.

What is sampled is standardised, where Stan's own starts suit any units. A prior on a value
with a unit then needs its Jacobian. Only a parameter with bounds is sampled as its prior has it.
Whatever depends on the data is data, so that one program serves every replicate of a study.
"""

import math
from collections.abc import Sequence

import numpy as np

from jplp.models.binding import BoundModel
from jplp.models.model import priors_of
from jplp.models.parameters import Parameter
from jplp.models.priors import MEANINGS, UNIT_FREE, with_priors
from jplp.models.stan_lines import Lines, comment, identifier, number

#: The stem of the plain programs' coefficients, whose number `K` is data and can be 0.
COVARIATES = "gamma"
Rows = Sequence[Parameter]


class Stems:
    """A bound model's parameters by stem, in an order in which Stan can work them out."""

    def __init__(self, bound: BoundModel) -> None:
        self.table = table = bound.table
        self.rows = {identifier(s): [r for r in table.rows if r.stem == s] for s in table.labels}
        if not self.rows[COVARIATES]:
            priors = {key: p for key, p in priors_of(bound.model).items() if "[" not in key}
            anyone = Parameter(COVARIATES, "slope", "", scale=-1.0, by_beta=True)
            self.rows[COVARIATES] = list(with_priors([anyone], priors, {}).rows)
        (mu,) = self.filling("intercept")
        self.rows[mu] = self.rows.pop(mu)
        self.centred = [
            s for s, rows in self.rows.items() if s == COVARIATES or any(r.centre for r in rows)
        ]

    def filling(self, slot: str) -> list[str]:
        """The stems that fill a field of `Draws`."""
        return [stem for stem, rows in self.rows.items() if rows[0].slot == slot]

    def standardised(self, stem: str, end: str = "") -> str:
        """A stem's standardised form, or the element of it whose own name has this `end`."""
        rows = self.rows[stem]
        if rows[0].log:
            return f"log({stem}{end})"
        same = all((row.scale, row.origin, row.by_beta) == (1, 0, False) for row in rows)
        return UNIT_FREE.get(stem, stem if same else f"{stem}_scaled") + end

    def element(self, row: Parameter) -> str:
        """One row, standardised."""
        place = "" if row.label is None else f"[{self.rows[row.stem].index(row) + 1}]"
        return self.standardised(row.stem) + place

    def vector(self, rows: Rows) -> str:
        """Some rows, standardised, as one vector."""
        runs: list[list[Parameter]] = []
        for row in rows:
            siblings = self.rows[row.stem]
            if runs and siblings[: siblings.index(row)][-1:] == runs[-1][-1:]:
                runs[-1].append(row)
            else:
                runs.append([row])
        whole = ""
        for run in reversed(runs):
            siblings, part = self.rows[run[0].stem], self.standardised(run[0].stem)
            if run[0].label is None:
                part = f"[{part}]'"
            elif run != siblings:
                part += f"[{siblings.index(run[0]) + 1} : {siblings.index(run[-1]) + 1}]"
            whole = f"append_row({part}, {whole})" if whole else part
        return whole

    def lines(self, stem: str) -> Lines:
        """All that a program says of a stem, but for its use in the likelihood."""
        rows, out, labels = self.rows[stem], Lines(), self.table.labels[stem]
        size = None if labels is None else str(len(labels))
        if stem == COVARIATES and len({(row.prior, row.unit_free) for row in rows}) == 1:
            size = "K"
        if stem in self.centred:
            centres = [row.centre for row in rows][: None if labels is None else len(labels)]
            out.given(f"vector[{size or 1}]", f"{stem}_centre", centres, "its columns' means")
        if len(set(map(_kind, rows))) == 1:
            self._alike(out, rows, size)
        else:
            ends = [f"_{j + 1}" for j in range(len(rows))]
            for row, end in zip(rows, ends, strict=True):
                self._alike(out, [row], None, end)
            for name in dict.fromkeys([stem, stem if rows[0].log else self.standardised(stem)]):
                out.derived.append(
                    f"vector[{size}] {name} = [{', '.join(name + e for e in ends)}]';"
                )
        if rows[0].slot == "intercept":
            shares = "".join(f" - {self.at_means(each)}" for each in self.centred)
            out.derived.append(f"real {stem} = {stem}_at_means{shares};")
        return out

    def at_means(self, stem: str) -> str:
        """What a stem adds to log θ where its columns are at their means."""
        values = f"[{stem}]'" if self.table.labels[stem] is None else stem
        return f"dot_product({stem}_centre, {values})"

    def _alike(self, out: Lines, rows: Rows, size: str | None, end: str = "") -> None:
        """Rows of one kind: a vector of some `size`, or else one number."""
        row, kind = rows[0], "real" if size is None else f"vector[{size}]"
        value = row.stem + end + ("_at_means" if row.slot == "intercept" else "")
        standard = self.standardised(row.stem, end)
        to_standard = to_value = ""
        if standard != value and not row.log:
            to_standard, to_value = self._ways(out, rows, kind, value, standard)
        if row.held is not None:
            held = number(row.held) if size is None else f"rep_vector({number(row.held)}, {size})"
            out.held.append(f"{kind} {value} = {held};")
            out.derived += filter(None, [to_standard])
        elif row.parent is not None:
            raw, parents = (
                f"{value}_raw",
                [self.table.rows[self.table.place[str(r.parent)]] for r in rows],
            )
            sd = f"{self.element(parents[0])} *"
            if len(set(parents)) > 1:
                places = [self.rows[each.stem].index(each) + 1 for each in parents]
                index = out.given(f"array[{size}] int<lower=1>", f"{value}_parent", places)
                sd = f"{self.standardised(parents[0].stem)}[{index}] .*"
            out.parameters.append(f"{kind} {raw};")
            out.derived += filter(None, [f"{kind} {standard} = {sd} {raw};", to_value])
            out.priors.append(f"{raw} ~ std_normal();")
        else:
            as_standard = row.unit_free or not (row.bounded or row.log)
            sampled, bounds = standard if as_standard else value, _bounds(row)
            if row.in_tenths:
                note = "// so that Stan's own starts are moderate"
                out.derived.append(f"{kind} {sampled} = {sampled}_tenths / 10; {note}")
                sampled, bounds = f"{sampled}_tenths", _bounds(row, 10)
            if as_standard and not bounds and any(r.by_beta and not r.unit_free for r in rows):
                # Alone, a prior on the value makes a funnel of beta times it. This undoes that.
                bounds = "<multiplier=pow(beta, prior_only)>"
            declared = kind.replace("[", f"{bounds}[") if size else kind + bounds
            meaning = f" {comment(MEANINGS[sampled])}" if sampled in MEANINGS else ""
            out.parameters.append(f"{declared} {sampled};{meaning}")
            out.derived += filter(None, [to_value if as_standard else to_standard])
            same = len({(each.prior, each.unit_free) for each in rows}) == 1
            for j, each in enumerate(rows[:1] if same else rows):
                assert each.prior is not None
                name = (standard if each.unit_free else value) + ("" if same else f"[{j + 1}]")
                arguments = ", ".join(map(number, each.prior.arguments))
                out.priors.append(f"{name} ~ {each.prior.family}({arguments});")
                if as_standard and each.by_beta and not each.unit_free:
                    times = f"{size} * " if size and same else ""
                    out.priors.append(f"target += -{times}log(beta); // the Jacobian of {name}")

    def _ways(
        self, out: Lines, rows: Rows, kind: str, value: str, standard: str
    ) -> tuple[str, str]:
        """The statements that standardise the value, and that give it back."""
        row, vector = rows[0], kind != "real"
        some = slice(len(self.table.labels[row.stem] or ())) if vector else 0
        sign = "-" if all(each.scale < 0 for each in rows) else ""
        factors = ["beta"] if row.by_beta else []
        if vector or not row.by_beta or abs(row.scale) != 1:
            scales = np.array([-each.scale if sign else each.scale for each in rows], float)
            factors.append(
                out.given(kind, f"{value}_scale", scales[some], f"the unit of {standard}")
            )
        origin = ""
        if row.slot == "intercept":
            origin = out.given(kind, "log_time", row.origin, "the log of the mean shift length")
        elif any(each.origin for each in rows):
            origin = out.given(kind, f"{value}_origin", [each.origin for each in rows][some])
        factor, dot = " * ".join(factors), "." if vector else ""
        divisor = f"({factor})" if len(factors) > 1 else factor
        moved = f"({value} - {origin})" if origin else value
        start = f"{origin} {sign or '+'} " if origin else sign
        return (
            f"{kind} {standard} = {sign}{factor} {dot}* {moved};",
            f"{kind} {value} = {start}{standard} {dot}/ {divisor};",
        )


def _kind(row: Parameter) -> tuple[object, ...]:
    """Rows that agree in this can share a declaration."""
    parent = row.parent and row.parent.partition("[")[0]
    return row.held, parent, row.by_beta, _bounds(row), row.bounded and row.unit_free


def _bounds(row: Parameter, times: int = 1) -> str:
    ends = zip(("lower", "upper"), row.prior.bounds if row.prior else (), strict=False)
    stated = ", ".join(f"{name}={number(times * end)}" for name, end in ends if math.isfinite(end))
    return f"<{stated}>" if stated else ""
