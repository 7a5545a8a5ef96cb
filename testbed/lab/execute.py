"""Running a command at a node as if it were this process: its terminal, signals and status.

``Lab.command`` leaves a parent outside the lab, which passes on no signal and, while it is
suspended, keeps the lab from ending. Here the command's parent is a minder inside the lab.
"""

import contextlib
import fcntl
import os
import select
import signal
import socket
import subprocess
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

import topologies
from cdsma.errors import RunError
from host_daemon import linux
from testbed.network.init import TEMPORARY_DIR
from testbed.network.programs import find_program
from testbed.network.switches import CONTROL_NAMESPACE

if TYPE_CHECKING:
    from testbed.lab import Lab

CONTROLLER = "@controller"
"""In place of a node: where the Ryu apps run, and their REST ports are."""

_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_SENT_BY_THE_KERNEL = 0x80


def namespace_of(lab: "Lab", node: str, router: bool) -> str:
    if node == CONTROLLER and node not in lab.plan.graph:
        return CONTROL_NAMESPACE
    number = list(lab.plan.graph).index(topologies.find_node(lab.plan.graph, node))
    return f"{'r' if router else 'h'}{number}"


def execute(lab: "Lab", node: str, argv: Sequence[str], *, router: bool = False) -> int:
    """The command's exit status, or 128 + N after signal N. For a process that then exits."""
    namespace = namespace_of(lab, node, router)
    command = [find_program("ip"), "netns", "exec", namespace, find_program("env"), "--", *argv]
    ours, theirs = socket.socketpair()
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_PASSED_ON, signal.SIGIO})
    with open(f"/proc/{lab.pid}/ns/pid") as pids, open(f"/proc/{lab.pid}/ns/mnt") as mounts:
        linux.setns(pids.fileno(), linux.CLONE_NEWPID)
        if (go_between := os.fork()) == 0:
            ours.close()
            try:
                # Once orphaned, the minder is the child of the lab's first process.
                if os.fork() == 0:
                    folder = os.getcwd()
                    linux.setns(mounts.fileno(), linux.CLONE_NEWNS)
                    os.chdir(folder)
                    with open("/proc/1/ns/ipc") as shared_memory:
                        linux.setns(shared_memory.fileno(), linux.CLONE_NEWIPC)
                    os.environ["TMPDIR"] = TEMPORARY_DIR
                    _mind(command, theirs)
            except OSError:
                traceback.print_exc(0)
            finally:
                os._exit(0)
    theirs.close()
    os.waitpid(go_between, 0)
    with ours:
        return _await_status(ours)


def _await_status(minder: socket.socket) -> int:
    fcntl.fcntl(minder, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(minder, fcntl.F_SETFL, os.O_ASYNC)
    while not select.select([minder], [], [], 0)[0]:
        heard = signal.sigwaitinfo({*_PASSED_ON, signal.SIGIO})
        # A terminal's Ctrl-C has reached the command by itself.
        if heard.si_signo != signal.SIGIO and heard.si_code != _SENT_BY_THE_KERNEL:
            with contextlib.suppress(OSError):
                minder.send(bytes([heard.si_signo]))
    with contextlib.suppress(ConnectionError):
        if status := minder.recv(1):
            return status[0]
    raise RunError("The lab ended before the command did.")


def _mind(command: list[str], caller: socket.socket) -> None:
    process = subprocess.Popen(
        command, preexec_fn=lambda: signal.pthread_sigmask(signal.SIG_SETMASK, ())
    )
    ended = linux.pidfd_open(process.pid)
    while ended not in select.select([ended, caller.fileno()], [], [])[0]:
        if not (wanted := caller.recv(1)):  # the caller was killed
            process.kill()
            return
        process.send_signal(wanted[0])
        if process.returncode is not None:
            break
    status = process.wait()
    caller.send(bytes([status if status >= 0 else 128 - status]))
