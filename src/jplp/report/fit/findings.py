"""The findings of a fit: in the order of its page, as data, and for a terminal."""

import math
from typing import Any

from jplp.analysis.assess import Assessment, assess
from jplp.analysis.parameters import AnyFit
from jplp.analysis.verdicts import FRAGILE, NOT_SHOWN, Verdict
from jplp.report.fit import assurance, sentences
from jplp.report.fit.conditions import conditions
from jplp.report.fit.material import Material
from jplp.report.fit.phrases import Finding

_EFFECTS = {
    "growth": sentences.growth,
    "recovery": sentences.recovery,
    "conditions": conditions,
    "drivers": sentences.drivers,
}


def cards(material: Material) -> dict[str, Finding]:
    """The findings in the order in which they are read. Trust leads when it is bad."""
    found = {"events": sentences.no_events(material)}
    if material.counts["events"]:
        found = {key: part(material) for key, part in _EFFECTS.items()}
        found |= {
            f"varying_{name}": sentences.slope(material, name) for name in material.verdicts.slopes
        }
        found |= {"mtbf": sentences.mtbf(material)} if material.state else {}
        found["model"] = assurance.other_models(material)
    last = {"trust": assurance.trusted(material)}
    return last | found if material.assessment.trust in ("in_part", "no") else found | last


def _as_data(found: Verdict) -> dict[str, Any]:
    sizes = [
        {"of": list(size.label) if isinstance(size.label, tuple) else size.label}
        | {
            name: x if math.isfinite(x) else None
            for name, x in zip(("rate_ratio", "lower", "upper"), size[1:4], strict=True)
        }
        for size in found.sizes
    ]
    return {"verdict": found.verdict, "as_fitted": found.alone, "sizes": sizes}


def findings(fit: AnyFit) -> dict[str, dict[str, Any]]:
    """The verdicts that open a fit's report, as `findings.json` holds them.

    They follow the model that the data select, which may not be the one that was fitted.

    Returns
    -------
    dict
        Each entry has a `verdict`, and the `question`, `answer`, `detail` and `notes` in words.

        - `growth`: "grows", "falls", "mixed", "fragile" or "not_shown".
        - `recovery`: "lowers", "raises", "fragile" or "not_shown".
        - `drivers`: "differ", "fragile" or "not_shown". These three also have the verdict
          `as_fitted`, and the rate ratios that are their `sizes`. After `adjust="auto"`, the
          first two have the `plain` model's verdict and sizes as well.
        - `varying_beta` and `varying_kappa`, if the model has them: as `drivers`, with those who
          are `singled_out` as "above" or "below" the typical driver; None if the fit
          is not good enough to name anyone.
        - `conditions`: "linked", "fragile" or "not_shown", with the same for each of `covariates`,
          and its `comparison`: "within_drivers", "between_drivers" or "both".
        - `model`: "as_fitted" or "other", with what is `called_for`, what is `untried` and why,
          its `windows`, and the `command` that fits that model from inside the fit's folder.
        - `trust`: "yes", "with_care", "in_part" or "no". For trips it grades the model that the
          answers follow.

    Examples
    --------
    >>> import jplp
    >>> data = jplp.simulate("jplp", jplp.Design(drivers=30, covariates={}), beta=1.5, seed=1)
    >>> findings(jplp.fit("jplp", data, seed=1))["growth"]["verdict"]
    'grows'
    """
    return as_data(Material(assess(fit)))


def as_data(material: Material, tables: str = "tables") -> dict[str, dict[str, Any]]:
    """`findings`, for a report whose tables are in a folder of that name."""
    said, found = cards(material), material.verdicts
    each = found.covariates | {", ".join(names): own for names, own in found.groups.items()}
    linked = found.hidden or any(own.shown for own in each.values())
    fragile = any(own.verdict == FRAGILE for own in each.values())
    command = assurance.command(material, tables=tables)
    data = {key: _as_data(getattr(found, key)) for key in ("growth", "recovery", "drivers")}
    for key, verdict in found.plain.items():
        data[key]["plain"] = {"verdict": verdict.verdict, "sizes": _as_data(verdict)["sizes"]}
    for name, verdict in found.slopes.items():
        data[f"varying_{name}"] = _as_data(verdict) | {
            "singled_out": material.assessment.singled_out(name)
        }
    data["conditions"] = {
        "verdict": "linked" if linked else FRAGILE if fragile else NOT_SHOWN,
        "covariates": {
            name: _as_data(own) | {"comparison": own.comparison} for name, own in each.items()
        },
    }
    data["model"] = {
        "verdict": "other" if command else "as_fitted",
        "called_for": list(material.robustness.selection),
        "untried": material.robustness.untried,
        "command": command,
        "windows": dict(material.robustness.selected.bound.windows),
    }
    data["trust"] = {"verdict": material.assessment.trust}
    for key, own in data.items():
        question, answer, detail, _, notes = said.get(key) or said["events"]
        words = {"question": question, "answer": answer, "detail": detail, "notes": list(notes)}
        data[key] = {"verdict": own["verdict"]} | words | own
    return data


def as_text(assessed: Assessment, folder: str) -> str:
    """Each question with its answer, for a fit that is saved in `folder`."""
    material = Material(assessed)
    lines = [f"{each.question}\n  {each.answer}" for each in cards(material).values()]
    if command := assurance.command(material, folder):
        lines.append(f"To fit the model that the answers follow:\n  {command}")
    return "\n".join(lines)
