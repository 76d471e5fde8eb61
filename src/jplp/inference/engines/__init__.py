"""The Stan engines, behind one interface."""

from jplp.errors import unknown
from jplp.inference.engines.base import Engine
from jplp.inference.engines.embedded import Embedded

ENGINES = ("auto", "cmdstan", "stanli")


def get_engine(name: str) -> Engine:
    """An engine by name. "auto" is CmdStan where a usable one is installed, and else stanli."""
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name != "stanli":
        from jplp.inference.engines import cmdstan

        if name == "cmdstan" or cmdstan.is_usable():
            return cmdstan.CmdStan()
    return Embedded()
