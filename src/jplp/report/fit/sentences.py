"""The sentences that open a report. Each follows from the fit, and none says more than it shows."""

import numpy as np

from jplp._arrays import Floats
from jplp.analysis.parameters import interval
from jplp.data.problems import counted
from jplp.inference.cautions import about_sampling, sees_recoveries
from jplp.inference.diagnostics import MAX_R_HAT
from jplp.inference.result import sample_of, setting_of
from jplp.models.model import recovery_of
from jplp.report.fit.conditions import conditions
from jplp.report.fit.material import Study
from jplp.report.fit.phrases import Finding, with_interval
from jplp.report.frame import number, percent
from jplp.report.words import a, joined

_SYMBOLS = {"beta": "β", "kappa": "κ", "q": "q"}
# The normal scores of the 10th and the 90th percentile are this far apart.
_DECILES = 2.5631
_LIKELY = 0.9


def findings(study: Study) -> list[Finding]:
    """The findings, in the order in which they are read."""
    if study.counts["events"]:
        parts = [_growth, _recovery, conditions, _drivers] + [_mtbf] * bool(study.state)
        # These two speak of beta, and of one kappa or q.
        parts = parts[2 * bool(study.fit.model.baseline != "power" or study.fit.model.recovery) :]
    else:
        parts = [_no_events]
    return [part(study) for part in (*parts, _trust)]


def _estimate(draws: Floats) -> str:
    """The median and interval of draws, or the one value of a maximum."""
    return with_interval(*interval(draws)) if len(draws) > 1 else number(float(draws[0]))


def _value(study: Study, name: str) -> Floats:
    """A parameter's middle value, and the ends of its interval."""
    if study.posterior:
        return interval(study.posterior.draws(name))
    return study.fit.summary().loc[name][["estimate", "lower", "upper"]].to_numpy(float)


def _no_events(study: Study) -> Finding:
    w, exposure = study.words, study.counts["exposure"]
    return Finding(
        "What do these data show?",
        f"There are no {w.event}s, so they show only that {w.event}s are rare.",
        f"With none in an exposure of {number(exposure)}, a constant rate would be under "
        f"{number(-np.log(0.05) / exposure)} per {w.time_unit} (95% confidence). The data cannot "
        f"say whether risk grows with {w.time}, what {a(w.recovery)} does, which conditions "
        f"matter, or how {w.driver}s differ: the estimates below come from the priors.",
        "warning",
    )


def _growth(study: Study) -> Finding:
    w, model, evidence = study.words, study.fit.model, study.evidence
    risk = "The failure rate" if study.units else "Risk"
    question = f"Does {risk.lower()} grow with {w.time}?"
    if "beta" in model.fixed:
        return Finding(
            question,
            "This fit does not ask: the answer was assumed.",
            f"β was held at {model.fixed['beta']:g}, so each doubling of {w.time} multiplies the "
            f"rate by {number(2 ** (model.fixed['beta'] - 1))} by assumption.",
        )
    beta, side, name = _value(study, "beta"), evidence.sure("beta"), recovery_of(model).parameter
    clock = f"the {w.time} that {w.recovery}s have not undone" if name == "q" else w.time
    detail = (
        f"{f'Leaving aside what {w.recovery}s do, each' if name == 'kappa' else 'Each'} doubling "
        f"of {clock} multiplies the {w.event} rate by {with_interval(*2 ** (beta - 1))}. "
        f"The shape β is {with_interval(*beta)}; above 1 means growth"
    )
    grows = evidence.chance("beta", 1) if study.posterior else 0.5
    detail += f", and the chance of that is {_chance(grows)}." if study.posterior else "."
    if side:
        answers = {1: "grows with {}.", -1: "does not grow with {} in these data: it falls."}
        answer = _if_assumed(study, name, f"{risk} {answers[side].format(w.time)}")
        if (
            side > 0
            and "kappa" in model.parameters
            and _forced(study)
            and not evidence.sure("kappa")
        ):
            detail += (
                f" If {w.recovery}s raise the rate, which κ's prior excludes, that would show here "
                "as growth too: widen the prior to tell the two apart."
            )
    elif evidence.prior_leans("beta", lean := 1 if grows > 0.5 else -1):
        answer = f"These data do not show whether {risk.lower()} grows with {w.time}."
        detail += (
            f" But the prior alone gave {_chance(evidence.prior_chance('beta', 1))}, so this "
            f"leaning {'up' if lean > 0 else 'down'}wards is no evidence."
        )
    elif grows < 1 - _LIKELY:
        answer = f"{risk} does not grow with {w.time} in these data, most likely: it tends to fall."
    elif grows > _LIKELY:
        answer = f"{risk} may grow with {w.time}, but these data do not settle it."
        answer = _if_assumed(study, name, answer)
    else:
        answer = f"These data do not show whether {risk.lower()} grows with {w.time}."
    if grows > _LIKELY and evidence.growth_is_imposed():
        detail += (
            f" But that may only offset a drop at each {w.recovery}, which the prior imposes and "
            "the data do not show: compare with the model plp."
        )
    return Finding(question, answer, detail)


def _if_assumed(study: Study, name: str | None, answer: str) -> str:
    """Growth and recovery offset each other, so holding one fixed can create the other."""
    value = study.fit.model.fixed.get(name or "")
    if name is None or value is None:
        return answer
    return f"If {_SYMBOLS[name]} is {value:g}, as assumed, {answer[0].lower()}{answer[1:]}"


def _chance(share: float) -> str:
    """A share of draws, which is never taken for certainty."""
    return percent(min(max(share, 1e-4), 1 - 1e-4)).replace(">", "over ").replace("<", "under ")


def _forced(study: Study) -> bool:
    return (
        prior := setting_of(study.fit).table.listed["kappa"].prior
    ) is not None and prior.upper <= 1


def _recovery(study: Study) -> Finding:
    w, model, evidence = study.words, study.fit.model, study.evidence
    name, one, many = recovery_of(model).parameter, a(w.recovery), f"{w.recovery}s"
    question = f"What does {one} do?"
    if name is None:
        assumed = "leaves a unit as bad as old" if study.units else "does nothing"
        return Finding(
            question,
            f"This model does not ask: it assumes that {one} {assumed}.",
            "To test that, fit jplp or one of Kijima's models too, and compare the fits.",
        )
    symbol = _SYMBOLS[name]
    if name in model.fixed:
        detail = f"{symbol} was held at {model.fixed[name]:g}, which is no evidence about {many}."
        return Finding(question, "This fit does not ask: the answer was assumed.", detail)
    if not sees_recoveries(setting_of(study.fit)):
        detail = f"The model sees no time after a recovery, so {symbol} is only its prior."
        return Finding(question, f"These data cannot say what {one} does.", detail)

    value, side = _value(study, name), evidence.sure(name)
    if name == "kappa":
        lowers: int = -side
        detail = f"Each {w.recovery} multiplies the {w.event} rate by κ = {with_interval(*value)}."
    else:
        # Taking age away helps only if the rate grows with age.
        shape = model.fixed.get("beta")
        lowers = -side * (evidence.sure("beta") if shape is None else int(np.sign(shape - 1)))
        since = f"since the last {w.recovery}" if model.name == "kijima1" else "so far"
        detail = (
            f"{one.capitalize()} keeps a share q = {with_interval(*value)} of the {w.time} "
            f"{since}: 0 is as good as new, and 1 is no effect."
        )
        if side:
            with np.errstate(divide="ignore"):
                jump = study.sets.recovery[:, 0] ** (study.sets.beta - 1)
            detail += f" The first {w.recovery} multiplies the rate by {_estimate(jump)}."
    if lowers:
        way = "lower" if lowers > 0 else "higher"
        answer = f"The {w.event} rate is {way} after {one}."
        if name == "kappa":
            change = np.sort(np.abs(value - 1)[1:])
            answer = f"{answer[:-1]}, by {percent(abs(value[0] - 1))} "
            answer += f"({percent(change[0])} to {percent(change[1])})."
        answer = _if_assumed(study, "beta", answer)
        detail += (
            " That rests on the assumption: fit again with β free to test it."
            if "beta" in model.fixed
            else " The data themselves set this apart from no effect."
        )
    else:
        helping = "lower the rate" if w.recovery == "event" else "help"
        answer = f"These data do not show that {many} {helping}."
        detail = f"{_why_open(study, name, side)} {detail.replace('Each', 'As fitted, each', 1)}"
    if w.recovery == "rest":
        detail += " Drivers choose when to rest, so this cannot prove what a rest causes."
    return Finding(question, answer, detail)


def _why_open(study: Study, name: str, side: int) -> str:
    """Why an interval for kappa or q shows no benefit, even if it lies below 1."""
    symbol = _SYMBOLS[name]
    if side:
        time = study.words.time
        return f"Undoing {time} helps only if the rate grows with it, and that is not shown."
    if name == "q" or _forced(study):
        # The data may well favour a value above 1, so they are not said to agree with 1.
        said = f"They do not rule out no effect ({symbol} = 1) or harm, which this fit excludes."
        if study.posterior:
            said += (
                f" The interval for {symbol} lies below 1 only because the prior allows nothing "
                "else, and that is no evidence."
            )
        return said
    if study.evidence.prior_leans(name, -1) or study.evidence.prior_leans(name, 1):
        return f"They are compatible with no effect ({symbol} = 1), and the prior takes a side."
    return f"They do not rule out that there is no effect ({symbol} = 1)."


def _drivers(study: Study) -> Finding:
    w, table = study.words, study.drivers
    question = f"How much do {w.driver}s differ?"
    if table is None:
        if study.counts["drivers"] == 1:
            return Finding(question, f"These data cannot say: they have one {w.driver}.", "")
        detail = "If they do differ, the intervals here are too narrow."
        return Finding(question, f"This fit assumes that all {w.driver}s are alike.", detail)
    with np.errstate(over="ignore"):
        factor = np.exp(_DECILES * study.sets.spread)
    detail = (
        f"Under the same conditions, {a(w.driver)} at the 90th percentile of risk has "
        f"{_estimate(factor)} times the rate of one at the 10th."
    )
    if not study.evidence.sure("sigma"):
        detail += " But no difference at all fits the data too, so ranks mean little."
        return Finding(question, f"These data do not show that {w.driver}s differ.", detail)
    clear = int((table["riskiest_tenth"] >= _LIKELY).sum())
    detail += (
        f" {clear or 'None'} of the {len(table):,} {'is' if clear < 2 else 'are'} in the riskiest "
        "tenth with a chance of 90% or more."
    )
    answer = f"{w.driver.capitalize()}s differ about {number(np.median(factor), 2)}-fold in risk."
    return Finding(question, answer, detail)


def _mtbf(study: Study) -> Finding:
    assert study.state is not None
    assert study.next_failure is not None
    several, overall = (
        study.counts["drivers"] > 1,
        study.counts["exposure"] / study.counts["events"],
    )
    rate = "the units' mean failure rate" if several else "the failure rate"
    if recovery_of(study.fit.model).changes_age and setting_of(study.fit).at == "events":
        wait = _estimate(study.state.wait.mean(axis=1))
        whose = "a unit's" if several else "the"
        answer = f"The mean time to {whose} next failure is now {wait}."
        detail = (
            "In this model the rate drops or jumps at each repair, so the MTBF of one instant says "
            "little."
        )
    else:
        with np.errstate(divide="ignore"):
            mtbf = _estimate(1 / study.state.rate.mean(axis=1))
        answer = f"The mean time between failures (MTBF) is now {mtbf}."
        detail = f"That is one over {rate} at the end of observation."
    detail += f" Over the whole time observed the MTBF was {number(overall)}."
    if not several:
        row = study.next_failure.iloc[0]
        ages = with_interval(row["time"], row["lower"], row["upper"], null=row["end"])
        detail += f" The record ends at age {row['end']:,g}; expect the next failure at {ages}."
    if not study.posterior:
        detail += (
            " These figures take the estimates as exact; --method nuts allows for their error."
        )
    return Finding("How reliable is it now?", answer, detail)


def _trust(study: Study) -> Finding:
    fit, w, checks = study.fit, study.words, study.checks
    sampling, broken = [], False
    if study.posterior:
        done = study.posterior
        sampling = list(
            about_sampling(done.summary(), sample_of(done).statistics, sample_of(done).record)
        )
        agree = (done.summary()["r_hat"] <= MAX_R_HAT).all()
        broken = bool(sample_of(done).statistics["diverging"].any() or not agree)
    failed = [name.lower() for name in checks["check"][checks["result"] == "fails"]]
    points = [*sampling]
    if failed:
        points.append(f"The data are unlike the model in: {'; '.join(failed)}.")
        if f"gaps between {w.event}s" in failed:
            points[-1] += (
                f" If {w.event}s come in bursts, or {w.shift}s differ in ways that the model "
                "lacks, the intervals here are too narrow."
            )
    if study.sensitivity is not None:
        moved = study.sensitivity.index[study.sensitivity["diagnosis"] != "fine"].tolist()
        moved = moved if len(moved) < 7 else [*moved[:5], f"{len(moved) - 5} more"]
        points += [f"Other priors would move {joined(moved)}."] if moved else []
    points += [said for said in fit.warnings if said not in (*sampling, *fit.data.warnings)]
    if fit.data.warnings:
        noted = counted(len(fit.data.warnings), "warning")
        points.append(f"Reading the data gave {noted}: see Data and exclusions.")
    if broken:
        answer, tone = "No, not yet: the sampler did not work well.", "bad"
    elif not study.counts["events"]:
        answer, tone = f"Only as an upper limit on the {w.event} rate.", "warning"
    elif failed:
        answer, tone = "Only in part: the model misses something in these data.", "warning"
    elif points:
        answer, tone = "With care: no check failed, but mind the notes.", "warning"
    else:
        answer, tone = "Yes, as far as the checks can tell.", "good"
    detail = (
        f"It rests on {counted(int(study.counts['events']), w.event)} of "
        f"{counted(int(study.counts['drivers']), w.driver)}, and passes "
        f"{len(checks) - len(failed)} of {counted(len(checks), 'check')}."
    )
    if study.posterior and not broken and len(sample_of(study.posterior).draws["mu"]) > 1:
        detail += " The chains agree."
    if not study.posterior:
        detail += " It is a maximum likelihood fit, whose intervals are rough with few events."
    return Finding("Can this fit be trusted?", answer, detail, tone, tuple(points))
