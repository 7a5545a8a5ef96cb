"""The ``cdsma`` command: finds the subcommand, and turns failures into messages and exit codes."""

import contextlib
import io
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from cdsma.errors import InputError, RunError
from testbed.cli.output import complain
from testbed.lab.python import load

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


def _early_start(command: str | None) -> contextlib.AbstractContextManager[None]:
    if command not in ("demo", "run") or sys.platform != "linux" or {"-h", "--help"} & {*sys.argv}:
        return contextlib.nullcontext()
    from testbed.lab.worker_process import early_start

    return early_start()


def main() -> None:
    # A lab forks, and the cores are needed for packets rather than for idle BLAS threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, signal.default_int_handler)
    command = sys.argv[1] if len(sys.argv) > 1 else None
    try:
        with _early_start(command):
            build_app(command)(prog_name="cdsma")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except (RunError, OSError) as error:
        complain(str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
