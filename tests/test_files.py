"""The one way to the disk: nothing is lost to a name that is taken, a kill or a race."""

import itertools
import json
import os
import threading
from pathlib import Path

import pandas as pd
import pytest

import jplp
from jplp import InputError, JplpWarning
from jplp._files import check_folder, one_command, settled, whole_file, whole_folder

pytestmark = pytest.mark.filterwarnings("error::jplp.JplpWarning")
OLD = {"fit.json": "1", "a.csv": "1", "data/b": "1", "gone/c": "1"}
NEW = {"fit.json": "2", "a.csv": "2", "data/b": "2", "more/d": "2"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files, result="fit.json"):
    with whole_folder(folder, result) as scratch:
        put(scratch, files)


def held(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".jplp.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def test_a_result_replaces_all_of_its_earlier_self_and_its_report_and_nothing_else(tmp_path):
    save(tmp_path, OLD)
    with whole_file(tmp_path / "report.html") as page:
        page.write_text("page")
        save(page.parent / "figures", {"any.svg": "1"})
    save(tmp_path, {"compare.csv": "1"}, "compare.csv")
    put(tmp_path, {"data/mine": "mine"})
    save(tmp_path, NEW)
    assert held(tmp_path) == NEW | {"compare.csv": "1", "data/mine": "mine"}
    assert not (tmp_path / "figures").exists()


@pytest.mark.parametrize(
    ("name", "kept"),
    [("a.csv", "a.kept-2.csv"), ("gone/c", "gone/c.kept-1"), ("more", "more.kept-1"),
     ("more/d", "more/d.kept-1"), ("more/d/e", "more/d.kept-1/e")],
)  # fmt: skip
def test_what_was_edited_or_is_in_the_way_is_kept(tmp_path, name, kept):
    save(tmp_path, OLD)
    put(tmp_path, {name: "mine", "a.kept-1.csv": "earlier"})
    with pytest.warns(JplpWarning, match="kept as"):
        save(tmp_path, NEW)
    assert held(tmp_path) == NEW | {kept: "mine", "a.kept-1.csv": "earlier"}


def test_the_file_of_another_result_is_kept_too(tmp_path):
    save(tmp_path, OLD)
    with pytest.warns(JplpWarning, match="kept as"):
        save(tmp_path, {"a.csv": "trips"}, "a.csv")
    assert held(tmp_path) == OLD | {"a.csv": "trips", "a.kept-1.csv": "1"}


def at_rename(monkeypatch, number, act):
    rename, calls = Path.rename, itertools.count()
    monkeypatch.setattr(
        Path, "rename", lambda *both: act() if next(calls) == number else rename(*both)
    )


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("number", range(11))
def test_an_interruption_at_any_rename_is_undone(tmp_path, monkeypatch, number):
    save(tmp_path, OLD)
    put(tmp_path, {"a.csv": "mine"})
    at_rename(monkeypatch, number, interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(tmp_path, NEW)
    assert held(tmp_path) == OLD | {"a.csv": "mine"}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("number", range(1, 11))
def test_a_kill_at_any_rename_is_finished_by_whoever_comes_next(tmp_path, monkeypatch, number):
    save(tmp_path, OLD)
    put(tmp_path, {"a.csv": "mine"})
    if not (child := os.fork()):
        try:
            at_rename(monkeypatch, number, lambda: os._exit(9))
            save(tmp_path, NEW)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    with settled(tmp_path):
        assert held(tmp_path) == NEW | {"a.kept-1.csv": "mine"}
    save(tmp_path, OLD)


@pytest.mark.parametrize("earlier", [False, True])
def test_of_two_racing_saves_one_is_told_and_both_survive(tmp_path, earlier):
    folder, both, errors = tmp_path / "fit", threading.Barrier(2), []
    if earlier:
        save(folder, {"fit.json": "0"})

    def race(files):
        try:
            with whole_folder(folder, "fit.json") as scratch:
                put(scratch, files)
                both.wait(10)
        except InputError as error:
            errors.append((files, str(error)))

    threads = [threading.Thread(target=race, args=[files]) for files in (OLD, NEW)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    ((later, message),) = errors
    assert "other-run-1" in message
    apart = {f"other-run-1/{name}": text for name, text in later.items()}
    assert held(folder) == (OLD if later is NEW else NEW) | apart


@pytest.mark.parametrize("result", ["fit.json", "report.html"])
def test_a_command_never_replaces_or_reports_on_what_was_saved_while_it_ran(tmp_path, result):
    with one_command():
        check_folder(tmp_path)
        save(tmp_path, {"fit.json": "0"})
        with one_command():
            save(tmp_path, OLD)
        with pytest.raises(InputError, match="Another run"):
            save(tmp_path, {result: "2"}, result)
    assert held(tmp_path) == OLD | {f"other-run-1/{result}": "2"}


def test_a_ledger_or_plan_in_someone_elses_folder_reaches_nothing_outside_it(tmp_path):
    put(tmp_path, {"mine": "mine", "fit/.jplp.json": json.dumps({"fit.json": {"../mine": "x"}})})
    save(tmp_path / "fit", NEW)
    put(tmp_path, {"fit/.jplp-part-1/plan.json": json.dumps([["../mine", "taken", False]])})
    with pytest.raises(InputError, match="cannot be finished"):
        check_folder(tmp_path / "fit")
    assert (tmp_path / "mine").read_text() == "mine"


@pytest.mark.parametrize("text", ["", "[1]", '{"fit.json": 3}'])
def test_a_damaged_ledger_proves_nothing(tmp_path, text):
    put(tmp_path, {".jplp.json": text, "a.csv": "mine"})
    with pytest.warns(JplpWarning):
        save(tmp_path, NEW)
    assert held(tmp_path) == NEW | {"a.kept-1.csv": "mine"}


def test_the_key_to_an_earlier_anonymised_fit_is_kept(tmp_path):
    log = pd.DataFrame({"unit": list("ABCC"), "time": [3, 8, 2, 5], "event": [0, 0, 1, 0]})
    key = tmp_path / "k.csv"
    for _ in range(2):
        jplp.anonymise(jplp.read(log), key=key)
    first = key.read_bytes()
    assert not list(tmp_path.glob("*kept*"))
    with pytest.warns(jplp.JplpWarning, match="may still be needed"):
        jplp.anonymise(jplp.read(log[1:]), key=key)
    assert (tmp_path / "k.kept-1.csv").read_bytes() == first != key.read_bytes()
