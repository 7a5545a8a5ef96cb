"""Whether a CRIU works here, found by moving a small process that has a TCP connection.

``criu check`` is not enough. It passes a CRIU that then fails at the first TCP socket, or whose
restored processes crash under this C library. This module is the program of a sandbox.
"""

import contextlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network import checkpoints, sandbox

_PATIENCE = 30.0
_FOLDER = Path(sandbox.RUNTIME_DIR, "trial")
_SUBJECT = """
import os, socket, time
listener = socket.create_server(("127.0.0.1", 0))
one = socket.create_connection(listener.getsockname())
other, _ = listener.accept()
one.sendall(b"before")
os.makedirs("ready", exist_ok=True)
while not os.path.exists("restored"):
    time.sleep(0.01)
one.sendall(b" after")
if other.recv(12, socket.MSG_WAITALL) == b"before after":
    os.mkdir("heard")
"""


def _await(name: str, otherwise: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not (_FOLDER / name).exists():
        if time.monotonic() > deadline:
            raise RunError(otherwise)
        time.sleep(0.01)


def _start_subject() -> "subprocess.Popen[bytes]":
    """As a lab's server is: the first of a PID namespace, in a session of its own."""
    linux.unshare(linux.CLONE_NEWPID)
    null, command = subprocess.DEVNULL, [sys.executable, "-IS", "-c", _SUBJECT]
    return subprocess.Popen(
        command, cwd=_FOLDER, stdin=null, stdout=null, stderr=null, start_new_session=True
    )


def _try() -> None:
    sandbox.prepare()
    checkpoints.set_up()
    (images := _FOLDER / "images").mkdir(parents=True)
    with ThreadPoolExecutor(1) as thread:  # which cannot undo unshare()
        subject = thread.submit(_start_subject).result()
    _await("ready", "the process to try it on did not start")
    with contextlib.closing(checkpoints.checkpoint(subject.pid, images)) as checkpoint:
        checkpoint.await_hold()
        checkpoint.complete()
    subject.kill()
    subject.wait()
    with contextlib.closing(checkpoints.restore(images)) as restore:
        restore.await_hold()
        restore.complete()
    (_FOLDER / "restored").touch()
    _await("heard", "a process that it restored crashed, or lost its TCP connection")


def main() -> None:
    """Its argument is the CRIU. It ends with status 1 and the cause if that does not work."""
    os.environ["CDSMA_CRIU"] = sys.argv[1]
    try:
        _try()
    except checkpoints.Failed as failure:
        sys.exit(failure.cause)
    except (RunError, OSError) as error:
        sys.exit(str(error))
