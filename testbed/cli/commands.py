"""The table of subcommands, and the Typer app that is made from it."""

from importlib.metadata import version
from typing import Annotated

import typer

from testbed.interpreter import load

_RUN, _LAB, _OTHER = "Experiments", "A lab that stays up", "Maps, results and the machine"

# name: (module in testbed.cli, attribute, help panel). Only the command in use is imported.
COMMANDS = {
    "demo": ("run", "demo", _RUN),
    "run": ("run", "run", _RUN),
    "simulate": ("simulate", "simulate", _RUN),
    "compare": ("compare", "compare", _RUN),
    "reproduce": ("reproduce", "reproduce", _RUN),
    "up": ("labs", "up", _LAB),
    "status": ("status", "status", _LAB),
    "exec": ("labs", "exec_", _LAB),
    "shell": ("shell", "shell", _LAB),
    "event": ("event", "app", _LAB),
    "capture": ("capture", "capture", _LAB),
    "web": ("labs", "web", _LAB),
    "down": ("labs", "down", _LAB),
    "topo": ("topo", "app", _OTHER),
    "report": ("report", "report", _OTHER),
    "replay": ("replay", "replay", _OTHER),
    "doctor": ("doctor", "doctor", _OTHER),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print("cdsma", version("cdsma"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A live service finds its own best place in an ISP network. Start with `cdsma demo`."""


def build_app(only: str | None = None) -> typer.Typer:
    """The command line, with one command if ``only`` names one, and otherwise with all."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [only] if only in COMMANDS else COMMANDS:
        module, attribute, panel = COMMANDS[name]
        command = getattr(load(f"testbed.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            context = getattr(command, "context_settings", None)
            app.command(name, rich_help_panel=panel, context_settings=context)(command)
    return app
