"""The cells of a recovery study: a design, its number of drivers, and the two models on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jplp.analysis.simulation import simulate
from jplp.calibration.ranks import named_truth
from jplp.calibration.schedules import digest, model_for, precoded, with_drivers
from jplp.data.dataset import Data
from jplp.data.problems import counted
from jplp.errors import InputError
from jplp.models.design import MAX_TRIPS, Design
from jplp.models.model import Model, changed, recovery_of
from jplp.models.setting import Setting, settle
from jplp.models.simulation import SimulatedData
from jplp.processes.arguments import whole

# Simulating this many times more or fewer events than the user's data have is surely a slip.
_UNLIKE = 10


@dataclass(frozen=True, eq=False)
class Cell:
    """`group` is the label of the design, which cells with other numbers of drivers share."""

    group: str
    design: Design | Data
    drivers: int
    simulated: Model
    fitted: Model
    parameters: dict[str, Any]

    def simulate(self, rng: np.random.Generator) -> SimulatedData:
        """One data set."""
        design = self.design
        if isinstance(design, Data) and self.drivers != len(design.drivers):
            design = with_drivers(design, self.drivers, rng)
        return simulate(self.simulated, design, seed=rng, **self.parameters)

    def describe(self, trial: SimulatedData) -> dict[str, Any]:
        """The settings of this cell, from a trial data set that a fixed seed gave."""
        simulated, fitted = settle(self.simulated, trial), settle(self.fitted, trial)
        whole = self.design if isinstance(self.design, Data) else trial
        coded = [each.coding.of(whole) for each in (simulated, fitted)]
        return {
            "simulated": simulated.model.to_dict() | {"priors": None},
            "parameters": {k: v for k, v in named_truth(trial.truth).items() if k[:2] != "u["},
            "fitted": fitted.model.to_dict(),
            "truth": _truth(simulated, fitted, named_truth(trial.truth)),
            "digest": digest(whole, *coded),
        }

    def cautions(self, trial: SimulatedData) -> Iterator[str]:
        """A plan for the user's own schedule is worth little at a rate unlike theirs."""
        if isinstance(self.design, Data) and self.design.counts["events"]:
            real, made = (d.counts["events"] / d.counts["exposure"] for d in (self.design, trial))
            if not 1 / _UNLIKE < made / real < _UNLIKE:
                yield (
                    f"These parameters give about {made / real:.2g} times the rate of events in "
                    "your data. To plan a study like yours, take mu and the others from a fit."
                )


def _truth(simulated: Setting, fitted: Setting, true: dict[str, float]) -> dict[str, float | None]:
    """The true value of each fitted parameter, or None where the simulated model has no such thing.

    What was not simulated has the value at which it does nothing.
    """
    slopes = [f"gamma[{name}]" for name in fitted.coding.names]
    known: dict[str, float | None] = {"sigma": 0.0, **dict.fromkeys(slopes, 0.0), **true}
    if len(fitted.data.drivers) == 1 and true.get("sigma"):
        known["mu"] = None  # The fit estimates that one driver's own effect.
    if name := recovery_of(fitted.model).parameter:
        same = (simulated.model.name, simulated.at) == (fitted.model.name, fitted.at)
        idle = true.get(recovery_of(simulated.model).parameter or "", 1.0) == 1
        known[name] = true.get(name) if same else 1.0 if idle else None
    return {name: known.get(name) for name in fitted.table.listed}


def _models(model: Any, fit_model: Any, design: Design | Data, gamma: object) -> list[Model]:
    simulated = model_for(model, design, gamma)
    if not isinstance(simulated, Model):
        raise InputError(f"Expected a jplp.Model or a model's name, not {model!r:.60}.")
    if isinstance(fit_model, str) and fit_model != simulated.name:
        held = {name: value for name, value in simulated.fixed.items() if name == "beta"}
        return [simulated, changed(simulated, name=fit_model, fixed=held)]
    return [simulated, simulated if fit_model is None or isinstance(fit_model, str) else fit_model]


def grid(
    model: Any, fit_model: Any, designs: Any, drivers: Any, parameters: dict[str, Any]
) -> dict[str, Cell]:
    """The cells by their labels, from the arguments of `recover`."""
    if not isinstance(designs, Mapping):
        designs = {"": Design() if designs is None else designs}
    sizes = None
    if drivers is not None:
        sizes = [whole(n, "drivers", 1) for n in np.array(drivers, dtype=object).ravel()]
        if len(set(sizes)) < len(sizes):
            raise InputError("A number of drivers is listed twice. List each once.")
    if not designs or sizes == []:
        raise InputError("The grid is empty. Give at least one design and one number of drivers.")
    cells = {}
    for group, design in designs.items():
        models = _models(model, fit_model, design, parameters["gamma"])
        if isinstance(design, Data):
            settings = [settle(each, design) for each in models]
            design, coded = precoded(*settings)
            # Data with one driver settle as pooled, which a grid with more drivers must not.
            models = [changed(c, pooled=m.pooled) for c, m in zip(coded, models, strict=True)]
        own = design.drivers if isinstance(design, Design) else len(design.drivers)
        for size in sizes or [own]:
            if isinstance(design, Data) and size / own * design.counts["trips"] > MAX_TRIPS:
                raise InputError(
                    f"{size:,} drivers have more than {MAX_TRIPS:,} trips, the limit. Use fewer."
                )
            sized = replace(design, drivers=size) if isinstance(design, Design) else design
            label = ", ".join(filter(None, (str(group), counted(size, "driver"))))
            cells[label] = Cell(str(group), sized, size, models[0], models[1], parameters)
    return cells
