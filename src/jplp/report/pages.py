"""The one entry to the reports: finds the page for a kind of result."""

from importlib import import_module
from pathlib import Path

from jplp._files import PathLike
from jplp.errors import InputError

# The class of a result, and the module of this package whose `write(result, path)` makes its page.
# Classes go by name, so that writing one kind of page imports none of the others.
_PAGES = {
    "Fit": "fit.page",
    "MleFit": "fit.page",
    "Availability": "availability.page",
    "FleetLoad": "availability.page",
    "RecoveryStudy": "calibration.recovery",
    "SbcStudy": "calibration.sbc",
}


def write_report(result: object, path: PathLike) -> Path:
    """Write a result's report, as one HTML file that works offline.

    Parameters
    ----------
    result
        What `fit`, `load`, `recover`, `sbc` or `availability` returned.
    path : str or Path
        The file to write, such as "report.html". It appears whole or not at all.

    Returns
    -------
    Path
        The file that was written.
    """
    for kind in type(result).__mro__:
        if kind.__module__.startswith("jplp.") and kind.__name__ in _PAGES:
            import_module(f"jplp.report.{_PAGES[kind.__name__]}").write(result, path)
            return Path(path)
    raise InputError(
        f"There is no report for a {type(result).__name__}. Give the result of jplp.fit, "
        "jplp.load, jplp.recover, jplp.sbc or jplp.availability."
    )
