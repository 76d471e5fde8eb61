import warnings

import pytest

import jplp


@pytest.fixture(autouse=True)
def _small_studies_warn_that_they_are_small():
    warnings.simplefilter("ignore", jplp.JplpWarning)
