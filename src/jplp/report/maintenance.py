"""The page of `jplp.maintain`."""

import numpy as np

from jplp._files import PathLike
from jplp.analysis.maintenance import Maintenance, short
from jplp.report import frame
from jplp.report.plots.reliability import costs
from jplp.report.plots.style import new_figure


def write(result: Maintenance, path: PathLike) -> None:
    """Write the page of a result."""
    figure, table, curve = None, None, result.curve
    if len(curve):
        figure, ax = new_figure(height=3.6)
        costs(result, ax=ax)
        rows = curve.iloc[np.linspace(0, len(curve) - 1, 12).round().astype(int)].map(short)
        rows["lower"] += " to " + rows.pop("upper")
        rows.columns = ["Interval", "Failures in the horizon", "Cost", "95% interval"]
        caption = "Costs are per unit of time. The last row has no overhaul."
        table = frame.table(rows, caption, formats=dict.fromkeys(rows.columns, str))
    frame.write_page("maintenance.html", path, r=result, figure=figure, rows=table, short=short)
