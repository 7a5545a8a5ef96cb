"""The ``cdsma`` command: runs a subcommand, and turns failures into messages and exit codes."""

import contextlib
import io
import os
import signal
import sys

from cdsma.errors import InputError, RunError


def _early_start(command: str | None) -> contextlib.AbstractContextManager[None]:
    for_help = {"-h", "--help", "--help-all"} & {*sys.argv}
    if command not in ("demo", "run") or sys.platform != "linux" or for_help:
        return contextlib.nullcontext()
    from testbed.channel.worker_process import early_start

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
            from testbed.cli.commands import build_app, complete

            if command == "--complete":
                print(*complete(sys.argv[2:]), sep="\n", end="")
                sys.exit(0)
            build_app(command)(prog_name="cdsma")
    except (InputError, RunError, OSError) as error:
        from testbed.cli.output import complain

        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
