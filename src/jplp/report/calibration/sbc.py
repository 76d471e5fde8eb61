"""The page of an SBC study."""

import numpy as np

from jplp._files import PathLike
from jplp.calibration import uniformity
from jplp.calibration.runner import workings
from jplp.calibration.sbc import SbcStudy, rank_test
from jplp.report.calibration import figures as plots
from jplp.report.frame import write_page

MOST_PANELS = 24
# For each of `uniformity.shape`: the histogram, the ECDF difference, and what they mean.
SHAPES = {
    "low": (
        "Piled up on the left",
        "A hump above the band",
        "The fit overestimates: the truth is too often below most of the draws.",
    ),
    "high": (
        "Piled up on the right",
        "A dip below the band",
        "The fit underestimates: the truth is too often above most of the draws.",
    ),
    "ends": (
        "High at both ends, like ∪",
        "Up, then down",
        "The fit is too sure of itself: its intervals are too narrow, or its chains mix badly.",
    ),
    "middle": (
        "High in the middle, like ∩",
        "Down, then up",
        "The fit is too unsure: its intervals are wider than the data warrant.",
    ),
    "uneven": (
        "A spike or a gap",
        "A sharp step",
        "The posterior has the wrong shape: a tail or a mode is missed, or a bound is misplaced.",
    ),
}
_LIKELIHOOD = {
    "high": "The draws explain the data less well than the truth does, as when a fit ignores some "
    "of the data or has the wrong likelihood.",
    "low": "The draws explain the data better than the truth does, as when a fit counts data twice "
    "or leaves out some of its uncertainty.",
}


def write(study: SbcStudy, path: PathLike) -> None:
    """Write the page."""
    table, test, made = study.summary(), rank_test(study), workings(study)
    ranks = test.ranks
    findings = {}
    for name in table.index[~table["passed"]]:
        shape = uniformity.shape(ranks[name])
        special = _LIKELIHOOD.get(shape) if name == "log_likelihood" else None
        findings[name] = special or SHAPES[shape][2]
    table["replicates"] = [len(each) for each in ranks.values()]
    for width in (50, 90):
        inside = [np.abs(2 * each + 1 - uniformity.CELLS) < width for each in ranks.values()]
        table[f"{width}% coverage"] = [each.mean() for each in inside]
    worst = set(table["p_value"].nsmallest(MOST_PANELS).index)
    shown = {name: each for name, each in ranks.items() if name in worst}
    write_page(
        "calibration_sbc.html",
        path,
        study=study,
        workings=made,
        settings=made.settings,
        findings=findings,
        test=test,
        shapes=SHAPES.values(),
        results=table.reset_index().rename(columns={"p_value": "p-value"}),
        shown=len(shown),
        ecdf=plots.ecdf_differences(shown, table["passed"], test.threshold),
        histograms=plots.rank_histograms(shown, table["passed"]),
        coverage=plots.coverage_curves(shown, table["passed"]),
        estimates=plots.estimates_against_truth(study.estimates, shown),
    )
