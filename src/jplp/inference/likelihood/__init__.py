"""The likelihood: exposures from the data, and the log-likelihood by driver or by shift."""
