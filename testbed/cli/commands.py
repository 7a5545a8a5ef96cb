"""The table of subcommands, and the Typer app that is made from it."""

from importlib.metadata import version
from typing import Annotated, Any

import typer

from testbed.cli.help import ALL, Command, Group
from testbed.interpreter import load

_RUN, _LAB, _OTHER = "Experiments", "A lab that stays up", "Maps, results and the machine"

# name: (module in testbed.cli, attribute, help panel, summary).
# Only the command in use is imported.
COMMANDS = {
    "demo": ("demo", "demo", _RUN, "Watch a service find its place in Europe's research network."),
    "run": ("run", "run", _RUN, "Run one search on real packets."),
    "simulate": ("simulate", "simulate", _RUN, "Run one search on the graph model, with no root."),
    "compare": ("compare", "compare", _RUN, "Compare single-path with ECMP, or any two settings."),
    "reproduce": ("reproduce", "reproduce", _RUN, "Make the paper's tables and figures."),
    "up": ("labs", "up", _LAB, "Start a lab."),
    "status": ("status", "status", _LAB, "Show where the service is, and what is wrong."),
    "exec": ("labs", "exec_", _LAB, "Run a command at a node."),
    "shell": ("shell", "shell", _LAB, "Open Mininet's CLI."),
    "event": ("event", "app", _LAB, "Shift demand, break something, or move the service."),
    "capture": ("capture", "capture", _LAB, "Print or save packets."),
    "web": ("labs", "web", _LAB, "Serve the live page."),
    "down": ("labs", "down", _LAB, "End the lab, and save its result."),
    "topo": ("topo", "app", _OTHER, "Find, inspect and convert maps."),
    "report": ("report", "report", _OTHER, "Draw the report on a study or a run."),
    "replay": ("replay", "replay", _OTHER, "Save a run as a page that plays it again."),
    "doctor": ("doctor", "doctor", _OTHER, "Check that this machine can run a lab."),
    "completion": (
        "completion",
        "completion",
        _OTHER,
        "Make the Tab key complete commands and maps.",
    ),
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
    """A live service finds its own best place in an ISP network."""


def build_app(only: str | None = None) -> typer.Typer:
    """The command line, with one command if ``only`` names one, and otherwise with all."""
    app = typer.Typer(
        cls=Group,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help", ALL]},
    )
    for name in [only] if only in COMMANDS else COMMANDS:
        module, attribute, panel, summary = COMMANDS[name]
        command = getattr(load(f"testbed.cli.{module}"), attribute)
        listed: dict[str, Any] = {"name": name, "short_help": summary, "rich_help_panel": panel}
        if isinstance(command, typer.Typer):
            for inner in command.registered_commands:
                inner.cls = Command
            app.add_typer(command, cls=Group, **listed)
        else:
            context = getattr(command, "context_settings", None)
            app.command(cls=Command, context_settings=context, **listed)(command)
    return app


def complete(words: list[str]) -> list[str]:
    """What the last of the words after ``cdsma`` can become."""
    from testbed.cli.completion import candidates

    if len(words) < 2:
        begun = "".join(words)
        offered = ["--help", "--version"] if begun.startswith("-") else COMMANDS
        return [word for word in offered if word.startswith(begun)]
    return candidates(typer.main.get_command(build_app(words[0])), words)
