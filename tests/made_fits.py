"""Fits that several test files share, and fits whose draws are simply given."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import jplp
from jplp.analysis.alternatives import Alternatives
from jplp.analysis.assess import assess
from jplp.analysis.verdicts import verdicts as verdicts_of
from jplp.inference.outcomes import Sample
from jplp.models.binding import bind
from jplp.report.fit.material import Material

X = ["x1", "x2", "x3"]


def quiet_fit(model, data, **options):
    """A short fit, without its warnings."""
    sampling = {"seed": 1, "chains": 2, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jplp.JplpWarning)
        return jplp.fit(model, data, **({} if "method" in options else sampling) | options)


@cache
def study(name="jplp", drivers=100):
    """A fit of the study design, whose truth is the JPLP."""
    data = jplp.simulate("jplp", jplp.Design(drivers=drivers), seed=1)
    return quiet_fit(jplp.Model(name, covariates=X), data, draws=500)


def given(model, data, size=200, **values):
    """A Fit with these draws. A single value stands for all of them; the default is the truth."""
    bound, truth = bind(model, data), getattr(data, "truth", {})
    known = {name: truth[name] for name in bound.model.parameters if name in truth}
    known["gamma"] = [truth.get("gamma", {}).get(name, 0.0) for name in bound.coding.names]
    if not bound.model.pooled and truth:
        known["u"] = list(truth["u"].values())
    widths = {"gamma": (len(bound.coding.names),), "u": (len(data.drivers),)}
    draws = {
        name: np.broadcast_to(value, (1, size, *widths.get(name, ()))).astype(float)
        for name, value in (known | bound.model.fixed | values).items()
    }
    statistics = {"diverging": np.zeros((1, size), dtype=bool)}
    return jplp.Fit(Sample(bound, 1, "stanli", draws, statistics, {}), (), {})


def history(**units):
    """Unit histories from each unit's failure times, followed by the end of its record."""
    rows = [
        (unit, time, int(place < len(times)))
        for unit, times in units.items()
        for place, time in enumerate(times, 1)
    ]
    return jplp.read(pd.DataFrame(rows, columns=["unit", "time", "event"]))


def allowed_alarms(trials, level=0.05):
    """The most alarms that a check of this level raises, but once in 2,000 runs."""
    from scipy.stats import binom

    return binom.isf(0.0005, trials, level)


def verdicts(fit):
    return verdicts_of(Alternatives(fit))


def material(fit, level=0.95):
    """What the fit's findings are written from."""
    return Material(assess(fit), level)
