"""The words for how far the findings can be relied on: other models, and the fit's own checks."""

import shlex
from typing import Any

from jplp.data.plausibility import doubts
from jplp.data.problems import counted
from jplp.errors import Kind, of_kind
from jplp.inference.result import sample_of
from jplp.models.adjustments import ADJUSTMENTS
from jplp.models.binding import BoundModel, default_timing
from jplp.models.model import Model, changed
from jplp.models.priors import SETS
from jplp.report.fit.material import Material
from jplp.report.fit.phrases import Finding, title, titles
from jplp.report.words import joined

PRIORS_FILE = "adjusted-priors.toml"
_TONES = {"yes": "good", "with_care": "warning", "in_part": "warning", "no": "bad"}


def prior_set(model: Model) -> str | None:
    """The ready-made set that gives a bound model its priors, if one does."""
    ours = {
        k: v for k, v in model.priors.items() if k != "kappa" or "free_kappa" not in model.adjust
    }
    same = (n for n in SETS if ours.items() <= changed(model, priors=n).priors.items())
    return next(same, None)


def flags(bound: BoundModel, priors_file: str) -> list[str]:
    """The flags of `jplp fit` that give a bound model's. Those that others imply are left out."""
    model, data = bound.model, bound.data
    implied: dict[str, Any] = {"name": "jplp", "at": default_timing(data), "priors": "default"}
    implied["pooled"] = len(data.drivers) == 1
    for name in model.adjust:
        implied |= {k: v for k, v in ADJUSTMENTS[name].arguments.items() if k != "priors"}
    given = model.to_dict() | {"priors": prior_set(model) or priors_file}
    given["fixed"] = [f"{name}={value!r}" for name, value in model.fixed.items()]
    words = []
    for key, value in given.items():
        if value and value != implied.get(key):
            words.append("--model" if key == "name" else f"--{key.replace('_', '-')}")
            if value is not True:
                words.append(",".join(value) if isinstance(value, list) else str(value))
    return words


def command(material: Material, folder: str = ".", tables: str = "tables") -> str | None:
    """The command that fits the model that the verdicts follow, from the fit's `folder`."""
    tried, inside = material.robustness, "" if folder == "." else f"{folder.rstrip('/')}/"
    if not material.counts["events"] or tried.selected is tried.fitted:
        return None
    words = flags(tried.selected.bound, f"{inside}{tables}/{PRIORS_FILE}")
    if (
        material.posterior
        and (sample := sample_of(material.posterior)).record.get("asked") == "nuts"
    ):
        words += ["--engine", sample.engine]
        for name, value in sample.record.get("controls", {}).items():
            words += [f"--{name.replace('_', '-')}", str(value)]
    source = f"./{folder}" if folder.startswith("-") else folder
    return shlex.join(["jplp", "fit", source, *words, "--out", f"{inside}adjusted"])


def other_models(material: Material) -> Finding:
    """Which model the findings follow, and what could not be tried."""
    tried = material.robustness
    moved = sum(each.moved and each.reason != "weak" for each in material.verdicts.every)
    answer = "The model as fitted: these data call for no other that was tried."
    if tried.selection:
        lead = (
            "One that allows for"
            if not material.units
            else "Another that is simpler, or suits the data better:"
        )
        answer = f"{lead} {titles(material, tried.selection)}. That changes "
        answer += f"{counted(moved, 'answer')}." if moved else "only the figures."
    count = len(tried.others.keys() - set(tried.failed))
    detail = f"The fit was tried against {counted(count, 'other model')}: see Robustness."
    if not (count or tried.failed):
        detail = "It has every adjustment that the data allow."
    if tried.selection:
        detail += " The rest of this page, and summary.csv, are of the model as fitted."
    # An adjustment that has no meaning for this model is no gap in the evidence.
    missed = [name for name in tried.untried if name in (*tried.lacking, *tried.failed)]
    points = [
        f"Not tried: {title(material, name)}, since {tried.untried[name]}." for name in missed
    ]
    question = "Which model do these answers follow?"
    return Finding(question, answer, detail, "warning" if moved else "", tuple(points))


def trusted(material: Material) -> Finding:
    """Whether the fit can be trusted, and every reason why not."""
    fit, w, checks, found = material.fit, material.words, material.checks, material.assessment
    answers = {
        "sampler": "No, not yet: the sampler did not work well. Do not rely on these findings.",
        "doubts": "Only in part: the data themselves look wrong, and every finding rests on them.",
        "no_events": f"Only as an upper limit on the {w.event} rate.",
        "overruled": "Only in part: its estimates mislead, so the answers follow another model.",
        "checks": "Only in part: the model misses something in these data.",
        "notes": "With care: no check failed, but mind the notes.",
        None: "Yes, as far as the checks can tell.",
    }
    points = [*doubts(fit.data), *(said for said in fit.warnings if said not in fit.data.warnings)]
    if failed := [name.lower() for name in checks["check"][checks["result"] == "fails"]]:
        points.append(f"The data are unlike the model in: {'; '.join(failed)}.")
        if f"gaps between {w.event}s" in failed:
            points[-1] += (
                f" If {w.event}s come in bursts, or {w.shift}s differ in ways that the model "
                "lacks, its intervals are too narrow."
            )
    if moved := found.checks.swayed:
        moved = moved if len(moved) < 7 else [*moved[:5], f"{len(moved) - 5} more"]
        points.append(f"Other priors would move {joined(moved)}.")
    if fragile := sum(each.verdict == "fragile" for each in material.verdicts.every):
        points.append(f"The data alone do not settle {counted(fragile, 'answer')}.")
    if material.robustness.failed:
        points.append("Some of the models that it should be tried against could not be fitted.")
    if others := len(fit.data.warnings) - len(doubts(fit.data)):
        points.append(
            f"Reading the data gave {counted(others, 'warning')}: see Data and exclusions."
        )
    detail = (
        f"It rests on {counted(int(material.counts['events']), w.event)} of "
        f"{counted(int(material.counts['drivers']), w.driver)}, and passes "
        f"{len(checks) - len(failed)} of {counted(len(checks), 'check')}."
    )
    if not material.posterior:
        detail += " It is a maximum likelihood fit, whose intervals are rough with few events."
    elif len(sample_of(material.posterior).draws["mu"]) > 1 and found.concern != "sampler":
        detail += "" if of_kind(fit.warnings, Kind.R_HAT) else " The chains agree."
    tone = "bad" if found.concern == "doubts" else _TONES[found.trust]
    return Finding("Can this fit be trusted?", answers[found.concern], detail, tone, tuple(points))
