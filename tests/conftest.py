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


@pytest.fixture(params=["stanli", "cmdstan"])
def engine(request):
    """The name of each engine that is installed."""
    if request.param == "cmdstan" and not cmdstan.is_usable():
        pytest.skip("CmdStan is not installed; set CMDSTAN to run these on it too")
    return request.param
