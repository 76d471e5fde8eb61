"""The same models in other tools. Each function returns its seconds and its draws by name."""

import numpy as np

from jplp.data.dataset import contents


def as_arrays(data, covariates):
    """Simulated trips and events as plain arrays, with covariates centred as jplp centres them."""
    line = contents(data).timeline
    x = data.trips[covariates].to_numpy(dtype=float)
    centre = np.average(x, axis=0, weights=line.end - line.start)
    arrays = {
        "D": len(data.drivers),
        "N": len(line.end),
        "E": len(line.event_time),
        "K": len(covariates),
        "driver": contents(data).row_driver + 1,
        "rests": line.trip,
        "events": np.bincount(line.event_row, minlength=len(line.end)),
        "start": line.start,
        "end": line.end,
        "event_time": line.event_time,
        "x": x - centre,
    }
    return arrays, centre


def as_reported(draws, centre, covariates):
    """Draws shaped (chains, draws, ...) under jplp's names, with mu where the covariates are 0."""
    gamma = np.asarray(draws["gamma"])
    named = {name: np.asarray(draws[name]) for name in ("beta", "kappa", "sigma")}
    named["mu"] = np.asarray(draws["mu_centred"]) - gamma @ centre
    return named | {f"gamma[{name}]": gamma[..., j] for j, name in enumerate(covariates)}
