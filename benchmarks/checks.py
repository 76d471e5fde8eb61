"""How often each check, and each finding of the report, raises an alarm.

    python benchmarks/checks.py

Every data set has 30 drivers on the study's schedule, and most of its shifts have no event. The
first two columns fit the right model, so a check that rejects there is a false alarm, as is any
finding in the first. The other columns fit models that are wrong.
"""

import argparse
import warnings

import pandas as pd

import jplp
from jplp import checks
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.verdicts import verdicts

DESIGN = jplp.Design(drivers=30, covariates={})
NOTHING = {"beta": 1.0, "kappa": 1.0, "mu": 3.0, "sigma": 0.0}
CASES = {
    "no effects": ({}, jplp.Model("jplp")),
    "every effect": ({"beta": 1.2, "kappa": 0.8, "sigma": 0.5}, jplp.Model("jplp")),
    "growth missed": ({"beta": 1.6, "mu": 2.8}, jplp.Model("plp", fixed={"beta": 1})),
    "rests missed": ({"beta": 1.6, "kappa": 0.4, "mu": 2.0}, jplp.Model("plp")),
    "drivers missed": ({"sigma": 1.0}, jplp.Model("jplp", pooled=True)),
}


def alarms(truth: dict[str, float], model: jplp.Model, seed: int) -> dict[str, bool]:
    """Which checks reject at 5%, and which effects the report would call shown."""
    data = jplp.simulate("jplp", DESIGN, **NOTHING | truth, seed=seed)
    fit = jplp.fit(model, data, seed=seed, chains=1, draws=1000, progress=False)
    simulated = checks.predictive(fit, replicates=99)
    p = {f"simulation: {name}": check.p_value for name, check in simulated.items()}
    p |= checks.residuals(fit).table["p_value"].add_prefix("rescaling: ").to_dict()
    p |= checks.trend_tests(data)["p_value"].to_dict()
    found = {name: value <= 0.05 for name, value in p.items()}
    said = verdicts(Alternatives(fit))
    for title, name, shown in (
        ("grows", "beta", said.growth.verdict == "grows"),
        ("rests help", "kappa", said.recovery.verdict == "lowers"),
        ("differ", "sigma", said.drivers.shown),
    ):
        if name in model.parameters:
            found[f"finding: {title}"] = shown
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--right", type=int, default=100, help="Data sets for a right model.")
    parser.add_argument("--wrong", type=int, default=25, help="Data sets for a wrong model.")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", jplp.JplpWarning)
    rates = {}
    for name, case in CASES.items():
        size = chosen.wrong if "missed" in name else chosen.right
        rates[name] = pd.DataFrame([alarms(*case, seed) for seed in range(size)]).mean()
    print(pd.DataFrame(rates).to_string(float_format="{:.0%}".format, na_rep=""))


if __name__ == "__main__":
    main()
