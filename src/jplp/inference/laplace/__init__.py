"""Laplace approximations: the search for modes, and the proposal that is built on them."""
