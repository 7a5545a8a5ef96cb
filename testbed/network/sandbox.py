"""Private network, PID, mount and IPC namespaces that vanish with their first process."""

import os
import resource
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network import init, netlink
from testbed.network.init import RUNTIME_DIR
from testbed.network.programs import find_program, search_path

__all__ = ["RUNTIME_DIR", "Sandbox", "enter_command", "prepare"]

# Mininet's mnexec closes every possible descriptor one by one, so more is not better.
OPEN_FILES = 65536

_NAMESPACES = linux.CLONE_NEWNET | linux.CLONE_NEWNS | linux.CLONE_NEWPID | linux.CLONE_NEWIPC
_INIT = (
    f"import sys; sys.path.append({str(Path(__file__).parents[2])!r}); "
    "from testbed.network.init import main; main()"
)


class Sandbox:
    """Runs ``argv`` in new namespaces and a session of its own, with its output in ``log``.

    All that it starts ends when it does, and, unless ``detach`` is set, when the process that
    made the sandbox does, however that dies.
    """

    def __init__(
        self,
        argv: Sequence[str],
        *,
        log: Path,
        pass_fds: Sequence[int] = (),
        detach: bool = False,
    ) -> None:
        reading, errors = os.pipe()
        with open(reading, "rb") as report:
            with ExitStack() as stack:
                stack.callback(os.close, errors)
                output = stack.enter_context(log.open("ab"))
                passed = [*pass_fds, errors]
                creator = "-"
                if not detach:
                    passed.append(linux.pidfd_open(os.getpid()))
                    stack.callback(os.close, passed[-1])
                    creator = str(passed[-1])
                command = [sys.executable, "-ISB", "-c", _INIT, str(errors), creator, *argv]
                # A thread cannot undo unshare(), so one is spent on it.
                with ThreadPoolExecutor(1) as thread:
                    self._init = thread.submit(_spawn, command, output.fileno(), passed).result()
            problem = report.read().decode()
        if problem:
            self.kill()
            raise RunError(f"The lab's sandbox could not start: {problem}")

    @property
    def pid(self) -> int:
        """The sandbox's first process, as seen from outside."""
        return self._init.pid

    def poll(self) -> int | None:
        """The program's exit status (128 + N after signal N), or ``None`` while it runs."""
        return self._init.poll()

    def wait(self, timeout: float | None = None) -> int | None:
        """Like ``poll``, after waiting up to ``timeout`` seconds for the end."""
        try:
            return self._init.wait(timeout)
        except subprocess.TimeoutExpired:
            return None

    def kill(self) -> None:
        """End every process in the sandbox, and return when they are gone."""
        self._init.kill()
        self._init.wait()


def _spawn(command: list[str], output: int, passed: list[int]) -> "subprocess.Popen[bytes]":
    try:
        linux.unshare(_NAMESPACES)
    except OSError as error:
        raise RunError(
            f"The lab's namespaces could not be made ({error.strerror}). "
            "It needs root and, in a container, --privileged."
        ) from error
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        pass_fds=passed,
        start_new_session=True,
        env={**os.environ, "PATH": search_path(), "TMPDIR": init.TEMPORARY_DIR},
    )


def require_sandbox() -> None:
    """Refuse to touch the machine's own network."""
    if init.__name__.encode() not in Path("/proc/1/cmdline").read_bytes():
        raise RunError("A lab's network can only be built inside a Sandbox.")


def prepare() -> None:
    """The first call inside a sandbox: bring up loopback and allow enough open files."""
    require_sandbox()
    netlink.send([netlink.set_link(netlink.LOOPBACK, up=True)])
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, max(hard, OPEN_FILES)))
    except (OSError, ValueError):  # root in a container may not raise the hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def enter_command(pid: int, namespace: str | None) -> list[str]:
    """The prefix that runs a command in a sandbox from outside, in the current directory.

    ``namespace`` is a node's name, such as ``h3`` or ``r3``, or ``None`` for the controller's.
    """
    prefix = [
        find_program("nsenter"),
        f"--target={pid}",
        "--pid",
        "--mount",
        "--net",
        "--ipc",
        "--",
    ]
    # nsenter's own --wd would keep a directory of the outer mount namespace, and break getcwd().
    prefix += [find_program("env"), f"--chdir={os.getcwd()}", "--", f"TMPDIR={init.TEMPORARY_DIR}"]
    if namespace is not None:
        prefix += [find_program("ip"), "netns", "exec", namespace]
    return prefix
