"""The command line. Each command is a module with a function `command` and a list `EXAMPLES`.

Those modules import anything heavy inside `command`, so that `--help` is instant.
"""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn, cast

import typer
from typer.core import TyperGroup, TyperOption

from vqframe import __version__
from vqframe.cli.output import clear_progress, say, showing_warnings
from vqframe.errors import VqframeError
from vqframe.extras import missing_message

COMMANDS = {
    "Pictures and video": ("encode", "decode", "info", "eval"),
    "Models": ("train", "export"),
    "Hardware": ("rtl", "sim", "synth", "memory"),
    "Getting started": ("demo", "doctor"),
}
EXAMPLES = [
    "vqframe encode photo.png photo.vqf",
    "vqframe decode photo.vqf back.png",
    "vqframe rtl --top encoder --max-width 1920 --out rtl",
    "vqframe sim photo.png",
]
_SETTINGS: dict[str, Any] = {"help_option_names": ["-h", "--help"]}


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs one command. Bad input ends in one line on standard error and exit status 1."""
    # As an exception, termination unwinds through the code that removes unfinished outputs.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with showing_warnings():
            try:
                build_command()(args=arguments, prog_name="vqframe")
            finally:
                clear_progress()
    except (VqframeError, OSError, ModuleNotFoundError, MemoryError) as error:
        if os.environ.get("VQFRAME_DEBUG"):
            raise
        say(f"error: {_explain(error)}")
    finally:
        signal.signal(signal.SIGTERM, previous)
    sys.exit(1)


def build_command() -> TyperGroup:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings=_SETTINGS,
    )
    app.callback(epilog=_epilog(EXAMPLES))(_root)
    for panel, names in COMMANDS.items():
        for name in names:
            module = import_module(f"{__name__}.{name}")
            app.command(name, epilog=_epilog(module.EXAMPLES), rich_help_panel=panel)(module.command)
    group = cast(TyperGroup, typer.main.get_command(app))
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(command.context_class(command, **_SETTINGS)):
            if isinstance(parameter, TyperOption) and parameter.is_flag:
                parameter.metavar = ""  # or the help would show <bool>, as if a flag took a value
    return group


def _show_version(asked: bool) -> None:
    if asked:
        print(f"vqframe {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A learned frame-buffer codec at exactly 6 bits a pixel, that turns into hardware."""


def _epilog(examples: Sequence[str]) -> str:
    return "\n  ".join(["Examples:", *examples])


def _explain(error: Exception) -> str:
    match error:
        case ModuleNotFoundError(name=str(module)):
            return missing_message(module)
        case OSError(strerror=str(reason), filename=name):
            return f"{name}: {reason}" if name else reason
        case MemoryError():
            return "out of memory"
    return str(error)
