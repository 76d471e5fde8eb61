import os
from pathlib import Path

import pytest
from hypothesis import settings

from jplp.inference.engines import cmdstan

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """Other people's data, which are not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data sets are not beside this checkout")
    return folder


@pytest.fixture
def with_cmdstan(request):
    """Skips a test without CmdStan. Each program takes a while to compile, so only tests that are
    marked `cmdstan_in_ci` run unasked, and in CI those may not be skipped."""
    essential = request.node.get_closest_marker("cmdstan_in_ci") is not None
    if not cmdstan.is_usable():
        if essential and os.environ.get("CI", "").lower() == "true":
            pytest.fail("CI must run this on CmdStan, which is not installed. See .ci/run.")
        pytest.skip("CmdStan is not installed")
    if not (essential or request.config.getoption("all_cmdstan")):
        pytest.skip("this runs on CmdStan with --all-cmdstan")


@pytest.fixture(params=["stanli", "cmdstan"])
def engine(request):
    """The name of each engine."""
    if request.param == "cmdstan":
        request.getfixturevalue("with_cmdstan")
    return request.param
