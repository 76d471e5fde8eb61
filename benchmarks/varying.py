"""Whether fits find the spread of drivers' own beta and kappa where it is, and only there.

`fleets` adds each fleet's row to a CSV file as it comes, so a run that is stopped goes on where it
left off. `nuts` counts divergences on fleets without a spread, and compares the two samplers.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jplp
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.verdicts import verdicts
from jplp.inference.result import sample_of

# What varies, its true spread, the drivers, about the events of each, and the share of --fleets.
KINDS = [
    ("beta", 0.25, 150, 100, 0.5),
    ("kappa", 0.25, 150, 100, 0.5),
    ("beta", 0.0, 150, 100, 1),
    ("beta", 0.0, 100, 17, 1),
    ("kappa", 0.0, 100, 17, 1),
]


def fitted(name, spread, drivers, events, seed):
    model, rng = jplp.Model(varying=name), np.random.default_rng([seed, drivers, int(100 * spread)])
    design = jplp.Design(drivers=drivers, shifts=20, covariates={})
    mu = np.log(10) - np.log(events / 19) / 1.2
    truth = {f"sigma_{name}": spread, f"rho_{name}": 0.3} if spread else {}
    data = jplp.simulate(model if spread else "jplp", design, mu=mu, parameters=truth, seed=rng)
    return jplp.fit(model, data, chains=2, draws=500, seed=seed, cores=1, progress=False)


def judged(name, spread, drivers, events, seed):
    fit = fitted(name, spread, drivers, events, seed)
    found = verdicts(Alternatives(fit, cores=1))
    own, named = fit.summary().loc[f"sigma_{name}"], found.singled_out[name]
    return {"varying": name, "truth": spread, "drivers": drivers, "each": events, "seed": seed} | {
        "events a driver": fit.data.counts["events"] / drivers,
        "estimate": own["mean"],
        "covered": own["lower"] < spread < own["upper"],
        "differ": found.slopes[name].verdict == "differ",
        "fragile": found.slopes[name].verdict == "fragile",
        "someone named": bool(named and any(named.values())),
        "warned": any("proposals fit" in said for said in fit.warnings),
    }


def fleets(options):
    keys, out = ["varying", "truth", "drivers", "each"], options.out
    done = set(pd.read_csv(out).set_index([*keys, "seed"]).index) if out.exists() else set()
    for seed in range(options.fleets):
        for *kind, share in KINDS:
            if seed < share * options.fleets and (*kind, seed) not in done:
                row = pd.DataFrame([judged(*kind, seed)])
                row.to_csv(out, mode="a", header=not out.exists(), index=False)
    each = pd.read_csv(out).drop(columns="seed").groupby(keys, sort=False)
    table = each.mean().assign(sd=each["estimate"].std(), fleets=each.size())
    print(table.round(3).to_string())


def nuts(options):
    for seed, name in enumerate(["beta", "kappa"] * 3):
        fit = fitted(name, 0.0, 30, 17, seed)
        slow = jplp.fit(fit.model, fit.data, sampler="nuts", chains=2, draws=500, seed=seed)
        ours, theirs = fit.summary(), slow.summary()
        error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
        gaps = (theirs["mean"] - ours["mean"]).abs() / error
        divergent = sample_of(slow).statistics["diverging"].sum()
        print(f"{name}: {divergent} divergent; means within {max(gaps):.1f} Monte Carlo errors")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["fleets", "nuts"])
    parser.add_argument(
        "--fleets", type=int, default=200, help="Fleets of each kind without a spread."
    )
    parser.add_argument("--out", type=Path, default=Path("varying.csv"))
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", jplp.JplpWarning)
    {"fleets": fleets, "nuts": nuts}[chosen.study](chosen)
