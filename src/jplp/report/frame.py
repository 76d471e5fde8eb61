"""The frame of every report: one HTML file that needs no network.

A page's template extends `templates/base.html`. Whatever reaches it is escaped, except the markup
that `image` and `table` return. Templates can call both, and have the filters `number` and
`percent`.
"""

import base64
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import count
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
#: The formats in which figures can be saved too, each with the metadata that would vary by run.
FORMATS = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# A figure's name is cut at the last whole word within this, which leaves room in a Windows path.
_LONGEST_NAME = 120
_copies: ContextVar[tuple[Path, str] | None] = ContextVar("copies", default=None)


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


def beside(page: PathLike, what: str) -> Path:
    """The folder `what` beside report.html, and `NAME-what` beside any other NAME.html."""
    stem = Path(page).stem
    return Path(page).with_name(what if stem == "report" else f"{stem}-{what}")


@contextmanager
def copies_in(folder: Path, form: str | None) -> Iterator[None]:
    """Inside this, every `image` is also saved in the folder, in one of `FORMATS`."""
    token = _copies.set((folder, form) if form else None)
    try:
        yield
    finally:
        _copies.reset(token)


def _save_copy(figure: "Figure", alt: str, folder: Path, form: str) -> None:
    from matplotlib import rc_context

    words = " ".join(re.findall("[a-z0-9]+", alt.lower()))
    stem = (textwrap.wrap(words, _LONGEST_NAME) or ["figure"])[0].replace(" ", "-")
    paths = (folder / f"{stem}{f'-{n}' * (n > 1)}.{form}" for n in count(1))
    folder.mkdir(exist_ok=True)
    # Publishers refuse the Type 3 fonts that are the default.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "jplp"}):
        figure.savefig(next(path for path in paths if not path.exists()), metadata=FORMATS[form])


def image(figure: "Figure", alt: str, caption: str | None = None) -> Markup:
    """A Matplotlib figure as a <figure> that carries its picture inside it.

    `alt` says what the picture shows, for a reader who cannot see it.
    """
    from jplp.report.plots.style import find_fonts

    picture = io.BytesIO()
    find_fonts(figure)
    with warnings.catch_warnings():
        # A letter that no font has is drawn as a box, and the tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
        if copies := _copies.get():
            _save_copy(figure, alt, *copies)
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
