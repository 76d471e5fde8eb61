"""The other models that a fit is tried against, and the one of them that its verdicts follow."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jplp._arrays import Floats
from jplp.analysis.effects import ratios
from jplp.analysis.evidence import Candidate
from jplp.analysis.parameters import AnyFit, interval, kept, values_of
from jplp.analysis.selection import is_called_for, support
from jplp.data.dataset import contents
from jplp.errors import InputError
from jplp.inference.batches import in_batches, one_blas_thread
from jplp.inference.fitting import available_cores
from jplp.inference.result import Fit, bound_model
from jplp.inference.samplers.choice import approximate
from jplp.models.adjustments import ADJUSTMENTS, FREE_KAPPA
from jplp.models.binding import BoundModel, bind
from jplp.models.draws import Draws
from jplp.models.model import Model, changed, priors_of
from jplp.processes.recoveries import RECOVERIES

T = TypeVar("T")
DRAWS = 4000
# A rival model must have this much more support than the fitted one to take its place.
_MARGIN = 1.0
# From this many trips a model's pieces take so much memory that only one is fitted at a time.
_ONE_AT_A_TIME = 100_000
_HEADLINE = ("driving_time", "rest_length", "recovery", "covariates")


def _adds_to(model: Model, name: str) -> bool:
    given, draws = model.to_dict(), ADJUSTMENTS[name].arguments
    has = [
        k in given and (k != "priors" or v.items() <= given[k].items()) for k, v in draws.items()
    ]
    return name not in model.adjust and not (has and all(has))


def _free_kappa(model: Model) -> dict[str, Any]:
    others = {key: prior for key, prior in priors_of(model).items() if not key.startswith("kappa")}
    return others | {"kappa": FREE_KAPPA}


class Robustness:
    """Each model is fitted by a quick approximation, when it is first needed.

    Trips get adjustments, which add up. Unit histories get rivals, of which one is chosen.
    """

    def __init__(self, fit: AnyFit) -> None:
        self.fit, self.bound, self.cores = fit, bound_model(fit), available_cores()
        self.trips = fit.data.layout == "trips"
        #: The models that could not be fitted, each with the reason.
        self.failed: dict[str, str] = {}
        self._near: dict[str, float] = {}
        self._learn(self.bound, values_of(fit))

    def _on(self, model: Model) -> BoundModel:
        if model == self.fit.model:
            return self.bound
        return bind(model, self.fit.data, {"coding": self.bound.coding.to_dict()})

    def _approximated(self, bound: BoundModel, cores: int, teaches: bool = False) -> Candidate:
        # Each model has its own stream, so that nothing depends on the order of the work.
        own = zlib.crc32(repr(bound.model).encode())
        rng = np.random.default_rng([getattr(self.fit, "seed", 0), own])
        with one_blas_thread(), np.errstate(all="ignore"):
            drawn = approximate(bound, DRAWS, rng, cores, self._near)
            if teaches:
                self._learn(bound, drawn)
            return Candidate(bound, bound.draws(drawn))

    def _learn(self, bound: BoundModel, values: Mapping[str, Floats]) -> None:
        """Later searches start from the first value that each parameter was given."""
        if self.trips:
            named = bound.table.named(values)
            self._near = {name: float(np.median(x)) for name, x in named.items()} | self._near

    def _guarded(self, name: str, work: Callable[[], T]) -> T | None:
        try:
            return work()
        except (InputError, np.linalg.LinAlgError) as error:
            self.failed[name] = f"it could not be fitted ({str(error).rstrip('.')})"
            return None

    def _trial(self, name: str, model: Model, cores: int | None = None) -> Candidate | None:
        def work() -> Candidate:
            bound = self._on(model)
            same = bound.model == self.fit.model
            return (
                self.fitted
                if same
                else self._approximated(bound, cores or self.cores, name == "all")
            )

        return self._guarded(name, work)

    def _each(self, work: Callable[[str], T], names: Sequence[str]) -> dict[str, T]:
        cores = self.cores if self.fit.data.counts["trips"] < _ONE_AT_A_TIME else 1
        with one_blas_thread():
            done = in_batches(lambda one: work(names[one.start]), len(names), 1, cores)
        return dict(zip(names, done, strict=True))

    @cached_property
    def estimate(self) -> Draws:
        """The fit's own draws, or its maximum."""
        values = {name: each for name, each in values_of(self.fit).items() if name != "u"}
        return self.bound.draws(values)

    @cached_property
    def fitted(self) -> Candidate:
        """The model that was asked for. A maximum has no draws, so they are approximated."""
        if isinstance(self.fit, Fit):
            return Candidate(self.bound, self.estimate)
        return self._approximated(self.bound, self.cores)

    def _with(self, names: Sequence[str]) -> Model:
        model, added = self.fit.model, [name for name in names if name != "drivers"]
        pooled = model.pooled and "drivers" not in names
        return changed(model, adjust=[*model.adjust, *added], pooled=pooled)

    @cached_property
    def full(self) -> Candidate | None:
        """The model with every adjustment that the data allow, and with driver effects."""
        # A maximum's draws are made first, so that they never depend on what is learnt here.
        _ = self.fitted
        return self._trial("all", self._with(["all", "drivers"])) if self.trips else None

    @cached_property
    def strictest(self) -> Candidate | None:
        """The model that assumes the least. No verdict stands unless it leans the same way."""
        model = self.fit.model
        if not self.trips:
            return self._trial("no_assumptions", changed(model, fixed={})) if model.fixed else None
        jumps = self.bound.recovery.changes_age and self.bound.at == "rests"
        full = self.full and self.full.bound.model
        freed = changed(
            self._with(["all", "drivers"]),
            name="jplp" if jumps else model.name,
            fixed={},
            varying=[name for name in model.varying if name != "beta"],
            baseline="smooth" if model.baseline == "smooth" else "power",
            priors=_free_kappa(model),
        )
        if full and (full.name, full.fixed, full.varying) == (freed.name, {}, freed.varying):
            same_prior = full.priors.get("kappa", FREE_KAPPA) == FREE_KAPPA
            if same_prior and full.baseline != "loglinear":
                return self.full
        return self._trial("no_assumptions", freed)

    @cached_property
    def both_varying(self) -> Candidate | None:
        """The model that is followed, but with drivers' own β and κ, if it can have both.

        Either passes for the other, since rests and hours of driving add up together.
        """
        model = self.selected.bound.model
        if len(model.varying) != 1 or (model.name, model.at) != ("jplp", "rests") or model.fixed:
            return None
        adjust = [name for name in model.adjust if name != "shape"]
        both = changed(model, varying="beta,kappa", baseline="power", adjust=adjust)
        return self._trial("both_varying", both)

    @cached_property
    def others(self) -> dict[str, Model]:
        """The models that each differ from the fitted one in one way."""
        model = self.fit.model
        found = {"drivers": self._with(["drivers"])} if model.pooled else {}
        found = found if len(self.fit.data.drivers) > 1 else {}
        if self.trips:
            allowed = self.full.bound.model.adjust if self.full else ()
            return {name: self._with([name]) for name in allowed if _adds_to(model, name)} | found
        kept_on = [name for name in model.adjust if name != "shape"]
        # One effect for overhauls and repairs alike credits each with what the other does.
        actions = contents(self.fit.data).actions
        mixed = model.at == "events" and actions and actions.planned
        kinds = model.recovery or ("action" if mixed else None)
        plain = changed(
            model,
            name="jplp",
            baseline="power",
            fixed={},
            varying=(),
            adjust=kept_on,
            recovery=kinds,
        )
        plp = changed(plain, name="plp", recovery=None)
        rivals = {"plp": plp} | {n: changed(plain, name=n) for n in RECOVERIES if n != "plp"}
        rivals["free_kappa"] = changed(plain, priors=_free_kappa(model))
        rivals |= {name: changed(plp, baseline=name) for name in ("loglinear", "smooth")}
        return {name: rival for name, rival in rivals.items() if rival != model} | found

    @cached_property
    def called_for(self) -> tuple[str, ...]:
        """The names in `others` of the adjustments, or of the one rival, that the data call for."""
        if self.trips:
            full = self.full
            return tuple(name for name in self.others if full and is_called_for(name, full))
        models = {"fitted": self.fit.model} | self.others

        def weighed(name: str) -> float:
            with np.errstate(all="ignore"):
                found = self._guarded(name, lambda: support(self._on(models[name])))
            return found + _MARGIN * (name == "fitted") if found and np.isfinite(found) else -np.inf

        supports = self._each(weighed, list(models))
        best = max(supports, key=lambda name: supports[name])
        return () if best == "fitted" else (best,)

    @cached_property
    def selected(self) -> Candidate:
        """The richest model that the data call for."""
        if not (names := self.called_for):
            return self.fitted
        if self.full and len(names) == len(self.others):
            return self.full
        model = self._with(names) if self.trips else self.others[names[0]]
        return self._trial("called_for", model) or self.full or self.fitted

    @property
    def untried(self) -> dict[str, str]:
        """What could not be tried, each with the reason."""
        return (self.full.bound.left_out if self.full else {}) | dict(sorted(self.failed.items()))

    @property
    def lacking(self) -> list[str]:
        """The adjustments for which the data lack a clock or a unit."""
        lacks = self.bound.clock.lacks
        return [
            name
            for name in self.untried
            if name in ADJUSTMENTS and any(map(lacks, ADJUSTMENTS[name].needs))
        ]

    def _rows(self, candidate: Candidate | None) -> list[tuple[Any, ...]]:
        if candidate is None:
            return []
        draws = self.estimate if candidate is self.fitted else candidate.draws
        found = {k: tuple(v) for k, v in ratios(candidate.bound, draws).items() if k in _HEADLINE}
        if not candidate.bound.model.pooled:
            found["drivers"] = ["90th over 10th"], candidate.drivers(draws)
        rows = []
        for term, (values, log) in found.items():
            with np.errstate(over="ignore"):
                sizes = np.exp(interval(np.asarray(log)))
            sizes[1:] = sizes[1:] if len(draws) > 1 else np.nan
            rows += [(term, x, *own) for x, own in zip(values, sizes.T, strict=True)]
        return rows

    @cached_property
    def table(self) -> pd.DataFrame:
        """The headline rows of `effects`, and the drivers' spread, under each `adjustment`."""
        full, strictest, called = self.full, self.strictest, self.called_for
        followed = called[0] if len(called) == 1 else "called_for"

        def rows(name: str) -> list[tuple[Any, ...]]:
            own = self.selected if name == followed else self._trial(name, self.others[name], 1)
            return self._rows(own)

        # The model that is followed takes the longest, so it is begun first.
        done = self._each(rows, list(dict.fromkeys([followed] * bool(called) + [*self.others])))
        found = {"fitted": self._rows(self.fitted)}
        found |= {name: done[name] for name in (*self.others, followed) if name in done}
        found["all"] = self._rows(full)
        found["no_assumptions"] = self._rows(None if strictest is full else strictest)
        return pd.DataFrame(
            [(name, *row) for name, own in found.items() for row in own],
            columns=["adjustment", "term", "value", "rate_ratio", "lower", "upper"],
        )


@kept
def robustness(fit: AnyFit) -> Robustness:
    """The fit's `Robustness`."""
    return Robustness(fit)
