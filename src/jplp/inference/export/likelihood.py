"""A model's likelihood in Stan: that of the plain programs, and a line or two for each part."""

import re
from collections import Counter

import numpy as np

from jplp._arrays import Ints
from jplp.inference.export.parameters import COVARIATES, Stems
from jplp.models.binding import BoundModel
from jplp.models.stan_lines import Lines, StanLikelihood, identifier


def observed_shifts(bound: BoundModel) -> tuple[Ints, Ints]:
    """The shifts that have a `log_lik`, and each row's place among them."""
    frame = bound.frame
    return np.unique(frame.timeline.shift[frame.stretches.row], return_inverse=True)


def likelihood(bound: BoundModel, stems: Stems) -> Lines:
    """The lines that give `log_lik`, with all the data but the parameters' scales."""
    out, law = _trips(bound), bound.recovery
    parts = StanLikelihood(out)
    for effect in reversed(bound.random.effects):
        effect.stan(parts)
    if bound.model.pooled:
        out.generated.append("real theta = exp(mu);")
    # The other terms' columns are centred already.
    centres = [stems.at_means(stem) for stem in stems.centred if stem != COVARIATES]
    log_theta = " + ".join([parts.intercept, *centres, f"x * {COVARIATES}"])
    out.likelihood += [f"vector[N] log_theta = {log_theta};", *parts.after_log_theta]

    shares = [] if law.changes_age else _jumps(out, bound, stems)
    shares += [*parts.log_factors, *_terms(out, bound, stems)]
    if shares:
        out.likelihood.append(f"vector[N] log_factor = {shares[0]};")
        out.likelihood += [f"log_factor += {share};" for share in shares[1:]]
    age, span = "event_time", "start, end"
    if law.changes_age:
        age, span = "age", "from, from + (end - start)"
        _virtual_age(out, bound, stems)
    at_events = f"log_intensity({age}, {parts.event_beta}, log_theta[event_row])"
    expected = f"expected_events({span}, {parts.row_beta}, log_theta)"
    if shares:
        at_events += " + log_factor[event_row]"
        expected += " .* exp(log_factor)"
    out.likelihood += [
        f"vector[V] at_events = {at_events};",
        f"vector[N] expected = {expected};",
        f"log_lik = by_shift(at_events, first_event){parts.between_events};",
    ]
    return out


def _trips(bound: BoundModel) -> Lines:
    frame, parts = bound.frame, bound.frame.stretches
    shifts, shift = observed_shifts(bound)
    walls = np.arange(len(shifts) + 1)
    values = {
        "D": len(bound.data.drivers),
        "S": len(shifts),
        "K": bound.x.shape[1],
        "N": len(shift),
        "driver": frame.driver[parts.row] + 1,
        "shift": shift + 1,
        "start": parts.start,
        "end": parts.end,
        "k": parts.k[parts.epoch] * 1.0,
        "x": bound.x[parts.row],
        "V": len(parts.event_time),
        "event_row": parts.event_stretch + 1,
        "event_time": parts.event_time,
        "first_row": np.searchsorted(shift, walls) + 1,
        "first_event": np.searchsorted(shift[parts.event_stretch], walls) + 1,
    }
    includes = ["#include functions/power_law.stan"], ["#include data/trips.stan", ""]
    return Lines(*includes, values=values)


def _jumps(out: Lines, bound: BoundModel, stems: Stems) -> list[str]:
    """The recoveries' share of the log intensity."""
    rows, frame = [bound.table.rows[j] for j in bound.table.places("recovery")], bound.frame
    if frame.design is None:
        return [f"k * {stems.element(row)}" for row in rows]
    note = "the recoveries' columns, summed over those of the shift so far"
    out.given(f"matrix[N, {len(rows)}]", "jumps", frame.jumps[frame.stretches.epoch], note)
    return [f"jumps * {stems.vector(rows)}"]


def _terms(out: Lines, bound: BoundModel, stems: Stems) -> list[str]:
    """The share of each further term. Its name can be users' text, so its class names it."""
    table, frame, shares = bound.table, bound.frame, []
    seen = Counter[str]()
    slopes = [table.rows[j] for j in table.places("slope")]
    for term, (basis, index) in zip(bound.terms, frame.columns, strict=True):
        if term is bound.covariates or not basis.shape[1]:
            continue
        name = identifier(
            re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(term).__name__).strip("_").lower()
        )
        seen[name] += 1
        if seen[name] > 1:
            name += f"_{seen[name]}"
        out.data.append("")
        size = out.given("int<lower=1>", f"{name}_size", len(basis), f"values of {term.name}")
        out.given(f"matrix[{size}, {basis.shape[1]}]", f"{name}_basis", basis * 1.0)
        places = index[frame.stretches.row].astype(np.int64) + 1
        out.given(f"array[N] int<lower=1, upper={size}>", f"{name}_at", places, "each row's")
        coefficients = stems.vector(slopes[bound.slopes_of(term)])
        shares.append(f"({name}_basis * {coefficients})[{name}_at]")
    return shares


def _virtual_age(out: Lines, bound: BoundModel, stems: Stems) -> None:
    """The age `from` which each row starts, and the `age` at each event."""
    frame, parts = bound.frame, bound.frame.stretches
    out.functions.append("#include functions/virtual_age.stan")
    out.data += ["", "#include data/epochs.stan"]
    out.values |= {
        "E": len(parts.k),
        "epoch": parts.epoch + 1,
        "previous": np.arange(len(parts.k)) + (parts.k == 0),
        "since": parts.since,
        "ran": parts.ran,
        "passes": int(parts.k.max()).bit_length(),
    }
    rows = [bound.table.rows[j] for j in bound.table.places("recovery")]
    design, levels = frame.epoch_design, len(bound.recoveries.levels)
    share = f"rep_vector({stems.element(rows[0])}, E)"
    if design is not None:
        note = "of the recovery that opened each epoch"
        out.given(f"matrix[E, {levels}]", "level", design[:, :levels], f"the kind {note}")
        share = f"level * {stems.vector(rows[:levels])}"
        if more := rows[levels:]:
            out.given(
                f"matrix[E, {len(more)}]", "traits", design[:, levels:], f"the columns {note}"
            )
            share = f"inv_logit(logit({share}) + traits * {stems.vector(more)})"
    keep, gain = (
        each if isinstance(each, str) else f"rep_vector({each:g}, E)"
        for each in bound.recovery.effect("share")[:2]
    )
    out.likelihood += [
        f"vector[E] share = {share};",
        f"vector[N] v = virtual_age({keep}, {gain} .* ran, previous, passes)[epoch];",
        "vector[N] from = v + (start - since[epoch]);",
        "vector[V] age = from[event_row] + (event_time - start[event_row]);",
    ]
