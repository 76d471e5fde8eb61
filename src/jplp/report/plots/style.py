"""The look of every plot. Figures are made without pyplot, so they touch no global state."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW)
INK, GREY, FAINT = "#1d2530", "#66707c", "#e3e7ec"

# Inches. At this width a plot fills the page's column, with its text as large as the page's.
WIDTH = 7.5


@contextmanager
def own_style() -> Iterator[None]:
    """A context for a page's figures, without the user's own settings such as text.usetex."""
    with style.context("default"), warnings.catch_warnings():
        # An id in a script that no font has is boxes in a plot, and whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = WIDTH, height: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """A figure of `width` by `height` inches and its styled axes.

    The axes, and `options` such as `sharex` or `squeeze`, are as in `Figure.subplots`.
    """
    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.set_prop_cycle(color=PALETTE)
        panel.set_facecolor("white")
        panel.spines[["top", "right"]].set_visible(False)
        panel.spines[["left", "bottom"]].set_color(GREY)
        panel.tick_params(color=GREY, labelcolor=INK, labelsize=9)
        panel.grid(color=FAINT, linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


@cache
def _family_with(letter: str) -> str | None:
    """An installed font that has a letter which Matplotlib's own lacks."""
    plain = (f for f in font_manager.fontManager.ttflist if f.style == "normal")
    order = sorted(plain, key=lambda f: (f.name != "DejaVu Sans", f.weight != 400, f.name))
    # The last resort has a box for every letter, and coloured fonts cannot be drawn.
    for font in (f for f in order if "Last Resort" not in f.name and "Color" not in f.name):
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return None if font.name == "DejaVu Sans" else font.name
    return None


def find_fonts(plot: Artist) -> None:
    """Let the text of a figure or of axes fall back on any installed font that has its letters."""
    for text in plot.findobj(Text):
        letters = (letter for letter in text.get_text() if not letter.isascii())
        if more := [name for name in map(_family_with, letters) if name]:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *more])))


def literal(text: object, longest: int = 40) -> str:
    r"""A user's text as a one-line plot label that Matplotlib will not read as a formula.

    Text of more than `longest` characters loses its middle, so that it cannot squeeze the plot.

    Examples
    --------
    >>> print(literal("$x_1$"))
    \$x_1\$
    """
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[longest // 2 + 1 - longest :]}"
    # A legend skips a label that starts with an underscore; a zero-width space hides that.
    return ("\u200b" if line.startswith("_") else "") + line.replace("$", r"\$")
