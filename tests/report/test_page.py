import base64
import re

import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.report import frame as page
from jplp.report.plots import style


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.99961, "1.00"),
        (999.6, "1,000"),
        (-1e-4, "−0.000100"),
        (np.int64(1234567), "1,234,567"),
        (3e12, "3.00e+12"),
        (-np.inf, "−∞"),
        (None, "–"),
    ],
)
def test_numbers_read_well(value, text):
    assert page.number(value) == text


def test_a_table_keeps_text_as_text_and_formats_its_numbers():
    frame = pd.DataFrame(
        {"<i>": ["<script>", None], "n": [1200, 3], "p": [0.123, 1.0], "ok": [True, False]}
    )
    html = page.table(frame, "<b>", formats={"p": page.percent})
    cells = re.findall(r"<td[^>]*>(.*?)</td>", html)
    assert cells == ["&lt;script&gt;", "1,200", "12%", "yes", "–", "3", "100%", "no"]
    assert "<i>" not in html
    assert "<b>" not in html


@pytest.mark.parametrize("label", [r"$\nonsense$", r"\$a$ $", "_hidden", "two\nlines"])
def test_any_label_is_drawn_and_embedded(label):
    figure, axes = style.new_figure(height=1)
    axes.plot([0, 1], label=style.literal(label))
    assert len(axes.legend().get_texts()) == 1
    html = page.image(figure, alt='"><script>')
    assert "<script>" not in html
    assert base64.b64decode(re.search(r'base64,([^"]+)', html)[1]).startswith(b"\x89PNG")


def test_a_long_label_keeps_both_its_ends():
    assert style.literal("abcdefghijkl", longest=7) == "abc…jkl"


def test_the_frame_refers_to_nothing_outside_itself(tmp_path):
    text = page.write_page("base.html", tmp_path / "new" / "page.html").read_text(encoding="utf-8")
    assert text.startswith("<!DOCTYPE html>")
    assert re.findall(r'(?:src|href)="([^"]*)"', text) == ["data:,"]


def test_only_results_have_reports(tmp_path):
    with pytest.raises(jplp.InputError, match="no report for a dict"):
        jplp.write_report({}, tmp_path / "report.html")
