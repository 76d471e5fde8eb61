"""Checks of the inference: simulate, fit and score, many times over."""
