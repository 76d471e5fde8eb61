"""The frame of every report: one HTML file that needs no network.

A page's template extends `templates/base.html`. Whatever reaches it is escaped, except the markup
that `image` and `table` return. Templates can call both, and have the filters `number` and
`percent`.
"""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd
from markupsafe import Markup

from jplp import __version__
from jplp._files import PathLike, whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "–"
DOTS_PER_INCH = 170


def number(value: Any, digits: int = 3) -> str:
    """A number for reading: `digits` significant digits, but every digit before the point.

    Examples
    --------
    >>> [number(x) for x in (0.5, -0.012345, 1234.5678, 12000, 2.5e-7, float("nan"))]
    ['0.500', '−0.0123', '1,235', '12,000', '2.50e−07', '–']
    """
    if pd.isna(value):
        return MISSING
    if isinstance(value, Integral):
        text = f"{int(value):,}"
    elif value == 0:
        text = "0"
    elif math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    else:
        scientific = f"{value:.{digits - 1}e}"
        exponent = int(scientific.partition("e")[2])
        plain = -4 <= exponent < 9
        text = f"{value:,.{max(0, digits - 1 - exponent)}f}" if plain else scientific
    return text.replace("-", "−")


def percent(share: Any, decimals: int = 0) -> str:
    """A share as a percentage that never rounds to none or all.

    Examples
    --------
    >>> [percent(x) for x in (0.256, 0.9991, 1, 0.0002)]
    ['26%', '>99%', '100%', '<1%']
    """
    if pd.isna(share):
        return MISSING
    step = 10.0 ** -(decimals + 2)
    if 0 < share < step:
        return f"<{step:.{decimals}%}"
    if 1 - step < share < 1:
        return f">{1 - step:.{decimals}%}"
    return f"{share:,.{decimals}%}".replace("-", "−")


def image(figure: "Figure", alt: str, caption: str | None = None) -> Markup:
    """A Matplotlib figure as a <figure> that carries its picture inside it.

    `alt` says what the picture shows, for a reader who cannot see it.
    """
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, and the tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    width, height = (round(120 * inches) for inches in figure.get_size_inches())
    source = base64.b64encode(picture.getvalue()).decode("ascii")
    return Markup(_parts().image(source, alt, caption, width, height))


def table(
    frame: pd.DataFrame,
    caption: str | None = None,
    *,
    formats: Mapping[str, str | Callable[[Any], str]] | None = None,
) -> Markup:
    """A DataFrame, without its index, as a <table> with its numbers aligned right.

    `formats` gives a column a format such as ".2f", or a function such as `percent`. Other numbers
    go through `number`.
    """
    chosen = [(formats or {}).get(name) for name in frame.columns]
    numeric = [
        style is not None or kind.kind in "iuf"
        for style, kind in zip(chosen, frame.dtypes, strict=True)
    ]
    rows = [
        [_cell(value, style) for value, style in zip(row, chosen, strict=True)]
        for row in frame.itertuples(index=False, name=None)
    ]
    return Markup(_parts().table(list(frame.columns), rows, numeric, caption))


def render(template: str, /, **context: Any) -> str:
    """The text of a page, from the name of its template."""
    return _environment().get_template(template).render(context)


def write_page(template: str, path: PathLike, /, **context: Any) -> Path:
    """Render a template into the file `path`, which appears whole or not at all."""
    text = render(template, **context)
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="xmlcharrefreplace")
    return Path(path)


def _cell(value: Any, style: str | Callable[[Any], str] | None) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if style is not None:
        return style(value) if callable(style) else format(value, style).replace("-", "−")
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return number(value) if isinstance(value, Real) else value


def _parts() -> Any:
    return _environment().get_template("parts.html").module


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jplp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent)
    environment.globals.update(image=image, table=table, version=__version__)
    return environment
