"""The runner that recovery and SBC share, and what their results have in common."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from jplp import __version__
from jplp._files import PathLike
from jplp._progress import progress_bar
from jplp.analysis.fitting import selected_and_sampled
from jplp.calibration import workers
from jplp.calibration.store import ELSEWHERE, Store, choose_seed, open_store, stored_settings
from jplp.calibration.workers import Key, Record, Task
from jplp.data.dataset import Data
from jplp.errors import EngineError, InputError, JplpWarning
from jplp.inference.batches import available_cores
from jplp.inference.engines import get_engine
from jplp.inference.posterior import Posterior
from jplp.inference.result import Fit
from jplp.inference.samplers.choice import say_if_slow
from jplp.inference.samplers.options import NO_STAN, Controls, Sampling, sampler_for
from jplp.models.binding import bind
from jplp.models.model import Model
from jplp.processes.arguments import whole

MAX_REPLICATES = 1_000_000
# If the first this many replicates of every design all fail, so will the rest.
_HOPELESS = 20
_AS_BEGUN = (
    "The study in {} began with {}, and goes on as it began. For Stan's NUTS throughout, start it "
    "in another folder."
)


def plain(value: Any) -> float | None:
    """A number as JSON has it: null unless it is finite."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True)
class StanFitter:
    """`jplp.fit` on one core. `engine` is for whichever fits Stan samples."""

    engine: str
    version: str
    chains: int
    draws: int
    sampler: str = field(default="auto", kw_only=True)
    controls: Controls = field(default=Controls(), kw_only=True)

    @classmethod
    def of(
        cls,
        engine: str,
        chains: int,
        draws: int,
        out: PathLike | None,
        sampler: str,
        controls: Controls,
    ) -> "StanFitter":
        """The engine "auto" is decided here, so that every worker uses the same one.

        A study in `out` goes on with the engine and the sampler that began it.
        """
        counts = whole(chains, "chains", 1), whole(draws, "draws", 10)
        meant = sampler_for(sampler, engine, controls)
        began = (stored_settings(out) or {}).get("fitter")
        if not isinstance(began, dict) or not (
            engine == "auto" or began["engine"] in (engine, NO_STAN)
        ):
            if meant == "metropolis":
                return cls(NO_STAN, __version__, *counts, sampler=meant)
            stan = get_engine(engine)
            return cls(stan.name, stan.version, *counts, sampler=meant, controls=controls)
        if sampler == "auto" and not controls.given():
            as_begun = began.get("sampler", "auto")
            if meant == "nuts" != as_begun and "program" not in began:
                how = "jplp's own choice of sampler" if as_begun == "auto" else "Metropolis"
                warnings.warn(_AS_BEGUN.format(out, how), JplpWarning, stacklevel=3)
            meant = as_begun
        version = __version__ if began["engine"] == NO_STAN else began["version"]
        with suppress(EngineError, InputError):  # Without its engine, a study still opens.
            version = get_engine(began["engine"]).version
        return cls(began["engine"], version, *counts, sampler=meant, controls=controls)

    def settings(self) -> dict[str, Any]:
        """As a study stores them. No sampler means "auto", as it did in every release."""
        stored = {name: value for name, value in asdict(self).items() if value != "auto"}
        del stored["controls"]
        return stored | self.controls.given()

    def say_if_slow(self, model: Model, trial: Data) -> None:
        """Tell the user if NUTS was asked for, and will be slow on data like these."""
        if self.sampler == "nuts":
            say_if_slow(Posterior.of(bind(model, trial)))

    def __call__(self, model: Model, data: Data, seed: int) -> Fit:
        asked = Sampling(self.sampler, self.chains, self.draws, seed, 1, controls=self.controls)
        fit = selected_and_sampled(model, bind(model, data), self.engine, asked, cores=1)
        for sentence in fit.warnings[len(data.warnings) :]:
            warnings.warn(sentence, JplpWarning, stacklevel=2)
        return fit


@dataclass(frozen=True)
class Runner:
    """How many replicates to run, where, and where to keep them."""

    replicates: int
    seed: int
    out: PathLike | None
    cores: int
    scheduler: Any
    progress: bool

    @classmethod
    def of(
        cls,
        replicates: int,
        seed: int | None,
        out: PathLike | None,
        cores: int | None,
        scheduler: Any,
        progress: bool,
    ) -> "Runner":
        """Check the options, and settle the seed."""
        if cores is not None and scheduler is not None:
            raise InputError("cores is for local processes. With a scheduler, leave it out.")
        return cls(
            whole(replicates, "replicates", 1),
            choose_seed(seed if seed is None else whole(seed, "seed", 0), out),
            out,
            available_cores() if cores is None else whole(cores, "cores", 0),
            scheduler,
            progress,
        )

    def run(
        self, task: Task, designs: Sequence[str], settings: dict[str, Any], opaque: bool = False
    ) -> list[Record]:
        """The record of each replicate of each design, in order.

        `settings` must hold all that the results depend on. If they cannot, because the task is
        `opaque` (it has the user's own code in it), a stored replicate is run again and compared.
        They gain `versions`: those that made the stored records.
        """
        if self.replicates * len(designs) > MAX_REPLICATES:
            raise InputError(f"A study can have at most {MAX_REPLICATES:,} replicates. Use fewer.")
        keys = [Key(design, i) for i in range(self.replicates) for design in designs]
        with ExitStack() as stack:
            backend, store = self._backend(stack, task), None
            records: dict[Key, Record] = {}
            if self.out is not None:
                whole = {**settings, "seed": self.seed, "jplp": __version__}
                store = stack.enter_context(open_store(self.out, whole))
                # Failures are tried again, as their cause may have been the machine's.
                records = {key: r for key, r in store.records.items() if r["error"] is None}
            todo, first = [key for key in keys if key not in records], _HOPELESS * len(designs)
            fitter = settings.get("fitter")
            if todo and isinstance(fitter, dict) and fitter.get("sampler") != "metropolis":
                _require_engine(fitter["engine"])
            if opaque and records:
                (again,) = backend([min(records)])
                self._check_same(records[min(records)], again, None if todo else store)
            report = stack.enter_context(progress_bar("Replicates", self.progress and bool(todo)))
            stream = stack.enter_context(closing(backend(todo))) if todo else ()
            hope = bool(records)
            for done, record in enumerate(stream, 1):
                records[Key(record["design"], record["replicate"])] = record
                if store is not None:
                    store.add(record)
                if report is not None:
                    report(done / len(todo))
                hope = hope or record["error"] is None
                if not hope and all(key in records for key in keys[:first]):
                    raise InputError(
                        f"The first {len(keys[:first])} replicates all failed, so the study was "
                        f"stopped. The first error: {records[keys[0]]['error']}"
                    )
            if store is not None:
                settings["versions"] = store.versions
        return [records[key] for key in keys]

    def _backend(self, stack: ExitStack, task: Task) -> Any:
        if self.scheduler is not None:
            client = stack.enter_context(workers.dask_client(self.scheduler))
            return partial(workers.on_dask, task, self.seed, client=client)
        if self.cores:
            return partial(workers.in_local_processes, task, self.seed, cores=self.cores)
        return partial(workers.in_process, task, self.seed)

    def _check_same(self, stored: Record, again: Record, finished: Store | None) -> None:
        if _close(stored["values"], again["values"]):
            return
        differs = f"replicate {stored['replicate']} now comes out differently"
        if finished is None or not finished.upgraded:
            raise InputError(
                f"{self.out} holds a study with other settings: {differs}. Your generator or "
                "fitter has changed, or does not take its randomness from its argument. "
                + ELSEWHERE
            )
        warnings.warn(
            f"These are the stored results of {self.out}, made by another version of jplp, and "
            f"{differs}. They do not test your generator and fitter as they are today.",
            JplpWarning,
            stacklevel=4,
        )


def _require_engine(name: str) -> None:
    try:
        get_engine(name)
    except EngineError as error:
        raise EngineError(f"The study began on {name}, and goes on only there. {error}") from error


def _close(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_close(old[key], new[key]) for key in old)
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-9)
    return bool(old == new)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The replicates of a study."""

    #: The seed that gives these results again, on the same engine and versions.
    seed: int
    _records: list[Record]
    _settings: dict[str, Any]
    _cautions: tuple[str, ...]

    @property
    def counts(self) -> dict[str, int]:
        """The replicates that were run, those that failed, and the others that warned."""
        return {"replicates": len(self._records), **tally(self._records)}

    @property
    def problems(self) -> pd.DataFrame:
        """Every error and warning: `design`, `replicate`, `kind` (failed or warned), `message`."""
        rows = [
            (record["design"], record["replicate"], kind, message)
            for record in self._records
            for kind, messages in (("failed", [record["error"]]), ("warned", record["warnings"]))
            for message in messages
            if message is not None
        ]
        return pd.DataFrame(rows, columns=["design", "replicate", "kind", "message"])

    @property
    def _kinds_of_problem(self) -> pd.DataFrame:
        """Problems grouped by how their messages open, failures first, with an example of each."""
        table = self.problems
        opening = [" ".join(re.sub(r"[\d.,%]+", "", m).split()[:6]) for m in table["message"]]
        table = table.assign(opening=opening).drop_duplicates(["design", "replicate", "opening"])
        counted = table.groupby(["kind", "opening"])["message"].agg(
            replicates="size", example="first"
        )
        kinds = pd.DataFrame(counted).reset_index().drop(columns="opening")
        return kinds.sort_values(["kind", "replicates"], ascending=[True, False], kind="stable")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences that a reader of the results must see."""
        return (*workings(self).cautions, *self._about_problems())

    def _about_problems(self) -> Iterator[str]:
        counts, kinds = self.counts, self._kinds_of_problem
        fates = {"failed": "and are left out of the results", "warned": "and are kept"}
        for kind, fate in fates.items():
            if counts[kind]:
                _, times, example = kinds[kinds["kind"] == kind].iloc[0]
                yield (
                    f"{counts[kind]:,} of {counts['replicates']:,} replicates {kind}, {fate}. "
                    f"The most common message ({times:,} of them) is like this: {example}"
                )


def warn(study: Study) -> None:
    """Raise a study's warnings, at the call that ran it."""
    for sentence in study.warnings:
        warnings.warn(sentence, JplpWarning, stacklevel=3)


def tally(records: Sequence[Record]) -> dict[str, int]:
    """How many replicates failed, and how many of the others warned."""
    fitted = [record for record in records if record["error"] is None]
    return {
        "failed": len(records) - len(fitted),
        "warned": sum(bool(r["warnings"]) for r in fitted),
    }


@dataclass(frozen=True)
class Workings:
    """What a study's page needs beyond its public tables."""

    settings: Mapping[str, Any]
    #: How many replicates each sampler fitted; None stands for one that was not recorded.
    samplers: Mapping[str | None, int]
    #: The versions that made its replicates, in words.
    versions: Sequence[str]
    cautions: Sequence[str]
    kinds_of_problem: pd.DataFrame


def _sampler_of(record: Record, fitter: Any) -> str | None:
    """The sampler of a replicate. Earlier releases recorded it only where it was not chosen."""
    if "sampler" in record or not isinstance(fitter, dict):
        return record.get("sampler")
    return "nuts" if "program" in fitter else fitter.get("sampler")


def workings(study: Study) -> Workings:
    """The settings of a study, and what went wrong in it."""
    settings, cautions = study._settings, list(study._cautions)  # noqa: SLF001
    records, fitter = study._records, settings.get("fitter")  # noqa: SLF001
    ran = Counter(_sampler_of(each, fitter) for each in records if each["error"] is None)
    versions = settings.get("versions") or [{"jplp": __version__}]
    if isinstance(fitter, dict) and "versions" not in settings:
        versions = [versions[0] | {fitter["engine"]: fitter["version"]}]
    if not ran.keys() - {"metropolis"}:  # No engine is named that never ran.
        versions = [{"jplp": each["jplp"]} for each in versions]
    made = list(dict.fromkeys(" with ".join(map(" ".join, each.items())) for each in versions))
    if len(made) > 1:
        cautions.append(f"The replicates were made by several versions: {'; then '.join(made)}.")
    return Workings(settings, ran, made, cautions, study._kinds_of_problem)  # noqa: SLF001
