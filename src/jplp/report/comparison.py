"""The page of a comparison of fits."""

import numpy as np
import pandas as pd

from jplp._files import PathLike, whole_file
from jplp.analysis.comparison.compare import WORSE, conclusion
from jplp.report import frame
from jplp.report.exports import Sheet, write_sheets
from jplp.report.plots.style import BLUE, GREY, WIDTH, literal, new_figure, own_style

_HEADINGS = {
    "fit": "Fit", "elpd": "elpd", "se": "SE", "p_loo": "Effective parameters",
    "elpd_diff": "Behind the best", "se_diff": "Its SE", "log_likelihood": "Log-likelihood",
    "parameters": "Parameters", "aic": "AIC", "aic_diff": "Behind the best", "verdict": "Verdict",
}  # fmt: skip


def write(table: pd.DataFrame, path: PathLike) -> None:
    """Write the page for the table of `jplp.compare`, and that table for a paper."""
    by_loo, shown = "elpd" in table, table[[name for name in _HEADINGS if name in table]]
    numeric = [kind.kind in "iuf" for kind in shown.dtypes]
    text = shown.map(lambda x: f"{x:,.1f}".replace("-", "−") if isinstance(x, float) else str(x))
    text = text.rename(columns=_HEADINGS)
    with whole_file(path) as file, own_style():
        write_sheets({"compare": Sheet(table, text, numeric)}, frame.beside(file, "tables"))
        figure, ax = new_figure(width=WIDTH / 1.6, height=0.9 + 0.3 * len(table))
        y, gap = np.arange(len(table)), table["elpd_diff" if by_loo else "aic_diff"]
        colours = np.where(table["verdict"] == WORSE, GREY, BLUE).tolist()
        if by_loo:
            ax.hlines(y, gap - 2 * table["se_diff"], gap + 2 * table["se_diff"], colours)
        ax.scatter(gap, y, c=colours, zorder=3)
        ax.axvline(0, color=GREY, linewidth=0.9)
        ax.set_yticks(y, [literal(name, 24) for name in table["fit"]])
        ax.set(xlabel=f"{'elpd' if by_loo else 'AIC'} less the best's", ylim=(len(y) - 0.5, -0.5))
        caption = "Bars are two standard errors. " * by_loo + "Grey fits are clearly worse."
        frame.write_page(
            "comparison.html",
            file,
            by_loo=by_loo,
            answer=conclusion(table),
            about=table.attrs,
            unsure=table["fit"][table["high_k"] > 0].tolist() if by_loo else [],
            figure=frame.image(figure, "Each fit's distance from the best", caption),
            shown=frame.table(text, formats=dict.fromkeys(text.columns[numeric], str)),
        )
