"""The errors and warnings that jplp raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits with 2."""


class EngineError(RuntimeError):
    """Stan could not be found, built or run."""


class JplpWarning(UserWarning):
    """Something about the data or a fit that a reader of the results must know."""


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest match and the choices."""
    choices = list(valid)
    near = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    shown = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    listing = f"Choose from: {shown}." if choices else "There are none to choose from."
    return InputError(f"Unknown {what} {name!r}.{hint} {listing}")
