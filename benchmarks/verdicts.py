"""How often the default command's verdicts are false, on simulated fleets of 100 drivers.

Each fleet's verdicts are added to a CSV file as they come, so a run that is stopped goes on where
it left off. With --error, the quick approximation is compared with full fits instead.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jplp
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.robustness import robustness
from jplp.analysis.verdicts import verdicts

NUISANCES = ["time_of_day", "trip_edges", "bursts", "shifts"]
# Each truth's arguments of `simulate`, and the verdicts on growth and on rests that are true of it.
TRUTHS = {
    "afternoons": ({"effects": NUISANCES[:1]}, [], []),
    "trip edges": ({"effects": NUISANCES[1:2]}, [], []),
    "bursts and shifts": ({"effects": NUISANCES[2:]}, [], []),
    "all three": ({"effects": NUISANCES}, [], []),
    "late fatigue": ({"effects": ["risky_start", "late_fatigue"]}, ["mixed", "grows"], []),
    "true JPLP": ({"beta": 1.3, "kappa": 0.8}, ["grows"], ["lowers"]),
}
SILENT = ["not_shown", "fragile"]


def fitted(truth: str, seed: int) -> jplp.Fit:
    """The default fit of a new fleet. No two truths share a roster."""
    rng = np.random.default_rng([seed, list(TRUTHS).index(truth)])
    given = {"beta": 1.0, "kappa": 1.0, **TRUTHS[truth][0]}
    data = jplp.simulate(
        "jplp", jplp.Roster(drivers=100), sigma=0.6 / given["beta"], seed=rng, **given
    )
    return jplp.fit("jplp", data, seed=seed, cores=1, progress=False)


def judged(truth: str, seed: int) -> dict[str, object]:
    """One fleet's row."""
    fit = fitted(truth, seed)
    found = verdicts(models := Alternatives(fit))
    row = {"truth": truth, "seed": seed, "events": fit.data.counts["events"]}
    row |= {key: getattr(found, key).verdict for key in ("growth", "recovery", "drivers")}
    return row | {"alone": found.growth.alone, "called_for": " ".join(models.selection)}


def summary(done: pd.DataFrame) -> pd.DataFrame:
    """For each truth, the percentages of its fleets."""
    rows = {}
    for truth, own in done.groupby("truth", sort=False):
        _, growth, rests = TRUTHS[str(truth)]
        shares = {
            "false growth, as fitted": ~own["alone"].isin(SILENT + growth),
            "false growth": ~own["growth"].isin(SILENT + growth),
            "false rests": ~own["recovery"].isin(SILENT + rests),
            "falls": own["growth"] == "falls",
            "true growth": own["growth"].isin(growth),
            "true rests": own["recovery"].isin(rests),
            "drivers differ": own["drivers"] == "differ",
        }
        rows[truth] = {"fleets": len(own), "events": own["events"].median()}
        rows[truth] |= {name: 100 * each.mean() for name, each in shares.items()}
    return pd.DataFrame(rows).T


def errors(fit: jplp.Fit) -> pd.DataFrame:
    """For each model tried, the most that an estimate or an end is off, in posterior sds."""
    tried, found = Alternatives(fit), {}
    table = robustness(tried, tabulate=True).table.set_index(["adjustment", "term", "value"])
    models = tried.others | ({"all": tried.full.bound.model} if tried.full else {})
    for name, model in models.items():
        exact = jplp.effects(jplp.fit(model, fit.data, seed=1, draws=2500, progress=False))
        exact = exact.set_index(["term", "value"]).query("upper > lower")
        quick = table.loc[name]
        both = [key for key in exact.index if key in quick.index]
        quick, exact = np.log(quick.loc[both]), np.log(exact.loc[both])
        off = (quick - exact).abs().div((exact["upper"] - exact["lower"]) / 3.92, axis=0).max()
        found[name] = {"estimate": off["rate_ratio"], "ends": off[["lower", "upper"]].max()}
    return pd.DataFrame(found).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200, help="Fleets for each truth.")
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    parser.add_argument("--out", type=Path, default=Path("verdicts.csv"))
    parser.add_argument("--error", action="store_true")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", jplp.JplpWarning)
    if chosen.error:
        small = jplp.simulate("jplp", jplp.Roster(drivers=10, shifts=20), seed=1)
        unit = jplp.Design(drivers=10, shifts=1, fixed_shifts=True, rests=0, covariates={})
        units = jplp.simulate(jplp.Model("kijima1", at="events"), unit, beta=2, mu=1, seed=1)
        fits = [fitted("all three", 0), fitted("true JPLP", 0), jplp.fit("jplp", small, seed=1)]
        for fit in [*fits, jplp.fit("jplp", as_history(units), seed=1)]:
            print(fit.data, errors(fit).round(2).to_string(), sep="\n")
        return
    done = (
        pd.read_csv(chosen.out) if chosen.out.exists() else pd.DataFrame(columns=["truth", "seed"])
    )
    have = set(zip(done["truth"], done["seed"], strict=True))
    for seed in range(chosen.first, chosen.first + chosen.fleets):
        for truth in (truth for truth in TRUTHS if (truth, seed) not in have):
            row = pd.DataFrame([judged(truth, seed)])
            row.to_csv(chosen.out, mode="a", header=not chosen.out.exists(), index=False)
    print(summary(pd.read_csv(chosen.out)).to_string(float_format="{:.4g}".format))


def as_history(data: jplp.Data) -> jplp.Data:
    """Drivers with one shift each, as units."""
    failures = data.events.rename(columns={"event_time": "time"}).assign(event=1)
    ends = data.trips.rename(columns={"end_time": "time"}).assign(event=0)
    table = pd.concat([failures, ends]).rename(columns={"driver": "unit"})
    return jplp.read(table[["unit", "time", "event"]])


if __name__ == "__main__":
    main()
