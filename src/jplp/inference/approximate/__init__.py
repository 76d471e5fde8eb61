"""Shortcuts that make the likelihood cheap on large data, and the check of their error."""
