"""A report's tables as files: CSV at full precision, and Markdown and LaTeX for a paper."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jplp._files import write_table

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}",
    # After the \\ that ends a row, these two would be read as its options.
    "[": "{[}", "]": "{]}", "*": "{*}",
    "-": "-{}", "−": "$-$", "–": "--", "∞": r"$\infty$",
}  # fmt: skip


class Sheet(NamedTuple):
    """A table's `values`, the same as `text` to read, and which text columns are `numeric`."""

    values: pd.DataFrame
    text: pd.DataFrame
    numeric: list[bool]


def _one_line(text: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def _markdown(text: object) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~{}@])", r"\\\1", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: object) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in _one_line(text))


def _rows(sheet: Sheet) -> list[tuple[object, ...]]:
    return [tuple(sheet.text.columns), *sheet.text.itertuples(index=False, name=None)]


def markdown(sheet: Sheet) -> str:
    """A pipe table."""
    lines = [" | ".join(map(_markdown, row)) for row in _rows(sheet)]
    lines.insert(1, " | ".join("---:" if right else "---" for right in sheet.numeric))
    return "".join(f"| {line} |\n" for line in lines)


def latex(sheet: Sheet) -> str:
    """A tabular that needs no package."""
    header, *body = (" & ".join(map(_latex, row)) + r" \\" for row in _rows(sheet))
    columns = "".join("r" if right else "l" for right in sheet.numeric)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def write_sheets(sheets: Mapping[str, Sheet], folder: Path) -> None:
    """Write each table in the three forms."""
    for name, sheet in sheets.items():
        write_table(sheet.values, folder / f"{name}.csv")
        (folder / f"{name}.md").write_text(markdown(sheet), encoding="utf-8")
        (folder / f"{name}.tex").write_text(latex(sheet), encoding="utf-8")
