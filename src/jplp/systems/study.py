"""`availability`: from the description of a system to a result."""

import secrets
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jplp._files import PathLike
from jplp.errors import JplpWarning
from jplp.processes.arguments import positive, whole
from jplp.systems.batches import MAX_RUNS, run_batches
from jplp.systems.diagram_runs import DiagramRuns
from jplp.systems.fleet_runs import FleetRuns
from jplp.systems.reading import read_system
from jplp.systems.results import Availability, FleetLoad
from jplp.systems.system import Fleet


def availability(
    system: PathLike | Mapping[str, Any],
    *,
    runs: int | None = None,
    margin: float | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Availability | FleetLoad:
    """Simulate a repairable system, or the repairs of a fleet.

    Parameters
    ----------
    system : path or mapping
        A TOML file, or a mapping with the same keys. In a mapping, `life` and `repair` may be SciPy
        distributions, `fit` may be a fit, and a fleet's `failures` may be a `jplp.nhpp.NHPP`.
    runs : int, optional
        How many runs to make; 10,000 by default. With a `margin`, the most to make. With a
        posterior, it is rounded up to a multiple of 20.
    margin : float, optional
        Run until the mean availability (for a fleet, the total repair time) is known to within
        this, with 95% confidence.
    seed : int, optional
        The same seed gives the same result. Without one, a seed is drawn and kept in the result.
    progress : bool
        Show a progress bar if the simulation takes more than two seconds.

    Returns
    -------
    Availability or FleetLoad

    Examples
    --------
    >>> pump = {"life": {"dist": "fixed", "value": 9}, "repair": {"dist": "fixed", "value": 1}}
    >>> result = availability({"horizon": 100, "structure": "pump", "components": {"pump": pump}})
    >>> round(result.availability, 6), result.system_failures
    (0.9, 10.0)
    """
    margin = None if margin is None else positive(margin, "margin")
    seed = secrets.randbits(31) if seed is None else whole(seed, "seed", 0)
    checked = read_system(system)
    simulation = FleetRuns(checked) if isinstance(checked, Fleet) else DiagramRuns(checked)
    runs = None if runs is None else whole(runs, "runs", 2 * simulation.group, MAX_RUNS)
    rng = np.random.Generator(np.random.SFC64(seed))  # The fastest of NumPy's generators.
    said = run_batches(simulation, runs, margin, rng, progress)
    result = simulation.result(seed, said)
    for sentence in result.warnings:
        warnings.warn(sentence, JplpWarning, stacklevel=2)
    return result
