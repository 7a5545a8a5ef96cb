"""Getting a CRIU that works on this machine, and saying why a server cannot move with it."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

from cdsma.errors import InputError, RunError
from host_daemon import linux
from testbed.interpreter import module_command
from testbed.network import remedies
from testbed.network.programs import last_words, search_path
from testbed.network.sandbox import Sandbox

TIMEOUT = 120.0
FETCHED = Path("/var/cache/cdsma/criu/criu")

_ATTACH = "--migrate attach needs no CRIU, and moves no state."
_NEEDS = (((6, 16), "4.2"), ((6, 13), "4.1"), ((0,), "3.17"))
"""The oldest CRIU that works from each version of Linux on."""
_OF_THE_KERNEL = Path("/proc/sys/kernel/ns_last_pid")
"""It exists if the kernel was built with CONFIG_CHECKPOINT_RESTORE."""
_CAP_SYS_RESOURCE = 24
_UNMOVABLE = {
    r"io_uring": "uses io_uring, as recent versions of Node.js do",
    r"file.lock": "holds a lock on a file, as SQLite does",
    r"\btty\b": "has a terminal open",
}
"""What CRIU's errors mean of the server."""


def find() -> str | None:
    """The user's choice, or else one that was fetched since the system's would not do."""
    chosen = os.environ.get("CDSMA_CRIU")
    if not chosen and FETCHED.exists():
        return str(FETCHED.resolve())
    if found := shutil.which(chosen or "criu", path=search_path()):
        return os.path.abspath(found)
    if chosen:
        raise InputError(f"CDSMA_CRIU is {chosen!r}, which is not a program.")
    return None


def program() -> str:
    if (found := find()) is None:
        raise RunError("CRIU has gone from this machine.")
    return found


@functools.cache
def version_of(path: str, *options: str) -> str:
    """What it prints as its version, which is nothing if it refuses the options."""
    command = [path, *options, "--version"]
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"{path} cannot be run: {error}") from None


def version(path: str) -> str:
    found = re.search(r"\d+(\.\d+)+", version_of(path))
    return found[0] if found else "of unknown version"


def require() -> None:
    """Outside the sandbox: see that a CRIU works. Under the launcher, fetch one if need be."""
    try:
        describe()
    except InputError:
        if not _can_fetch():
            raise
        checkout, had = os.environ["CDSMA_CHECKOUT"], find()
        why = f"CRIU {version(had)} does not work here" if had else "CRIU is missing"
        os.write(2, f"cdsma: {why}, so a recent one is fetched from the mirror\n".encode())
        # It says what it does and why it fails, but not on the output that --json keeps clean.
        fetch = ["sh", f"{checkout}/scripts/setup/fetch-criu", checkout, str(FETCHED.parent)]
        subprocess.run(fetch, stdin=subprocess.DEVNULL, stdout=2)
        describe(fetched=True)


def describe(*, fetched: bool = False) -> str:
    """Which CRIU this is. Raises ``InputError`` unless it works on this machine. It needs root."""
    kernel = os.uname().release
    if not _OF_THE_KERNEL.exists():
        problem = f"Linux {kernel} was built without checkpoints. {remedies.other_kernel()}"
    elif (path := find()) is None:
        problem = f"CRIU is missing. {_remedy(kernel, fetched)}"
    elif complaint := _complaint(path):
        problem = f"CRIU {version(path)} does not work on Linux {kernel}: {complaint}. "
        problem += _remedy(kernel, fetched)
    else:
        return f"CRIU {version(path)} moved a process with its TCP connection"
    raise InputError(f"No server can move as a process on this machine. {problem} {_ATTACH}")


def refusal(cause: str) -> InputError:
    """For a server that failed its trial, where ``require`` has passed."""
    if "rlimit" in cause and not _has_capability(_CAP_SYS_RESOURCE):
        return InputError(
            "This server cannot move as a process, and the machine is the cause: root lacks "
            "CAP_SYS_RESOURCE here, so only a server that runs as root can move. Run all its "
            f"processes as root, or use a machine that has that right. ({cause}.) {_ATTACH}"
        )
    meaning = next((words for sign, words in _UNMOVABLE.items() if re.search(sign, cause)), None)
    return InputError(
        "This server cannot move as a process. CRIU works on this machine, so the server is the "
        + (f"cause: it {meaning}. ({cause}.)" if meaning else f"cause. {cause}.")
        + f" Change how it is started. {_ATTACH}"
    )


def _has_capability(number: int) -> bool:
    effective = Path("/proc/self/status").read_text().partition("CapEff:")[2].split()[0]
    return bool(int(effective, 16) >> number & 1)


def _can_fetch() -> bool:
    launched = "CDSMA_CHECKOUT" in os.environ and os.geteuid() == 0
    return launched and not os.environ.get("CDSMA_CRIU") and _OF_THE_KERNEL.exists()


def _remedy(kernel: str, fetched: bool) -> str:
    if _can_fetch() and not fetched:
        return "A recent one is fetched at the first use of --migrate process."
    numbers = tuple(map(int, re.findall(r"\d+", kernel)[:2]))
    needed = next(oldest for since, oldest in _NEEDS if numbers >= since)
    build = (
        f"This kernel takes CRIU {needed} or later. Build one as https://criu.org/Installation "
        "says, and name it in CDSMA_CRIU."
    )
    if os.environ.get("CDSMA_CRIU"):
        return f"{build} Without that variable, scripts/cdsma fetches one on Debian and Ubuntu."
    return build if fetched else f"On Debian and Ubuntu, scripts/cdsma fetches one. {build}"


@functools.cache
def _complaint(path: str) -> str | None:
    with open(linux.memfd_create("criu.log")) as scratch:
        log = Path(f"/proc/self/fd/{scratch.fileno()}")
        trial = Sandbox(module_command("testbed.network.criu_trial", path), log=log)
        try:
            status = trial.wait(TIMEOUT)
        finally:
            trial.kill()
        return None if status == 0 else last_words(log) or "it did not finish"
