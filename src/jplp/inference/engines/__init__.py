"""The Stan engines, behind one interface."""

from jplp.errors import unknown
from jplp.inference.engines.base import Engine

ENGINES = ("auto", "cmdstan", "stanli")


def get_engine(name: str) -> Engine:
    """An engine by name. "auto" is CmdStan where a usable one is installed, and else stanli."""
    from jplp.inference.engines import cmdstan, embedded

    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name == "cmdstan" or (name == "auto" and cmdstan.is_usable()):
        return cmdstan.CmdStan()
    return embedded.Embedded()
