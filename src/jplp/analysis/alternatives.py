"""The other models that a fit is tried against, and the selection of the one that its verdicts
follow."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from jplp._arrays import Floats
from jplp.analysis.evidence import Candidate
from jplp.analysis.parameters import AnyFit, require_fit, values_of
from jplp.analysis.selection import confounded, is_needed, support
from jplp.data.dataset import contents
from jplp.errors import InputError
from jplp.inference.batches import in_batches, one_blas_thread
from jplp.inference.result import Fit, bound_model, cores_of
from jplp.inference.samplers.choice import approximate
from jplp.models.adjustments import ADJUSTMENTS, FREE_KAPPA
from jplp.models.binding import BoundModel, bind
from jplp.models.draws import Draws
from jplp.models.model import Model, changed, priors_of
from jplp.processes.recoveries import RECOVERIES

T = TypeVar("T")
DRAWS = 4000
#: The names of the models that are no single change. Stored tables hold them.
FITTED, SELECTED, ALL, STRICTEST = "fitted", "called_for", "all", "no_assumptions"
# A rival model must have this much more support than the fitted one to take its place.
_MARGIN = 1.0
# From this many trips a model's pieces take so much memory that only one is fitted at a time.
_ONE_AT_A_TIME = 100_000


def _adds_to(model: Model, name: str) -> bool:
    """Whether an adjustment would change a model, which may have its arguments already."""
    given, arguments = model.to_dict(), ADJUSTMENTS[name].arguments
    has = [
        key in given and (key != "priors" or value.items() <= given[key].items())
        for key, value in arguments.items()
    ]
    return name not in model.adjust and not (has and all(has))


def _free_kappa(model: Model) -> dict[str, Any]:
    others = {key: prior for key, prior in priors_of(model).items() if not key.startswith("kappa")}
    return others | {"kappa": FREE_KAPPA}


class Alternatives:
    """The other models of one fit. Each is fitted when it is first needed, by drawing from the
    corrected Laplace approximation that is Metropolis's proposal.

    Trips get adjustments, which add up. Unit histories get rivals, of which one is selected.
    """

    def __init__(self, fit: AnyFit, cores: int | None = None) -> None:
        self.fit, self.bound = require_fit(fit), bound_model(fit)
        self.cores = cores_of(fit) if cores is None else cores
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
        stream = zlib.crc32(repr(bound.model).encode())
        rng = np.random.default_rng([getattr(self.fit, "seed", 0), stream])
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

    def candidate(self, name: str, model: Model, cores: int | None = None) -> Candidate | None:
        """A model on the fit's data; or None, with the reason in `failed` under its name."""

        def work() -> Candidate:
            bound = self._on(model)
            if bound.model == self.fit.model:
                return self.fitted
            return self._approximated(bound, cores or self.cores, teaches=name == ALL)

        return self._guarded(name, work)

    def side_by_side(self, work: Callable[[str], T], names: Sequence[str]) -> dict[str, T]:
        """The `work` for each name, on as many cores as memory allows."""
        cores = self.cores if self.fit.data.counts["trips"] < _ONE_AT_A_TIME else 1
        with one_blas_thread():
            done = in_batches(lambda one: work(names[one.start]), len(names), 1, cores)
        return dict(zip(names, done, strict=True))

    @cached_property
    def estimate(self) -> Draws:
        """The fit's own draws, or its maximum, without the drivers' effects."""
        table = self.bound.table
        return table.unpack(table.standardise(values_of(self.fit)))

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
        return self.candidate(ALL, self._with(["all", "drivers"])) if self.trips else None

    @cached_property
    def strictest(self) -> Candidate | None:
        """The model that assumes the least. No verdict stands unless it leans the same way."""
        model = self.fit.model
        if not self.trips:
            if not model.fixed:
                return None
            kinds = self._kinds if self.bound.recovery.parameter else None
            return self.candidate(STRICTEST, changed(model, fixed={}, recovery=kinds))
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
        return self.candidate(STRICTEST, freed)

    @cached_property
    def both_slopes(self) -> Candidate | None:
        """The selected model, but with drivers' own β and κ, if it can have both.

        Either passes for the other, since rests and hours of driving add up together.
        """
        model = self.selected.bound.model
        if len(model.varying) != 1 or (model.name, model.at) != ("jplp", "rests") or model.fixed:
            return None
        adjust = [name for name in model.adjust if name != "shape"]
        both = changed(model, varying="beta,kappa", baseline="power", adjust=adjust)
        return self.candidate("both_varying", both)

    @property
    def _kinds(self) -> str | None:
        """The rivals' `recovery`. One effect for overhauls and repairs alike would credit each
        with what the other does."""
        model, actions = self.fit.model, contents(self.fit.data).actions
        mixed = model.at == "events" and actions and actions.planned
        return model.recovery or ("action" if mixed else None)

    @cached_property
    def others(self) -> dict[str, Model]:
        """The models that each differ from the fitted one in one way."""
        model, unpooled = self.fit.model, {}
        if model.pooled and len(self.fit.data.drivers) > 1:
            unpooled["drivers"] = self._with(["drivers"])
        if self.trips:
            allowed = self.full.bound.model.adjust if self.full else ()
            return {
                name: self._with([name]) for name in allowed if _adds_to(model, name)
            } | unpooled
        kept_on = [name for name in model.adjust if name != "shape"]
        plain = changed(
            model,
            name="jplp",
            baseline="power",
            fixed={},
            varying=(),
            adjust=kept_on,
            recovery=self._kinds,
        )
        plp = changed(plain, name="plp", recovery=None)
        rivals = {"plp": plp} | {n: changed(plain, name=n) for n in RECOVERIES if n != "plp"}
        rivals["free_kappa"] = changed(plain, priors=_free_kappa(model))
        rivals |= {name: changed(plp, baseline=name) for name in ("loglinear", "smooth")}
        return {name: rival for name, rival in rivals.items() if rival != model} | unpooled

    @cached_property
    def selection(self) -> tuple[str, ...]:
        """The names in `others` of the adjustments that are needed, or of the best rival."""
        if self.trips:
            full = self.full
            return tuple(name for name in self.others if full and is_needed(name, full))
        models = {FITTED: self.fit.model} | self.others

        def score(name: str) -> float:
            with np.errstate(all="ignore"):
                value = self._guarded(name, lambda: support(self._on(models[name])))
            if value is None or not np.isfinite(value):
                return -np.inf
            return value + _MARGIN if name == FITTED else value

        scores = self.side_by_side(score, list(models))
        best = max(scores, key=lambda name: scores[name])
        return () if best == FITTED else (best,)

    @property
    def adjusts(self) -> bool:
        """Whether the selected model differs from the fitted one by more than κ's prior."""
        return bool(set(self.selection) - {"free_kappa"})

    @cached_property
    def selected(self) -> Candidate:
        """The fitted model with the `selection`."""
        if not (names := self.selection):
            return self.fitted
        if self.full and len(names) == len(self.others):
            return self.full
        model = self._with(names) if self.trips else self.others[names[0]]
        return self.candidate(SELECTED, model) or self.full or self.fitted

    @cached_property
    def confounded(self) -> dict[str, str]:
        """For "growth" and "recovery", what the schedule cannot tell that effect from."""
        return confounded(self.selected.bound)
