"""The command line: a thin layer over the Python API.

A command imports the library inside its body, so that `--help` answers at once.
"""
