"""The ways of fitting: NUTS, independence Metropolis and maximum likelihood."""
