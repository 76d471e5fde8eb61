import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from jplp.inference import diagnostics


@pytest.mark.parametrize("correlation", [-0.4, 0, 0.6, 0.97])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 301)])
@pytest.mark.parametrize("apart", [0, 1])
def test_diagnostics_are_arvizs(correlation, shape, apart):
    noise = np.random.default_rng(1).standard_normal(shape)
    draws = signal.lfilter([1], [1, -correlation], noise).round(2)
    draws[0] += apart
    assert diagnostics.r_hat(draws) == pytest.approx(array_stats.rhat(draws), rel=1e-4)
    assert diagnostics.ess_bulk(draws) == pytest.approx(array_stats.ess(draws), rel=0.01)
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    assert diagnostics.ess_tail(draws) == pytest.approx(tail, rel=0.01)
