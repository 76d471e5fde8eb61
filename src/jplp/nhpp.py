"""Any non-homogeneous Poisson process: expected counts, count probabilities and simulation."""

from jplp.processes.nhpp import NHPP, Events

__all__ = ["NHPP", "Events"]
