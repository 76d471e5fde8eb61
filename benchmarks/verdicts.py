"""How often verdicts are false, and `--adjust auto` covers the truth, on simulated fleets.

Each fleet's row is added to a CSV file as it comes, so a run that is stopped goes on where it left
off. With --error, the quick fits of a report are compared with full fits instead. With --seeds, the
verdicts on your own files are given under ten seeds.
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jplp
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.assess import assess
from jplp.analysis.robustness import robustness
from jplp.analysis.verdicts import verdicts


class Truth(NamedTuple):
    """What is simulated, and the verdicts on growth and on rests that are true of it."""

    effects: str = ""
    growth: tuple[str, ...] = ()
    rests: tuple[str, ...] = ()
    beta: float = 1.0
    kappa: float = 1.0
    drivers: int = 100
    rate: float = 0.07


REACTING = "short_shifts,more_rests,rest_after_event,stop_after_event"
FOUND = {"growth": ("grows",), "rests": ("lowers",), "beta": 1.3, "kappa": 0.8}
TRUTHS = {
    "afternoons": Truth("time_of_day"),
    "trip edges": Truth("trip_edges"),
    "bursts and shifts": Truth("bursts,shifts"),
    "all three": Truth("time_of_day,trip_edges,bursts,shifts"),
    "late fatigue": Truth("risky_start,late_fatigue", ("mixed", "grows")),
    "true JPLP": Truth(**FOUND),
    "long shifts": Truth("long_shifts", rate=0.09),
    "short shifts": Truth("short_shifts", rate=0.1),
    "more rests": Truth("more_rests", rate=0.095),
    "rest after event": Truth("shifts=0.7,rest_after_event", rate=0.095),
    "stop after event": Truth("shifts=0.7,stop_after_event", rate=0.12),
    "all react, true JPLP": Truth(REACTING, **FOUND, drivers=200, rate=0.09),
    "harmless condition": Truth(),
}
SILENT = ("not_shown", "fragile")
# The checks take as long as all else, so only one fleet in this many is graded.
GRADED = 5


def simulated(name: str, seed: int) -> jplp.Data:
    """A new fleet, in which drivers' log rates have an sd of 0.6. No two truths share a roster."""
    truth, rng = TRUTHS[name], np.random.default_rng([seed, list(TRUTHS).index(name)])
    roster: Any = jplp.Roster(drivers=truth.drivers)
    given: dict[str, Any] = {"sigma": 0.6 / truth.beta, "rate": truth.rate}
    if name == "harmless condition":
        # A driver who is one sd riskier has twice the odds of a shift in the rain.
        risk = rng.standard_normal(truth.drivers)
        chance = np.repeat(1 / (1 + 3 / 2**risk), 80)
        roster = jplp.Roster(
            drivers=truth.drivers, covariates={"rain": lambda r, n: 1.0 * (r.random(n) < chance)}
        )
        given = {"u": -np.log(truth.rate) - 0.6 * risk + 0.18}
    shape = {"beta": truth.beta, "kappa": truth.kappa, "effects": truth.effects or None}
    return jplp.simulate(jplp.Model("jplp"), roster, seed=rng, **shape, **given)


def judged(name: str, seed: int) -> dict[str, object]:
    """One fleet's row."""
    warnings.simplefilter("ignore", jplp.JplpWarning)
    data = simulated(name, seed)
    model = jplp.Model("jplp", covariates=data.covariates, adjust="auto")
    fit = jplp.fit(model, data, seed=seed, draws=250, cores=1, progress=False)
    assessed = None if seed % GRADED else assess(fit)
    found = assessed.verdicts if assessed else verdicts(Alternatives(fit))
    row = {"truth": name, "seed": seed, "events": data.counts["events"]}
    row |= {key: getattr(found, key).verdict for key in ("growth", "recovery", "drivers")}
    row["plain"] = found.plain.get("growth", found.growth).alone
    row["condition"] = found.covariates["rain"].verdict if data.covariates else "not_shown"
    row["trust"] = assessed and assessed.trust
    row["failed"] = assessed and " ".join(
        n for (_, n), p in assessed.graded.p_values.items() if p < 0.01
    )
    row["called_for"] = " ".join(fit.model.adjust)
    effects = jplp.effects(fit).set_index(["term", "value"])
    true = {(each["term"], each["value"]): each["rate_ratio"] for each in data.truth["effects"]}
    for label, key in (
        ("hour 9", ("driving_time", 9)),
        ("rest", ("rest_length", 1)),
        ("rain", ("covariates", "rain")),
    ):
        ratio, lower, upper = effects.loc[key] if key in effects.index else [np.nan] * 3
        row |= {
            label: ratio,
            f"covers {label}": np.nan
            if np.isnan(ratio)
            else 1.0 * (lower <= true.get(key, 1) <= upper),
        }
    return row


def summary(done: pd.DataFrame) -> pd.DataFrame:
    """For each truth, the percentages of its fleets."""
    rows = {}
    for name, truth in TRUTHS.items():
        own = done[done["truth"] == name]
        shares = {
            "false growth, plain": ~own["plain"].isin(SILENT + truth.growth),
            "false growth": ~own["growth"].isin(SILENT + truth.growth),
            "false rests": ~own["recovery"].isin(SILENT + truth.rests),
            "false condition": ~own["condition"].isin(SILENT),
            "true growth": own["growth"].isin(truth.growth),
            "true rests": own["recovery"].isin(truth.rests),
            "both true": own["growth"].isin(truth.growth) & own["recovery"].isin(truth.rests),
            "drivers differ": own["drivers"] == "differ",
            "self_selection": own["called_for"].fillna("").str.contains("self_selection"),
            "trust in part": own["trust"].dropna().isin(["in_part", "no"]),
            **{name: own[name] for name in own.columns if name.startswith("covers")},
        }
        rows[name] = {"fleets": len(own), "events": own["events"].median()}
        rows[name] |= {name: 100 * each.mean() for name, each in shares.items()}
        rows[name] |= {name: np.exp(np.log(own[name]).mean()) for name in ("hour 9", "rest")}
    return pd.DataFrame(rows).T


def errors(fit: jplp.Fit) -> pd.DataFrame:
    """For each model tried, the most that an estimate or an end is off, in posterior sds."""
    tried, found = Alternatives(fit), {}
    table = robustness(tried, tabulate=True).table.set_index(["adjustment", "term", "value"])
    search = tried.search
    for name, model in (search.others | ({"all": search.fullest} if search.full else {})).items():
        exact = jplp.effects(jplp.fit(model, fit.data, seed=1, draws=2500, progress=False))
        exact = exact.set_index(["term", "value"]).query("upper > lower")
        quick = table.loc[name]
        both = [key for key in exact.index if key in quick.index]
        quick, exact = np.log(quick.loc[both]), np.log(exact.loc[both])
        off = (quick - exact).abs().div((exact["upper"] - exact["lower"]) / 3.92, axis=0).max()
        found[name] = {"estimate": off["rate_ratio"], "ends": off[["lower", "upper"]].max()}
    return pd.DataFrame(found).T


def for_errors() -> Iterator[jplp.Data]:
    """A large fleet, a small one, and units."""
    yield simulated("all three", 0)
    yield jplp.simulate("jplp", jplp.Roster(drivers=10, shifts=20), seed=1)
    units = jplp.Histories(drivers=10, rests=0)
    yield jplp.simulate(jplp.Model("kijima1"), units, beta=2, mu=1, seed=1)


def by_seed(data: jplp.Data, covariates: list[str], seeds: int) -> pd.DataFrame:
    """The verdicts under each seed. The other models' random numbers never follow the seed, so as a
    harder test each fit is judged again with another stream of those."""
    rows = {}
    for seed in range(seeds):
        fit = jplp.fit(jplp.Model(covariates=covariates), data, seed=seed, progress=False)
        for stream in (0, seed + 1):
            found = verdicts(models := Alternatives(fit, stream=stream))
            each = {key: getattr(found, key) for key in ("growth", "recovery", "drivers")}
            row = {name: one.verdict for name, one in (each | found.covariates).items()}
            row |= {"together": found.hidden, "called_for": " ".join(models.selection)}
            rows["another stream" if stream else "as a user gets them", seed] = row
    return pd.DataFrame(rows).T.sort_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200, help="Fleets for each truth.")
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    parser.add_argument("--truths", nargs="+", default=list(TRUTHS), choices=list(TRUTHS))
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("verdicts.csv"))
    parser.add_argument("--error", action="store_true")
    parser.add_argument("--seeds", nargs=3, metavar=("TRIPS", "EVENTS", "COVARIATES"))
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", jplp.JplpWarning)
    if chosen.seeds:
        print(by_seed(jplp.read(*chosen.seeds[:2]), chosen.seeds[2].split(","), 10).to_string())
        return
    if chosen.error:
        for data in for_errors():
            print(data, errors(jplp.fit("jplp", data, seed=1)).round(2).to_string(), sep="\n")
        return
    done = (
        pd.read_csv(chosen.out) if chosen.out.exists() else pd.DataFrame(columns=["truth", "seed"])
    )
    have = set(zip(done["truth"], done["seed"], strict=True))
    seeds = range(chosen.first, chosen.first + chosen.fleets)
    wanted = [(name, seed) for seed in seeds for name in chosen.truths if (name, seed) not in have]
    with ProcessPoolExecutor(chosen.cores) as pool:
        for row in pool.map(judged, *zip(*wanted, strict=True)) if wanted else ():
            pd.DataFrame([row]).to_csv(
                chosen.out, mode="a", header=not chosen.out.exists(), index=False
            )
    print(summary(pd.read_csv(chosen.out)).to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
