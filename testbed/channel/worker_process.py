"""The sandbox with the worker in it, which can start before there is a plan.

Loading libraries is half of a small lab's start. So a command that is about to need a lab starts
its worker first, and the two load side by side. Until it is given its orders the worker does
nothing else.
"""

import contextlib
import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cdsma.errors import RunError
from host_daemon import linux
from testbed.interpreter import module_command
from testbed.network.init import share_folders_in_memory
from testbed.network.programs import last_words
from testbed.network.sandbox import Sandbox

_LONGEST_ORDERS = 1 << 16


class Orders(NamedTuple):
    """What the worker needs to start the controller and the zygote."""

    logs: str | None
    controller: str
    switches: int
    user_service: bool
    app: str | None
    services: int


class WorkerProcess:
    def __init__(self, *, detach: bool = False) -> None:
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        # The worker's own output, to quote if it dies. With no name, it leaves no file.
        self._scratch = linux.memfd_create("lab.log")
        self._logs = [Path(f"/proc/self/fd/{self._scratch}")]
        try:
            with theirs:
                command = module_command("testbed.worker.main", theirs.fileno())
                self.sandbox = Sandbox(
                    command, log=self._logs[0], pass_fds=[theirs.fileno()], detach=detach
                )
        except BaseException:
            self._close()
            raise

    def begin(self, orders: Orders, listener: socket.socket) -> None:
        if orders.logs is not None:
            self._logs.append(Path(orders.logs, "lab.log"))
        # If it has died already, the first request says so, with its last words.
        with self._logs[-1].open("ab") as log, contextlib.suppress(ConnectionError):
            descriptors = [listener.fileno(), log.fileno()]
            socket.send_fds(self._socket, [json.dumps(orders).encode()], descriptors)

    def last_words(self) -> str:
        return last_words(*self._logs)

    def kill(self) -> None:
        self.sandbox.kill()
        self._close()

    def _close(self) -> None:
        self._logs = []
        self._socket.close()
        os.close(self._scratch)


def await_orders(descriptor: int) -> tuple[Orders, socket.socket]:
    """The worker's side. Returns its orders and the lab's socket, and logs where it is told to."""
    with socket.socket(fileno=descriptor) as parent:
        data, descriptors, _, _ = socket.recv_fds(parent, _LONGEST_ORDERS, 2)
    if not data:
        raise SystemExit
    share_folders_in_memory()  # the run's folder is newer than the sandbox
    listener, log = descriptors
    os.set_inheritable(listener, False)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.close(log)
    return Orders(*json.loads(data)), socket.socket(fileno=listener)


_early: list[WorkerProcess] = []


@contextlib.contextmanager
def early_start() -> Iterator[None]:
    """Start a worker now, for the first lab of this block. If none comes, it is ended unused."""
    # Why this machine cannot run a lab is for the lab's own checks to say.
    with contextlib.suppress(RunError, OSError):
        _early.append(WorkerProcess())
    try:
        yield
    finally:
        while _early:
            _early.pop().kill()


def new_worker(*, detach: bool) -> WorkerProcess:
    return _early.pop() if _early and not detach else WorkerProcess(detach=detach)
