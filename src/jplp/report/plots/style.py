"""The look of every plot. Figures are made without pyplot, so they touch no global state."""

from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW)
INK, GREY, FAINT = "#1d2530", "#66707c", "#e3e7ec"

# Inches. At this width a plot fills the page's column, with its text as large as the page's.
WIDTH = 7.5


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
