"""The `jplp` command: finds the subcommands, and turns errors into messages and exit statuses."""

import warnings
from importlib import import_module
from typing import Any

import click

from jplp import __version__
from jplp.errors import EngineError, InputError, JplpWarning

# Each is the `command` of the module of that name.
COMMANDS = (
    "simulate", "trips", "check", "fit", "report", "compare", "predict", "recover", "sbc",
    "availability",
)  # fmt: skip


class _Refusal(click.ClickException):
    exit_code = 2


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"jplp.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", JplpWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (InputError, EngineError, OSError) as error:
                raise _Refusal(str(error)) from error
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                ctx.exit(130)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="jplp")
def main() -> None:
    """Bayesian analysis of recurrent events under fatigue and recovery.

    Exit status: 0 done, 1 a calibration check rejected, 2 bad input.
    """
