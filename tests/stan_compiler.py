"""The reference Stan compiler."""

import importlib.util
import os
import subprocess
from pathlib import Path

import pytest


def complaints(source, scratch):
    """Its errors and warnings about a file, whose includes are beside it."""
    httpstan = importlib.util.find_spec("httpstan")
    stanc = os.environ.get("STANC") or (httpstan and Path(httpstan.origin).with_name("stanc"))
    if not stanc:
        pytest.skip("no stanc: set STANC, or install httpstan")
    flags = [f"--include-paths={source.parent}", f"--o={scratch / 'out.hpp'}"]
    done = subprocess.run([stanc, *flags, source], capture_output=True, text=True)
    return done.stderr or ("failed" if done.returncode else "")
