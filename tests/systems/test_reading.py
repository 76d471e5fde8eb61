from pathlib import Path

import pytest
from scipy import stats

import jplp

EXAMPLE = (Path(__file__).parents[2] / "examples" / "system.toml").read_text(encoding="utf-8")
LIFE = 'life = { dist = "weibull", scale = 200, shape = 2 }'
REPAIR = 'repair = { dist = "gamma", shape = 2, scale = 3 }'
RECOVERY = 'recovery = { model = "kijima1", q = 0.3 }'
INSTANT = 'repair = { dist = "fixed", value = 0 }'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon =", "horizn =", "Unknown key 'horizn'. Did you mean 'horizon'"),
        ("horizon = 1000", "", "horizon is missing"),
        ("horizon = 1000", "horizon = inf", "finite"),
        ("horizon = 1000", 'horizon = "1000"', "finite number"),
        ("crews = 1", "crews = 0", "at least 1"),
        ("crews = 1", "crews = 1.5", "whole number"),
        ("crews = 1", 'age_while_down = "no"', "true or false"),
        ("crews = 1", "crews = ", "not valid TOML.*line 4"),
        (RECOVERY, "crews = 2", "top of the file"),
        ("parallel =", "paralel =", "structure: .*Did you mean 'parallel'"),
        ('["pump",', '["pomp",', "Unknown block 'pomp'. Did you mean 'pump'"),
        ('["pump",', "[", "'pump' is unused"),
        ('["a", "b"]', '["a", "b", "a"]', "appears twice"),
        ('["a", "b"]', "[]", "at least one block"),
        ("k = 2", "k = 4", "k can be at most 3"),
        ("k = 2, ", "", "A block is one of"),
        ("scale = 200", "scael = 200", "components.pump: life: .*Did you mean 'scale'"),
        ("scale = 200", "scale = -200", "scale must be positive"),
        ("scale = 200", "scale = nan", "finite"),
        ("scale = 200", "scale = true", "finite number"),
        ('dist = "gamma"', 'dst = "gamma"', "Did you mean 'dist'"),
        ('"gamma"', '"gama"', "repair: .*Did you mean 'gamma'"),
        ("mu = 2.5", "mu = 900", "logarithm"),
        ("q = 0.3", "q = 1.3", "between 0 and 1"),
        ("q = 0.3", "kappa = 0.3", "Unknown key 'kappa'"),
        ('"kijima1"', '"kijima"', "Unknown model"),
        (LIFE, "", "life is missing"),
        (LIFE, "life = 200", "not a distribution"),
        (LIFE, 'life = { dist = "fixed", value = 9 }', "has none"),
        (LIFE, 'life = { dist = "fixed", value = 0 }', "life of 0"),
        (LIFE, 'fit = "nowhere"', "Remove recovery"),
        (f"{LIFE}\n{REPAIR}\n{RECOVERY}", f'fit = "nowhere"\n{REPAIR}', "nowhere is not a fit"),
        ("[components.e]", "[fleet]", "not both"),
        ("horizon = 1000", "horizon = 1e15", "hardly end"),
        ("horizon = 1000", "horizon = 2e4", "Ask for at most"),
        (
            f"{REPAIR}\n{RECOVERY}",
            f'{INSTANT}\nrecovery = {{ model = "jplp", kappa = 2 }}',
            "hardly end",
        ),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, old, new, message):
    assert old in EXAMPLE
    (tmp_path / "plant.toml").write_text(EXAMPLE.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(jplp.InputError, match=message):
        jplp.availability(tmp_path / "plant.toml", runs=1_000_000, seed=1)


@pytest.mark.parametrize(
    ("component", "options", "message"),
    [
        ({"life": stats.norm(5, 5)}, {}, "negative with probability 0.16"),
        ({"life": stats.gamma(-1)}, {}, "valid parameters"),
        ({"life": stats.gamma([1, 2])}, {}, "one number each"),
        ({"life": stats.poisson(3), "recovery": {"model": "plp"}}, {}, "has none"),
        ({"life": stats.expon(scale=0.01), "recovery": {"model": "plp"}}, {}, "into the tail"),
        ({}, {"margin": 1e-9}, "Ask for a margin of"),
        ({}, {"margin": 0}, "margin must be positive"),
        ({}, {"runs": 1}, "at least 2"),
        ({}, {"runs": 10**9}, "at most"),
    ],
)
def test_faulty_arguments_are_refused(component, options, message):
    parts = {"a": {"life": stats.expon(), "repair": stats.expon(scale=0.001), **component}}
    with pytest.raises(jplp.InputError, match=message):
        jplp.availability({"horizon": 10, "structure": "a", "components": parts}, **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "plain.toml").write_text(EXAMPLE, encoding="utf-8")
    (tmp_path / "other.toml").write_text(EXAMPLE, encoding=encoding, newline="\r\n")
    plain, other = (
        jplp.availability(tmp_path / f"{x}.toml", runs=50, seed=1) for x in ("plain", "other")
    )
    assert plain.summary().equals(other.summary())
