"""Formulas and TOML files, mangled at random: each is read, or refused with one InputError."""

import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jplp
from jplp.models.binding import bind

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")
CASES = 300

FORMULAS = [
    "log(x) + road * y", "poly(x, 2) + C(road, reference='a')", "bs(y, df=4):road",
    "(x + y + road)**2", "I(x > 2) + scale(`my load`)", "~ {x / y} + I(road == 'b') + center(y)",
]  # fmt: skip
IN_FORMULAS = [
    *"+-*/:~|^()[]{}`'\",.=<%\\#@\n\0é²٣ ", "**", "==", "%in%", "0", "1", "2", "-1",
    "x", "y", "road", "np.", "log(", "C(", "I(", "poly(", "bs(", "None", "True", "lambda", "'a'",
    "(" * 150, "-" * 400, "\ud800", "``", "df=", "smooth(", "1j", "1e999", "9" * 400,
]  # fmt: skip
PRIORS = """base = "default"
beta = "gamma(2, rate=2, upper=9)"
kappa = { dist = "uniform", lower = 0, upper = 2 }
"gamma[x]" = "student_t(3, 0, 1)"
sigma = "normal(0, 0.5, lower=0)"
"""
SYSTEM = """horizon = 50
crews = 1
age_while_down = false
structure = { series = ["a", { k = 1, of = ["b", "c"] }] }
[components]
a = { life = { dist = "weibull", scale = 30, shape = 2 }, repair = { dist = "fixed", value = 1 } }
c = { fit = "FIT", unit = "NA", covariates = { x1 = 1, road = "urban" }, repair = { dist = "exponential", scale = 9 } }
[components.b]
life = { dist = "lognormal", mu = 3, sigma = 0.5 }
repair = { dist = "gamma", shape = 2, scale = 5 }
recovery = { model = "kijima1", q = 0.3 }
"""  # noqa: E501
FLEET = """horizon = 5
crews = 2
[fleet]
failures = { beta = 1.4, theta = 2.7 }
units = 4
repair = { dist = "gamma", shape = 2, scale = 0.1 }
"""
VALUES = [
    "0", "-1", "1", "0.5", "nan", "inf", "-inf", "1e308", "1e-320", "9" * 30, "9" * 400, "true",
    '""', '"a"', '"\\u0000"', '"~nobody-here"', f'"{"a" * 5000}"', "[]", "[1]", '["a", "a"]',
    "{ a = 1 }", '{ dist = [] }', "2024-01-01", "07:30:00", "[" * 400 + "]" * 400, "[[]]", "{}",
]  # fmt: skip
IN_TOML = [*"=[]{}\"',.#\n\r\0\\(é", "dist", "fit", "life", "series", "k", "lower", *VALUES]


def mangled(text, pieces, rng):
    """Mostly a value is swapped for another, since broken syntax is soon refused."""
    tokens = re.findall(r'"\w*"|[\w.]+|.', text, flags=re.DOTALL)
    values = [i for i, token in enumerate(tokens) if re.fullmatch(r'"\w*"|[\d.]+|false', token)]
    if pieces is IN_TOML and rng.random() < 0.7:
        for place in rng.sample(values, rng.choice([1, 1, 2])):
            tokens[place] = rng.choice(VALUES)
        return "".join(tokens)
    for _ in range(rng.choice([1, 1, 2, 4])):
        place = rng.randrange(len(tokens) + 1)
        tokens[place : place + rng.choice([0, 1, 1, 3])] = rng.choices(pieces, k=rng.randrange(3))
    return "".join(tokens)


def fuzz(read, samples, pieces):
    rng, accepted = random.Random(1), 0
    for sample in samples:
        read(sample)
    for _ in range(CASES):
        text = mangled(rng.choice(samples), pieces, rng)
        try:
            with suppress(jplp.InputError):
                read(text)
                accepted += 1
        except Exception as error:
            error.add_note(f"The input was {text!r}")
            raise
    assert 0 < accepted < CASES


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    columns = {name: np.repeat(rng.uniform(1, 4, 24), 2) for name in ("x", "y", "my load")}
    rows = {"unit": np.repeat(range(24), 2), "time": [1.5, 4] * 24, "event": [1, 0] * 24}
    return jplp.read(pd.DataFrame(rows | columns | {"road": [*"aabb"] * 12}))


def test_formulas(data):
    def read(text):
        assert np.isfinite(bind(jplp.Model("plp", formula=text), data).x).all()

    fuzz(read, FORMULAS, IN_FORMULAS)


def test_priors(data, tmp_path):
    def read(text):
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        bind(jplp.Model("jplp", covariates=["x"], priors=tmp_path / "p.toml"), data)

    fuzz(read, [PRIORS], IN_TOML)


def test_systems(tmp_path, monkeypatch):
    model = jplp.Model("plp", formula="x1 + road", pooled=True)
    fit = jplp.fit(
        model, jplp.load(Path(__file__).parent / "inference/format_1/nuts").data, method="mle"
    )
    fit.save(tmp_path / "FIT")
    load = jplp.load
    monkeypatch.setattr(
        "jplp.systems.reading.load", lambda path: fit if path.name == "FIT" else load(path)
    )

    def read(text):
        (tmp_path / "s.toml").write_text(text, encoding="utf-8")
        found = jplp.availability(tmp_path / "s.toml", runs=2, seed=1, progress=False)
        assert np.isfinite(found.summary()["value"]).all()

    fuzz(read, [SYSTEM, SYSTEM, FLEET], IN_TOML)
