"""CRIU's two jobs: to checkpoint a tree of processes into files, and restore it from them.

Both jobs stop short of their last step and wait for a word. A checkpoint leaves the processes
frozen, and then ends them or lets them go on. A restore leaves the new ones frozen, and then starts
or ends them. So there is always one copy that can run, and never two that do.
"""

import contextlib
import os
import re
import select
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network.criu import TIMEOUT, program, version_of
from testbed.network.programs import search_path
from testbed.network.sandbox import RUNTIME_DIR
from testbed.network.switches import NICENESS

_TOOLS = Path(RUNTIME_DIR, "criu")
_HOLD = """#!/bin/sh
[ "$CRTOOLS_SCRIPT_ACTION" = "$CDSMA_HOLD_AT" ] || exit 0
echo >"$CDSMA_HELD" && read -r word <"$CDSMA_WORD" && [ "$word" = go ]
"""
_NO_LOCK = ("--network-lock", "skip")
"""Or it starts two programs for each connection. CRIU has it from 3.19, but not in its help."""
_LOOK_UP = 0.02
_HARMLESS = ("exited, status", "rlimit: Can't setup")
"""Errors after which it goes on: a helper that is absent, and a limit that it cannot raise."""


class Failed(RunError):
    def __init__(self, task: str, cause: str) -> None:
        super().__init__(f"CRIU could not {task} the server: {cause}")
        self.cause = cause


def _cause(output: bytes, status: int | None) -> str:
    """CRIU's first errors, without their places in its source."""
    text = output.decode(errors="replace")
    errors = re.findall(r"Error \([^)]*\): *(.*)", text) or text.strip().splitlines()[-1:]
    errors = [line for line in errors if not line.startswith(_HARMLESS)]
    words = "; ".join(dict.fromkeys(line.strip().rstrip(".") for line in errors[:2]))
    return words or ("it did not finish" if status is None else f"it ended with status {status}")


def set_up() -> None:
    """Inside a sandbox, before the first job."""
    _TOOLS.mkdir()
    (_TOOLS / "hold").write_text(_HOLD)
    (_TOOLS / "hold").chmod(0o755)
    # The caller keeps packets from the sockets. A CRIU that cannot be told so calls these.
    for name in ("iptables", "ip6tables"):
        (_TOOLS / name).symlink_to(shutil.which("true") or "/bin/true")
    # It probes the kernel once and keeps the answers in /run, which is no work for a pause.
    command = [program(), "check", "--no-default-config"]
    said = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if said.returncode:
        raise Failed("checkpoint", _cause(said.stdout, said.returncode))


class Job:
    """One run of CRIU, in this thread's network namespace, which must be the processes' own."""

    def __init__(self, verb: str, images: Path, *options: str) -> None:
        self._verb = verb
        self._log = linux.memfd_create("criu.log")
        self._held, self._word = os.pipe(), os.pipe()
        path, ours = program(), f"/proc/{os.getpid()}/fd"
        command = [path, verb, "--no-default-config", "--images-dir", str(images), *options]
        command += ["--work-dir", str(_TOOLS), "--action-script", str(_TOOLS / "hold")]
        command += ["--tcp-established", "--manage-cgroups=ignore"]
        if version_of(path, *_NO_LOCK):
            command += _NO_LOCK
        environment = {
            **os.environ,
            "PATH": f"{_TOOLS}:{search_path()}",
            "CDSMA_HOLD_AT": f"post-{verb}",
            "CDSMA_HELD": f"{ours}/{self._held[1]}",
            "CDSMA_WORD": f"{ours}/{self._word[0]}",
        }
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log, env=environment
        )
        with contextlib.suppress(PermissionError, ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, NICENESS)
        self._told = False

    def await_hold(self, check: Callable[[], None] = lambda: None) -> None:
        """Return when only the last step is left. ``check`` can end the wait by raising."""
        deadline = time.monotonic() + TIMEOUT
        waiting = select.poll()
        waiting.register(self._held[0], select.POLLIN)
        while not waiting.poll(1000 * _LOOK_UP):
            check()
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise self._failure()

    def check_holding(self) -> None:
        if self._process.poll() is not None:
            raise self._failure()

    def complete(self) -> None:
        """Take the last step: end the old processes, or start the new ones."""
        if self._finish(b"go\n"):
            raise self._failure()

    def close(self) -> None:
        """Unless it is complete, undo it: the old processes go on, or the new ones end."""
        try:
            self._finish(b"stop\n")
        finally:
            for descriptor in (self._log, *self._held, *self._word):
                os.close(descriptor)

    def _finish(self, word: bytes) -> int:
        if not self._told:
            self._told = True
            os.write(self._word[1], word)
        # Popen.wait with a timeout sleeps ever longer between looks, and clients are waiting.
        deadline = time.monotonic() + TIMEOUT
        while (status := self._process.poll()) is None:
            if time.monotonic() > deadline:
                self._process.kill()
            time.sleep(0.001)
        return status

    def _failure(self) -> Failed:
        cause = _cause(os.pread(self._log, 1 << 20, 0), self._process.poll())
        task = "checkpoint" if self._verb == "dump" else self._verb
        return Failed(task, cause)


def checkpoint(pid: int, images: Path) -> Job:
    """Begin to checkpoint the PID namespace whose first process is ``pid``."""
    # A file that is open but deleted exists nowhere else, so it travels in the image.
    return Job("dump", images, "--tree", str(pid), "--ghost-limit", "1G")


def restore(images: Path) -> Job:
    """Begin to restore. Once it is complete, ``restored_pid`` is the first process."""
    (_TOOLS / "pid").unlink(missing_ok=True)
    return Job("restore", images, "--restore-detached", "--pidfile", str(_TOOLS / "pid"))


def restored_pid() -> int:
    return int((_TOOLS / "pid").read_text())
