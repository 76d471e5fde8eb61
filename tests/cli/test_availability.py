import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import jplp
from jplp.cli.main import main
from repairable_fits import constant_rate

EXAMPLE = Path(__file__).parents[2] / "examples" / "system.toml"


def invoke(*arguments):
    return CliRunner().invoke(main, ["availability", *map(str, arguments)])


def saved(folder):
    numbers, page = (folder / name for name in ("availability.json", "report.html"))
    return json.loads(numbers.read_text(encoding="utf-8")), page.read_text(encoding="utf-8")


def test_the_command_writes_what_python_gives(tmp_path):
    assert invoke(EXAMPLE, "--runs", 300, "--out", tmp_path / "out").exit_code == 0
    numbers, page = saved(tmp_path / "out")
    twin = jplp.availability(EXAMPLE, runs=300, seed=numbers["seed"])
    assert (numbers["availability"], numbers["availability_se"]) == tuple(twin.summary().iloc[0])
    assert numbers["blocks"] == twin.blocks.to_dict("list")
    assert (page.count("<img"), page.count("<svg")) == (3, 1)
    assert "<b>pump</b> accounts for the most downtime" in page

    assert invoke(EXAMPLE, "--runs", 100, "--no-report", "--out", tmp_path / "out").exit_code == 0
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["availability.json"]


def test_a_fit_is_found_from_the_file_and_names_stay_text(tmp_path):
    constant_rate().save(tmp_path / "plant" / "fit")
    names = ["<script>", r"$\x_1$"]
    tables = [f"[components.'{x}']\nfit = 'fit'\nrepair = {{dist='fixed', value=9}}" for x in names]
    head = f"horizon = 900\nstructure = {{ series = ['{names[0]}', '{names[1]}'] }}"
    (tmp_path / "plant" / "system.toml").write_text("\n".join([head, *tables]))
    done = invoke(tmp_path / "plant" / "system.toml", "--runs", 400, "--out", tmp_path / "out")
    assert "95% interval" in done.output
    numbers, page = saved(tmp_path / "out")
    assert numbers["blocks"]["block"] == names
    assert "<script>" not in page
    assert "from the parameters" in page
    assert page.count('class="detail">95% interval') == 3  # No run is free of failures.
    assert numbers["intervals"]["availability"][0] == numbers["uncertainty"]["lower"]


@pytest.mark.parametrize(
    ("text", "undefined"),
    [
        ("structure = 'a'\n[components.a]\nlife = {dist='fixed', value=99}", "crew_use"),
        ("crews = 1\n[fleet]\nfailures = {beta=1, theta=1e30}", "waiting"),
    ],
)
def test_a_result_in_which_nothing_fails_is_still_reported(tmp_path, text, undefined):
    (tmp_path / "s.toml").write_text(f"horizon = 5\n{text}\nrepair = {{dist='fixed', value=1}}")
    done = invoke(tmp_path / "s.toml", "--runs", 50, "--out", tmp_path)
    assert (done.exit_code, "too few" in done.stderr) == (0, True)
    numbers, page = saved(tmp_path)
    assert numbers[undefined] is None
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


def test_bad_input_exits_with_2_and_touches_nothing(tmp_path):
    done = invoke(tmp_path / "none.toml", "--out", tmp_path / "out")
    assert (done.exit_code, "none.toml does not exist" in done.stderr) == (2, True)
    (tmp_path / "report.html").write_text("a fit's")
    assert invoke(EXAMPLE, "--out", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a fit's"]
