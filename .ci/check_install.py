"""Run by `.ci/installs`, in a folder where the installed `jplp` has simulated and fitted."""

import json
import sys
from pathlib import Path

import arviz_plots
import arviz_stats

import jplp

package = Path(jplp.__file__).parent
assert package.is_relative_to(Path(sys.prefix)), package
assert (package / "py.typed").exists()
assert (package / "__init__.pyi").exists()
assert "<img" in Path("fit/report.html").read_text(encoding="utf-8")

fit, truth = jplp.load("fit"), json.loads(Path("data/truth.json").read_text())
theirs = arviz_stats.summary(fit.to_arviz(), round_to="none")
for name in ("beta", "kappa", "mu", "sigma"):
    row = fit.summary().loc[name]
    assert abs(row["mean"] - truth[name]) < 4 * row["sd"], name
    assert abs(row["ess_bulk"] / theirs["ess_bulk"][name] - 1) < 0.02, name

plp = jplp.Model("plp", covariates=fit.model.covariates)
plain = jplp.fit(plp, fit.data, engine="stanli", seed=1)  # Only NUTS has an energy to plot.
print(ours := jplp.compare({"jplp": fit, "plp": plain}).set_index("fit"))

trees = {"jplp": fit.to_arviz(groups="all"), "plp": plain.to_arviz(groups="all")}
assert abs(arviz_stats.loo(trees["jplp"]).elpd - ours["elpd"]["jplp"]) < 5
print(arviz_stats.compare(trees), arviz_stats.psense_summary(trees["jplp"], var_names=["beta"]))
for plot in (arviz_plots.plot_trace, arviz_plots.plot_rank, arviz_plots.plot_prior_posterior):
    plot(trees["jplp"], var_names=["beta", "kappa"], backend="matplotlib")
for plot in (arviz_plots.plot_energy, arviz_plots.plot_ppc_rootogram):
    plot(trees["plp"], backend="matplotlib")
