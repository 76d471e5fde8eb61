"""One measurement, in a process of its own. `run.py` calls this, and reads the JSON it prints.

python benchmarks/cases.py CASE TOOL SEED

Importing a tool is not timed, nor is compiling a Stan program, which is done once and cached.
Everything else that a first fit does is.
"""

import json
import resource
import sys
import time
import warnings
from importlib import import_module

import numpy as np
import pandas as pd

import jplp
from jplp.inference.diagnostics import ess_bulk, r_hat
from jplp.inference.engines.embedded import _compiled
from jplp.inference.result import sample_of

STUDY, BY_TRIP = ["x1", "x2", "x3"], [f"w{j}" for j in range(8)]
FLEET = {"drivers": 496, "shifts": 146.5}


def dataset(case):
    """The data of a case, which are the same for every tool and seed, and its covariates."""
    if case == "by-trip":
        samplers = dict.fromkeys(BY_TRIP, lambda rng, n: rng.normal(size=n))
        design = jplp.Design(**FLEET, covariates={}, trip_covariates=samplers)
        return jplp.simulate("jplp", design, mu=4.25, gamma=[0.2] * 8, seed=1), BY_TRIP
    if case.isdigit():
        return jplp.simulate("jplp", jplp.Design(drivers=int(case)), seed=1), STUDY
    drivers = FLEET["drivers"] * (10 if case == "fleet-x10" else 1)
    return jplp.simulate("jplp", jplp.Design(**FLEET | {"drivers": drivers}), mu=3, seed=1), STUDY


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def ours(model, data, seed):
    for module in ("stanli", "scipy.special", "jplp.inference.fitting"):
        import_module(module)
    for program in ("clock", "virtual_age"):
        _compiled.__wrapped__(program)
    seconds, fit = timed(jplp.fit, model, data, seed=seed, cores=2, progress=False)
    draws = {name: fit.draws(name).reshape(4, -1) for name in fit.summary().index}
    return seconds, draws, {"warnings": fit.warnings, "sampler": sample_of(fit).record}


def sampled(seconds, draws, extra):
    rows = {name: [v.mean(), v.std(), ess_bulk(v), r_hat(v)] for name, v in draws.items()}
    ess = min(row[2] for row in rows.values())
    return {"seconds": seconds, "ess": ess, "rate": ess / seconds, "posterior": rows, **extra}


def hierarchical(case, tool, seed):
    data, covariates = dataset(case)
    if tool == "jplp":
        result = ours(jplp.Model(covariates=covariates, priors="published"), data, seed)
    else:
        result = import_module(f"peers.{tool}").fit(data, covariates, seed)
    return sampled(*result)


def exp_pass(case, tool, seed):
    """One `numpy.exp` over an array as long as the fleet's trips table, and one simulation."""
    values = np.random.default_rng(seed).normal(size=dataset("fleet")[0].counts["trips"])
    seconds = np.median([timed(np.exp, values)[0] for _ in range(500)])
    return {
        "seconds": seconds,
        "simulate": np.median([timed(dataset, "fleet")[0] for _ in range(5)]),
    }


def one_unit(case, tool, seed):
    """A Kijima I unit with 70 failures, much like the Halfbeak engine's."""
    process = jplp.Process("kijima1", beta=3.1, theta=3.6, q=0.4, at="events")
    times = process.simulate(events=70, seed=1)
    if tool == "surpyval":
        import surpyval
        from surpyval.recurrent import CrowAMSAA, GeneralizedRenewal

        if case == "kijima-bayes":
            priors = {
                "q": surpyval.Uniform.from_params([0, 1]),
                "beta": surpyval.Gamma.from_params([1, 1]),
                "alpha": surpyval.LogNormal.from_params([0, 10]),
            }
            seconds, fit = timed(GeneralizedRenewal.fit_bayes, times, priors=priors)
            means = fit.posterior.expectation(fit.posterior.points)
            return {"seconds": seconds, "means": dict(zip(fit.parameter_names, means, strict=True))}
        seconds, fit = timed((CrowAMSAA if case == "crow-mle" else GeneralizedRenewal).fit, times)
        return {"seconds": seconds, "beta": fit.params[-1]}
    data = jplp.read(pd.DataFrame({"unit": 1, "time": times, "event": 1}))
    model = jplp.Model("plp" if case == "crow-mle" else "kijima1", priors="published")
    if case == "kijima-bayes":
        return sampled(*ours(model, data, seed))
    import_module("jplp.inference.samplers.mle")
    seconds, fit = timed(jplp.fit, model, data, method="mle")
    return {"seconds": seconds, "beta": fit.summary()["estimate"]["beta"]}


def simulate_units(case, tool, seed):
    """2,000 units of a PLP with 25 failures expected."""
    if tool == "surpyval":
        from surpyval.recurrent import CrowAMSAA

        draw = CrowAMSAA.from_params([10, 2]).time_terminated_simulation_data
        seconds, data = timed(draw, 50, items=2000, random_state=seed)
        return {"seconds": seconds, "events": int(np.sum(data.c == 0))}
    design = jplp.Design(
        drivers=2000, shifts=1, fixed_shifts=True, shift_length=50, rests=0, covariates={}
    )
    model = jplp.Model("plp", pooled=True)
    seconds, data = timed(jplp.simulate, model, design, beta=2, mu=np.log(10), seed=seed)
    return {"seconds": seconds, "events": data.counts["events"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case, tool, seed = sys.argv[1:]
    special = dict.fromkeys(("kijima-bayes", "kijima-mle", "crow-mle"), one_unit)
    special |= {"exp": exp_pass, "simulate-units": simulate_units}
    result = special.get(case, hierarchical)(case, tool, int(seed))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result["megabytes"] = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps(result, default=float))
