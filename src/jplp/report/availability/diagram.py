"""The layout of a block diagram, which the page draws as SVG so that names stay text."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jplp.systems.structure import Gate

BOX_HEIGHT, GAP, LEAD, VOTE = 44, 12, 16, 22
_LONGEST_NAME = 24


class Box(NamedTuple):
    """A component's box, by the middle of its left side."""

    x: float
    y: float
    width: float
    component: int
    label: str


@dataclass
class Drawing:
    """Boxes, wires as SVG path data, and the marks of k-of-n gates, in pixels."""

    width: float
    height: float
    boxes: list[Box] = field(default_factory=list)
    wires: list[str] = field(default_factory=list)
    votes: list[tuple[float, float, str]] = field(default_factory=list)


def lay_out(structure: Gate, names: Sequence[str]) -> Drawing:
    """Series run from left to right, and the branches of other gates lie one above another."""
    labels = [x if len(x) <= _LONGEST_NAME else f"{x[:12]}…{x[-11:]}" for x in names]
    sizes: dict[int | Gate, tuple[float, float]] = {}

    def measure(part: Gate | int) -> tuple[float, float]:
        if not isinstance(part, Gate):
            letters = sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in labels[part])
            sizes[part] = max(72, 20 + 8.5 * letters) + 2 * LEAD, BOX_HEIGHT + GAP
            return sizes[part]
        widths, heights = zip(*map(measure, part.parts), strict=True)
        if part.k == len(part.parts):
            sizes[part] = sum(widths), max(heights)
        else:
            sizes[part] = max(widths) + 2 * LEAD + 2 * VOTE * (part.k > 1), sum(heights)
        return sizes[part]

    def place(part: Gate | int, x: float, y: float) -> None:
        """Draw a part whose wire enters at (x, y)."""
        width, height = sizes[part]
        if not isinstance(part, Gate):
            drawing.wires.append(f"M{x:g} {y:g}h{width:g}")
            drawing.boxes.append(Box(x + LEAD, y, width - 2 * LEAD, part, labels[part]))
        elif part.k == len(part.parts):
            for each in part.parts:
                place(each, x, y)
                x += sizes[each][0]
        else:
            left, right = x + LEAD, x + width - LEAD - 2 * VOTE * (part.k > 1)
            drawing.wires.append(f"M{x:g} {y:g}H{left:g}M{right:g} {y:g}H{x + width:g}")
            top = y - height / 2
            for each in part.parts:
                own_width, own_height = sizes[each]
                middle, start = top + own_height / 2, (left + right - own_width) / 2
                drawing.wires.append(f"M{left:g} {y:g}V{middle:g}H{start:g}")
                drawing.wires.append(f"M{start + own_width:g} {middle:g}H{right:g}V{y:g}")
                place(each, start, middle)
                top += own_height
            if part.k > 1:
                drawing.votes.append((right + VOTE + 8, y, f"{part.k}/{len(part.parts)}"))

    width, height = measure(structure)
    drawing = Drawing(width + 2 * LEAD, height)
    place(structure, LEAD, height / 2)
    return drawing
