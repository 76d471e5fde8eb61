"""Covariates and formulas."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from data_samples import clocked_events, read
from jplp import InputError
from jplp.models.formulas.coding import Coding, check_formula, learn_coding

X = np.array([1.0, 2, 4, 8, 3, 5, 7, 6])
Z = np.array([0.0, 1, 0, 2, 2, 1, 5, 1])
ROAD = np.array(["urban", "rural", "motorway", "urban", "rural", "motorway", "urban", "rural"])
RURAL, URBAN = ROAD == "rural", ROAD == "urban"


def data_with(options=None, **columns):
    trips = pd.DataFrame({"driver": "a", "shift": range(8), "start_time": 0, "end_time": 1})
    trips = trips.assign(**{"x": X, "z": Z, "road": ROAD} | columns)
    return read(trips, clocked_events(), **(options or {}))


DATA = data_with(**{"Wind Speed": Z**2})


def test_plain_covariates_under_any_spelling_of_their_header():
    coding = learn_coding(DATA, ["wind_speed", "x"], None)
    assert coding.names == coding.columns == ("wind_speed", "x")
    assert np.array_equal(coding.of(DATA), np.column_stack([Z**2, X]))
    assert learn_coding(DATA, [], None).of(DATA).shape == (8, 0)


def test_text_is_categorical_and_truth_is_numeric():
    data = data_with(wet=np.where(Z > 1, "TRUE", "false"))
    coding = learn_coding(data, ["road", "wet"], None)
    assert coding.names == ("road[T.rural]", "road[T.urban]", "wet")
    assert np.array_equal(coding.of(data), np.column_stack([RURAL, URBAN, Z > 1]))


def test_bins_from_pandas_are_categories():
    assert learn_coding(data_with(w=pd.cut(X, [0, 4, 8])), ["w"], None).names == ("w[T.(4, 8]]",)


def test_plain_covariates_do_not_import_formulaic():
    code = (
        "import sys, pandas, jplp; from jplp.models.formulas.coding import learn_coding;"
        "d = jplp.read(pandas.DataFrame({'unit': [1, 2], 'time': 1, 'event': 1, 'x': [1, 2]}));"
        "learn_coding(d, ['x'], None).of(d); sys.exit('formulaic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=False).returncode == 0


FORMULAS = {
    "~ log(x) + np.sqrt(z)": [np.log(X), np.sqrt(Z)],
    "x * z": [X, Z, X * Z],
    "(x + z)**2": [X, Z, X * Z],
    "x * road": [X, RURAL, URBAN, X * RURAL, X * URBAN],
    "C(road, 'urban')": [ROAD == "motorway", RURAL],
    "C(z, reference=1)": [Z == 0, Z == 2, Z == 5],
    "I(x**2 / 10 - z) + {x > 3}": [X**2 / 10 - Z, X > 3],
    "I(road == 'urban') + maximum(x - 4, 0)": [URBAN, np.maximum(X - 4, 0)],
    "center(z) + scale(log(x))": [Z - 1.5, (np.log(X) - np.log(X).mean()) / np.log(X).std(ddof=1)],
    "`Wind Speed` + log1p(`Wind Speed`)": [Z**2, np.log1p(Z**2)],
    "bs(x, df=4)": BSpline.design_matrix(X, [1] * 4 + [4.5] + [8] * 4, 3).toarray().T[1:],
    "poly(x, 2)": [(X - 4.5) / 42**0.5, ((X - 4.5) ** 2 - 5.25) / 168**0.5],
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_and_their_stored_coding(formula):
    expected = np.column_stack(FORMULAS[formula]).astype(float)
    coding = learn_coding(DATA, [], formula)
    np.testing.assert_allclose(coding.of(DATA), expected, atol=1e-14)
    # Two rows have other means, knots and levels of their own, which must not be used.
    stored = Coding.from_dict(json.loads(json.dumps(coding.to_dict(), allow_nan=False)))
    assert stored == coding
    np.testing.assert_allclose(stored.matrix(DATA.trips[3:5]), expected[3:5], atol=1e-14)


@pytest.mark.parametrize(
    ("formula", "new", "words"),
    [
        ("road", {"road": ["gravel"]}, "level of road: 'gravel'"),
        ("road", {"road": [1.0]}, "numbers and text in the same columns"),
        ("x", {"x": ["high"]}, "numbers and text in the same columns"),
        ("x", {"z": [1]}, "Unknown covariate 'x'"),
        ("x", {"x": [1, None]}, "row 2: the covariate x is missing"),
        ("bs(x, df=4)", {"x": [9]}, "fitted from 1 to 8"),
    ],
)
def test_new_schedules_must_fit_the_coding(formula, new, words):
    with pytest.raises(InputError, match=words):
        learn_coding(DATA, [], formula).matrix(pd.DataFrame(new))


def test_missing_values_are_refused_with_their_rows_unless_dropped():
    x = np.where(Z == 2, np.nan, X)
    with pytest.raises(
        InputError, match=r"rows 4, 5: the covariate x is missing.*--drop-missing x"
    ):
        learn_coding(data_with(x=x), ["x"], None)
    data = data_with({"drop_missing": "x"}, x=x)
    assert np.array_equal(learn_coding(data, ["x"], None).of(data)[:, 0], np.nan_to_num(x))


@pytest.mark.parametrize(
    ("column", "covariates", "formula", "words"),
    [
        (X, ["raod"], None, "Did you mean 'road'"),
        (X, ["x"], "z", "not both"),
        (3, ["w"], None, "w is constant"),
        ("dry", [], "x + w", "w is constant"),
        (X, [], "I(x > 100)", "constant"),
        (1e9 + 2 * X - Z, ["x", "z", "w"], None, "x, z, w are collinear"),
        (X / 1609.344, ["x", "z", "w"], None, "covariates x, w are collinear"),
        (X, ["x", "x"], None, "collinear"),
        (URBAN, [], "road + w", r"road\[T.urban\], w are collinear"),
        ([*"1234567", "unknown"], ["w"], None, "row 8: 'unknown' cannot be read as a number"),
        ([*X[:7], np.inf], ["w"], None, "row 8: the covariate w is infinite"),
        ([*ROAD[:7], "Rural"], ["w"], None, "levels 'rural' and 'Rural'"),
        (X, [], "log(z)", r"rows 1, 3: log\(z\) is undefined"),
        (X, [], "I(log(z - 1) > 0)", "rows 1, 3: .* is undefined"),
        (X, [], "log(road)", "not one column of numbers"),
        (X, [], "C(road, 'gravel')", "reference level"),
        (X, [], "bs(x, df=1)", "Cannot compute"),
        (X, [], "I(x + 9**9**9**9)", "infinite"),
    ],
)
def test_covariates_that_cannot_be_modelled(column, covariates, formula, words):
    with pytest.raises(InputError, match=words):
        learn_coding(data_with(w=column), covariates, formula)


def test_a_large_offset_is_neither_constant_nor_collinear():
    assert learn_coding(data_with(w=1e9 + X), ["w", "z"], None).names == ("w", "z")


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "I(__import__('pathlib').Path('made').touch())",
        "{x.tofile('made')}",
        "np.savetxt('made', x)",
        "log(x, out=open('made', 'w'))",
        "C(x, open('made', 'w'))",
        "I([open('made', 'w') for _ in x])",
        "I((lambda: open('made', 'w'))())",
        "I(x.__class__)",
        "I(x[0])",
        "I(f'{x}')",
    ],
)
def test_a_formula_runs_no_code(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = {"names": ["x"], "formula": formula, "columns": ["x"], "state": {}}
    for attempt in (lambda: learn_coding(DATA, [], formula), lambda: Coding.from_dict(stored)):
        with pytest.raises(InputError):
            attempt()
    assert not list(tmp_path.iterdir())


def test_names_and_levels_that_look_like_code_stay_text():
    code = "exit()"
    data = data_with(**{code: np.where(Z > 1, '"]+exit()+["', "a")})
    assert learn_coding(data, [code], None).names == ("exit()[T.a]",)
    assert np.array_equal(learn_coding(data, [], "C(`exit()`)").of(data)[:, 0], Z <= 1)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("", "empty"),
        ("x +", "Cannot read"),
        ("log(x", "Cannot read"),
        ("y ~ x", "no response"),
        ("x | z", "several parts"),
        ("x - 1", "intercept"),
        ("2:x", "uses no column"),
        ("lg(x)", "Did you mean 'log'"),
        ("poly(x, 1000000)", "from 1 to 20"),
        ("x + " * 300 + "x", "1,000 characters"),
        ("*".join(f"x{n}" for n in range(40)), "limit is 100"),
        ("(a + b + c + d)**40", "limit is 100"),
        ("(a + b)**99999", "limit is 100"),
        ("(a + b)**(1 - 1 + 99999)", "whole number"),
        ("x + x**2", r"write I\(x\*\*2\)"),
        ("log(x)^2", r"write I\(x\*\*2\)"),
        (":".join(f"(a{n} + b{n})" for n in range(40)), "limit is 100"),
    ],
)
def test_formulas_are_checked_without_data(formula, words):
    with pytest.raises(InputError, match=words):
        check_formula(formula)
