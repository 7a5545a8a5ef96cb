"""The command line, in this process for speed or in its own where the process matters."""

import contextlib
import io
import json
import secrets
import subprocess
import sys
from typing import NamedTuple
from unittest import mock

from testbed.cli.main import main
from testbed.lab import Lab

CDSMA = [sys.executable, "-m", "testbed"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cdsma(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["cdsma", *map(str, arguments)]),
        mock.patch("signal.signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            return Outcome(int(end.code or 0), out.getvalue(), err.getvalue())
    raise AssertionError("the command line always exits")


def cdsma_process(*arguments, stdin="", **options):
    command = [*CDSMA, *map(str, arguments)]
    done = subprocess.run(
        command, input=stdin, capture_output=True, text=True, timeout=150, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return Outcome(done.returncode, done.stdout, done.stderr)


@contextlib.contextmanager
def lab_name():
    """A name that no other lab has. A lab that is left under it is ended."""
    name = f"test-{secrets.token_hex(4)}"
    try:
        yield name
    finally:
        if name in Lab.names():
            Lab.attach(name).close()
