"""Block diagrams: series, parallel and k-of-n blocks, nested."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from jplp.errors import InputError, unknown
from jplp.processes.arguments import whole

MAX_DEPTH = 30
_FORMS = "{ series = [...] }, { parallel = [...] } or { k = 2, of = [...] }"


@dataclass(frozen=True)
class Gate:
    """A block that works while at least `k` of its `parts` do.

    A part is another gate, or the number of a component. Components are numbered in reading order,
    so those under a gate are the ones from `first` up to, but without, `last`.
    """

    k: int
    parts: tuple["Gate | int", ...]
    first: int
    last: int


def parse_structure(written: Any, known: Collection[str]) -> tuple[Gate, list[str]]:
    """The diagram, and the names of its components in order. Each of `known` must appear once."""
    names: list[str] = []

    def parse(part: Any, depth: int) -> Gate | int:
        if isinstance(part, str):
            if part not in known:
                raise unknown("block", part, known)
            if part in names:
                raise InputError(
                    f"The block {part!r} appears twice. If there are two such machines, give each "
                    "its own name and its own entry under components."
                )
            names.append(part)
            return len(names) - 1
        if depth > MAX_DEPTH:
            raise InputError(f"Blocks are nested more than {MAX_DEPTH} deep. Flatten the diagram.")
        k, parts = _gate(part)
        first = len(names)
        return Gate(k, tuple(parse(each, depth + 1) for each in parts), first, len(names))

    root = parse(written, 1)
    if unused := [name for name in known if name not in names]:
        raise InputError(
            f"The component {unused[0]!r} is unused: it is not in the diagram. Put it there, or "
            "remove it."
        )
    return root if isinstance(root, Gate) else Gate(1, (root,), 0, 1), names


def _gate(written: Any) -> tuple[int, list[Any]]:
    if not isinstance(written, Mapping):
        raise InputError(f"{written!r} is not a block. Write a component's name, {_FORMS}.")
    keys = ("series", "parallel", "k", "of")
    for key in written:
        if key not in keys:
            raise unknown("key", key, keys)
    if set(written) not in ({"series"}, {"parallel"}, {"k", "of"}):
        raise InputError(f"A block is one of {_FORMS}, but this one has the keys {list(written)}.")
    kind = next(key for key in written if key != "k")
    parts = written[kind]
    if not isinstance(parts, list | tuple) or not parts:
        raise InputError(f"{kind} must be a list of at least one block, not {parts!r}.")
    if kind == "of":
        return whole(written["k"], f"With {len(parts)} blocks, k", most=len(parts)), list(parts)
    return len(parts) if kind == "series" else 1, list(parts)
