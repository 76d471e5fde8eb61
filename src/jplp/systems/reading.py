"""From a TOML file or a mapping to a checked system or fleet."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jplp._files import PathLike
from jplp._toml import read_toml
from jplp.analysis.prediction.unit_draws import extrapolation, known_unit, unit_draws
from jplp.data.dataset import contents
from jplp.errors import InputError
from jplp.inference.result import Fit, MleFit, load
from jplp.processes.arguments import positive, whole
from jplp.processes.durations import Duration, is_distribution
from jplp.processes.nhpp import NHPP
from jplp.systems import entries
from jplp.systems.entries import inside, table
from jplp.systems.lives import Ageing, Life, Plan, PowerLaw, Renewing
from jplp.systems.outages import MAX_COMPONENTS
from jplp.systems.structure import parse_structure
from jplp.systems.system import Component, Fleet, System

_SETTINGS = ("horizon", "crews", "age_while_down", "structure")


def read_system(source: PathLike | Mapping[str, Any]) -> System | Fleet:
    """A checked system. In a file, the path of a fit starts from that file's folder."""
    if isinstance(source, Mapping):
        return _parse(source, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give the path of a TOML file or a mapping, not a {type(source).__name__}."
        )
    written = read_toml(source, 'life = { dist = "weibull", scale = 100, shape = 2 }')
    with inside(str(source)):
        return _parse(written, Path(source).parent)


def _parse(written: Mapping[str, Any], folder: Path) -> System | Fleet:
    table(written, [], [*_SETTINGS, "components", "fleet"])
    _refuse_misplaced(written)
    if "fleet" in written:
        if mixed := [
            key for key in ("structure", "components", "age_while_down") if key in written
        ]:
            raise InputError(f"A fleet has no {mixed[0]}. Describe a fleet or a diagram, not both.")
        given = table(written, ["horizon", "fleet"], ["crews"])
    else:
        given = table(written, ["horizon", "structure", "components"], _SETTINGS)
    horizon = positive(given["horizon"], "horizon")
    if not 1e-100 < horizon < 1e100:
        raise InputError(f"A horizon of {horizon:g} is out of range. Use another unit of time.")
    crews = whole(given["crews"], "crews") if "crews" in given else None
    if "fleet" in given:
        with inside("fleet"):
            return _fleet(given["fleet"], horizon, crews)

    ageing, parts = given.get("age_while_down", True), given["components"]
    if not isinstance(ageing, bool):
        raise InputError(f"age_while_down must be true or false, without quotes, not {ageing!r}.")
    if not isinstance(parts, Mapping) or not 0 < len(parts) <= MAX_COMPONENTS:
        raise InputError(
            f"components must hold from 1 to {MAX_COMPONENTS:,} tables, such as [components.pump]."
        )
    with inside("structure"):
        structure, names = parse_structure(given["structure"], parts)
    reader, components = _Components(folder, horizon), []
    for name in names:
        with inside(f"components.{name}"):
            components.append(reader.read(name, parts[name]))
    posteriors = tuple(len(fit.draws("mu")) for fit in reader.posteriors)
    said = tuple(dict.fromkeys(reader.warnings))
    return System(horizon, crews, ageing, structure, tuple(components), posteriors, said)


def _refuse_misplaced(written: Mapping[str, Any]) -> None:
    """In TOML, a line at the foot of the file belongs to the last [table] above it."""
    parts = written.get("components")
    tables = [written.get("fleet"), *(parts.values() if isinstance(parts, Mapping) else ())]
    for entry in tables:
        if isinstance(entry, Mapping) and (keys := [key for key in _SETTINGS if key in entry]):
            raise InputError(f"{keys[0]} is inside a [table]. Move it to the top of the file.")


@dataclass
class _Components:
    """Reads components, and keeps the fits that they share and the warnings that they raise."""

    folder: Path
    horizon: float
    loaded: dict[Path, Fit | MleFit] = field(default_factory=dict)
    posteriors: list[Fit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read(self, name: str, written: Any) -> Component:
        given = table(
            written, ["repair"], ["life", "recovery", "fit", "unit", "covariates", "maintenance"]
        )
        with inside("repair"):
            repair = entries.duration(given["repair"])
        if isinstance(given.get("life"), Mapping) and "fit" in given["life"] and "fit" not in given:
            given |= table(given.pop("life"), ["fit"], ["unit", "covariates"])
        if "fit" in given:
            component = self._fitted(name, given, repair)
        elif "life" not in given:
            raise InputError("The key life is missing. Add it, or give a saved fit with `fit`.")
        elif extra := [key for key in ("unit", "covariates") if key in given]:
            raise InputError(f"{extra[0]} goes with a fit, not with life. Remove it.")
        else:
            # A plan acts on the virtual age, and a repair that is as good as new sets that to 0.
            renews = {"model": "kijima2", "q": 0} if "maintenance" in given else None
            life, life_label, recovery_label = _life(given["life"], given.get("recovery", renews))
            recovery_label = recovery_label if "recovery" in given else "as good as new"
            component = Component(name, life, repair, life_label, recovery_label)
        if "maintenance" in given:
            with inside("maintenance"):
                component = _maintained(component, given["maintenance"])
        if _worsens(component.life):
            self.warnings.append(
                f"With kappa above 1, {name} fails sooner after every repair, and in the end is "
                "always under repair."
            )
        return component

    def _fitted(self, name: str, given: dict[str, Any], repair: Duration) -> Component:
        if extra := [key for key in ("life", "recovery") if key in given]:
            raise InputError(
                f"A fit already says how the component fails. Remove {extra[0]}, or fit."
            )
        fit, title = given["fit"], f"of {name}"
        if isinstance(fit, str | os.PathLike):
            path, title = self.folder / os.path.expanduser(fit), f"in {fit}"
            if not os.path.isdir(path):
                raise InputError(f"{path!s:.300} is not a fit: there is no such folder.")
            if path.resolve() not in self.loaded:
                self.loaded[path.resolve()] = load(path)
            fit = self.loaded[path.resolve()]
        if not isinstance(fit, Fit | MleFit):
            raise InputError(f"fit must be the path of a fit's folder, not {fit!r}.")
        if not isinstance(given.get("covariates", {}), Mapping):
            raise InputError("covariates must be a table, such as { load = 1.5 }.")
        life = PowerLaw(unit_draws(fit, given.get("unit"), given.get("covariates")))
        said = [*fit.warnings, *extrapolation(fit, given.get("covariates"), new=True)]
        self.warnings += [f"The fit {title}: {sentence}" for sentence in said]
        if life.parameters.planned and "maintenance" not in given:
            self.warnings.append(
                f"The data of the fit {title} have planned maintenance, and {name} gets none. To "
                "give it some, add the key maintenance."
            )
        longest = contents(fit.data).timeline.end.max()
        if self.horizon > 1.1 * longest:
            self.warnings.append(
                f"The horizon, {self.horizon:g}, is beyond the longest record of the fit {title}, "
                f"{longest:g}. Past that age the result rests on the model's form, not on data."
            )
        posterior = None
        if isinstance(fit, MleFit):
            self.warnings.append(
                f"The fit {title} is a maximum likelihood estimate, so the result leaves out the "
                "uncertainty of its parameters. Fit it without --method mle to include that."
            )
        else:
            if fit not in self.posteriors:
                self.posteriors.append(fit)
            posterior = self.posteriors.index(fit)
        label = f"the fit {title}" + (f", unit {given['unit']}" if "unit" in given else "")
        label += "".join(f", {key} = {x}" for key, x in given.get("covariates", {}).items())
        return Component(name, life, repair, label, f"{fit.model.name}, as fitted", posterior)


def _life(written: Any, recovery: Any) -> tuple[Life, str, str]:
    """A component's lives, and words for its first life and for what a repair does."""
    with inside("life"):
        first = entries.duration(written, with_hazard=recovery is not None)
        name, values = ("", {}) if is_distribution(written) else entries.distribution(written)
        if values.get("value") == 0:
            raise InputError("A life of 0 fails as soon as it is repaired. Give a positive value.")
    if recovery is None:
        return Renewing(first), first.label, "as good as new"
    with inside("recovery"):
        row, value = entries.recovery(recovery)
        label = f"{row.name}, {row.parameter} = {value:g}" if row.parameter else "as bad as old"
        if name in ("weibull", "exponential"):
            known = known_unit(row, values.get("shape", 1.0), value, math.log(values["scale"]))
            return PowerLaw(known), first.label, label
        if first.hazard is None:
            raise InputError(
                f"A recovery acts on the hazard, and a life of {first.label} has none. Use a "
                "continuous distribution, or remove the recovery."
            )
    return Ageing(first, row.effect(value)), first.label, label


def _maintained(component: Component, written: Any) -> Component:
    given = table(written, ["every", "duration"], ["first", "action"])
    if not isinstance(component.life, PowerLaw):
        raise InputError("This needs a fit, or a weibull or exponential life.")
    every, parameters = positive(given["every"], "every"), component.life.parameters
    first = positive(given.get("first", every), "first")
    with inside("duration"):
        duration = entries.duration(given["duration"])
    action, effect = parameters.overhaul(given.get("action"))
    does = f"{action}, as fitted" if effect else "as good as new"
    label = f"{component.recovery_label}; planned every {every:g} for {duration.label}, {does}"
    life = PowerLaw(parameters, Plan(every, first, effect, duration))
    return replace(component, life=life, recovery_label=label)


def _worsens(life: Life) -> bool:
    if isinstance(life, PowerLaw):
        return bool((repairs := life.parameters.repairs) and np.any(repairs.effect.jump > 1))
    return isinstance(life, Ageing) and life.effect.jump > 1


def _fleet(written: Any, horizon: float, crews: int | None) -> Fleet:
    given = table(written, ["failures", "repair"], ["units"])
    with inside("repair"):
        repair = entries.duration(given["repair"])
    units = whole(given["units"], "units") if "units" in given else None
    failures, label = given["failures"], "an NHPP given in Python"
    if not isinstance(failures, NHPP):
        with inside("failures"):
            law = table(failures, ["beta", "theta"])
            beta, theta = positive(law["beta"], "beta"), positive(law["theta"], "theta")
        failures = NHPP(mean=lambda t: (t / theta) ** beta)
        label = f"a power law process with beta = {beta:g} and theta = {theta:g}"
    return Fleet(horizon, crews, failures, label, units, repair)
