"""Whatever a release offered, every later one offers.

`released_api.json` is what `surface()` gave for each release, merged. Lines are never removed.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import click

import jplp
from jplp.cli import main

RESULTS = (
    "analysis.maintenance.Maintenance",
    "calibration.sbc.SbcStudy",
    "calibration.recovery.RecoveryStudy",
    "systems.results.Availability",
    "systems.results.FleetLoad",
)


def arguments(function):
    """Each argument's position, if it has one, and its default."""
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            plain = isinstance(each.default, str | int | float | tuple | None)
            default = "required" if each.default is each.empty else repr(each.default) * plain
            found[each.name] = (
                f"{'keyword' if each.kind is each.KEYWORD_ONLY else position} {default}"
            )
    return found


def describe(name, thing):
    yield name, ""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and not issubclass(thing, BaseException):
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in {*dir(thing), *fields}:
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", inspect.getattr_static(thing, member, None))
        if not any(field.startswith("_") for field in fields) or thing is jplp.Model:
            yield from ((f"{name}({key})", how) for key, how in arguments(thing).items())
    elif inspect.isfunction(thing):
        yield from ((f"{name}({key})", how) for key, how in arguments(thing).items())


def surface():
    found = dict(describe("jplp", jplp))
    for path in RESULTS:
        module, _, name = path.rpartition(".")
        found |= describe(name, getattr(__import__(f"jplp.{module}", fromlist=[name]), name))
    for name in main.COMMANDS:
        for each in __import__(f"jplp.cli.{name}", fromlist=["command"]).command.params:
            for flag in [*each.opts, *each.secondary_opts] * isinstance(each, click.Option):
                found[f"jplp {name} {flag}"] = "switch" if each.is_flag else "value"
                for choice in getattr(each.type, "choices", ()):
                    found[f"jplp {name} {flag} {choice}"] = ""
    return found


def test_every_released_name_argument_default_and_flag_is_still_there():
    released = json.loads(Path(__file__).with_name("released_api.json").read_text("utf-8"))
    now = surface()
    assert len(released) > 500
    assert {
        name: (how, now.get(name)) for name, how in released.items() if now.get(name) != how
    } == {}
