"""The page of a recovery study."""

from collections.abc import Iterator

import pandas as pd
from scipy import stats

from jplp._files import PathLike
from jplp.calibration.recovery import RecoveryStudy, cells_of
from jplp.calibration.runner import workings
from jplp.report.calibration import figures as plots
from jplp.report.calibration.sbc import MOST_PANELS
from jplp.report.frame import number, percent, write_page

_POWER = 0.8
# A finding must be unlikely to be chance, over the whole table, and large enough to matter.
_LEVEL, _BIAS_IN_SDS, _LOW_COVERAGE = 0.01, 0.5, 0.9
_HEADINGS = {
    "parameter": "parameter",
    "truth": "truth",
    "mean_estimate": "mean estimate",
    "bias": "bias",
    "bias_mcse": "its MC error",
    "sd_of_estimates": "sd of estimates",
    "mean_posterior_sd": "posterior sd",
    "rmse": "RMSE",
    "coverage_50": "50% coverage",
    "coverage_95": "95% coverage",
}


def _detections(study: RecoveryStudy, summary: pd.DataFrame) -> pd.DataFrame:
    """For each design, the share of fits that detect β > 1, with Wilson's 95% interval."""
    rows = summary[summary["detects_beta_above_1"].notna()].rename(
        columns={"detects_beta_above_1": "share"}
    )
    ends = [
        stats.binomtest(round(share * n), n).proportion_ci(method="wilson")
        for share, n in zip(rows["share"], rows["replicates"], strict=True)
    ]
    return rows.assign(
        group=[cells_of(study)[label].group for label in rows["design"]],
        lower=[end.low for end in ends],
        upper=[end.high for end in ends],
    )


def _about_power(cells: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for _, group in cells.sort_values("drivers").groupby("group", sort=False):
        enough = group[group["share"] >= _POWER]
        row = enough.iloc[0] if len(enough) else group.iloc[-1]
        seen = (
            f"With {row['design']}, {percent(row['share'])} of fits detect β > 1 "
            f"({percent(row['lower'])} to {percent(row['upper'])}, allowing for chance)."
        )
        if row["truth"] <= 1:
            yield "", f"{seen} The true β is {row['truth']:g}, so these are false alarms."
        elif len(enough):
            least = " That is the fewest drivers tried that reach 80%." * (len(group) > 1)
            yield "good", seen + least
        else:
            yield "warning", f"{seen} No number of drivers that was tried reaches 80%."


def _about_accuracy(summary: pd.DataFrame) -> Iterator[tuple[str, str]]:
    known = summary[summary["truth"].notna() & (summary["replicates"] > 1)]
    n, level = known["replicates"], _LEVEL / max(len(known), 1)
    biased = known["bias"].abs() > stats.t.isf(level / 2, n - 1) * known["bias_mcse"]
    biased &= known["bias"].abs() > _BIAS_IN_SDS * known["sd_of_estimates"]
    short = stats.binom.cdf((n * known["coverage_95"]).round(), n, 0.95) < level
    flagged = known[biased | (short & (known["coverage_95"] < _LOW_COVERAGE))]
    for name, rows in flagged.groupby("parameter", sort=False):
        row = rows.sort_values("coverage_95").iloc[0]
        fault = "has intervals that miss too often"
        if biased[row.name]:
            fault = f"is {'over' if row['bias'] > 0 else 'under'}estimated"
        text = (
            f"{name} {fault}. With {row['design']}, estimates average "
            f"{number(row['mean_estimate'])} for a truth of {row['truth']:g}, and "
            f"{percent(row['coverage_95'])} of the 95% intervals hold it."
        )
        yield "bad", text
    if len(known) and not len(flagged):
        text = (
            "No parameter shows a bias of over half its spread, or 95% intervals that hold the "
            f"truth less than 90% of the time, as far as {n.min():,} replicates a design can tell."
        )
        yield "good", text


def write(study: RecoveryStudy, path: PathLike) -> None:
    """Write the page."""
    summary, cells = study.summary(), cells_of(study)
    detections = _detections(study, summary)
    names = list(summary["parameter"].unique())
    grouped = len({cell.group for cell in cells.values()}) > 1
    ticks = {
        label: str(index if grouped else cell.drivers)
        for index, (label, cell) in enumerate(cells.items(), 1)
    }
    layout = (
        names[:MOST_PANELS],
        ticks,
        "Design, numbered as in the tables" if grouped else "Drivers",
    )
    designs = [
        (f"{ticks[label]}. {label}" if grouped else label, rows.iloc[0], rows[list(_HEADINGS)])
        for label, rows in zip(cells, (summary[summary["design"] == c] for c in cells), strict=True)
    ]
    first = next(iter(workings(study).settings["designs"].values()))
    write_page(
        "calibration_recovery.html",
        path,
        study=study,
        workings=workings(study),
        settings=workings(study).settings,
        first=first,
        model=next(iter(cells.values())).fitted,
        findings=[*_about_power(detections), *_about_accuracy(summary)],
        designs=[(title, row, rows.rename(columns=_HEADINGS)) for title, row, rows in designs],
        hidden=max(len(names) - MOST_PANELS, 0),
        power=plots.detection(detections, _POWER) if len(detections) else None,
        estimates=plots.estimates_by_design(study.estimates, *layout),
        coverage=plots.coverage_by_design(summary, *layout),
    )
