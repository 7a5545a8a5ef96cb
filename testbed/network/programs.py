"""Finding and running the system's network tools."""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from cdsma.errors import InputError, RunError
from host_daemon import linux
from testbed.network import remedies

_CHECK_EVERY = 0.2

PACKAGES = {
    "env": "coreutils",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "mnexec": "mininet",
    "nft": "nftables",
    "nsenter": "util-linux",
    "ovs-dpctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "stdbuf": "coreutils",
    "tc": "iproute2",
}
"""Every program that the network needs, with its Debian and Ubuntu package."""


def search_path() -> str:
    """``PATH`` and the administrator's directories, which ``su`` and cron leave out."""
    folders = [*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/bin", "/bin"]
    return os.pathsep.join(dict.fromkeys(folders))


def find_program(name: str, package: str = "") -> str:
    path = shutil.which(name, path=search_path())
    if path is None:
        remedy = remedies.install([package or PACKAGES.get(name, name)])
        raise InputError(f"{name} is missing. {remedy}")
    return path


def install_on_first_use(program: str, package: str) -> str:
    """The path of a program that only some option needs. Call this outside the sandbox.

    Under the launcher, a missing one is installed, with its service left off. The package needs
    its row in ``scripts/setup/system.txt``.
    """
    checkout = os.environ.get("CDSMA_CHECKOUT")
    if checkout and os.geteuid() == 0 and not shutil.which(program, path=search_path()):
        installer = f"{checkout}/scripts/setup/install-system-packages"
        # It says what it does and why it fails, but not on the output that --json keeps clean.
        subprocess.run(["sh", installer, checkout, package], stdin=subprocess.DEVNULL, stdout=2)
    return find_program(program, package)


def as_file(text: str) -> TextIO:
    """For a program's input. Through a pipe, ``communicate`` sends no more after a timeout."""
    file = open(linux.memfd_create("text"), "w+")  # noqa: SIM115 (the caller closes it)
    file.write(text)
    file.seek(0)
    return file


def run(
    *argv: str,
    script: str = "",
    failure: str | None = None,
    check: Callable[[], None] = lambda: None,
) -> str:
    """Run a program in the calling thread's network namespace, and return its output.

    Raises if its exit status is not 0, or if it writes ``failure`` to standard error. ``check``
    is called first and while the program runs, and can end it by raising.
    """
    check()
    with as_file(script) as source:
        command, pipe = [find_program(argv[0]), *argv[1:]], subprocess.PIPE
        process = subprocess.Popen(command, stdin=source, stdout=pipe, stderr=pipe, text=True)
    with process:
        try:
            while True:
                try:
                    output, errors = process.communicate(timeout=_CHECK_EVERY)
                    break
                except subprocess.TimeoutExpired:
                    check()
        finally:
            process.kill()
    if process.returncode or (failure is not None and failure in errors):
        raise RunError(f"{argv[0]} failed: {errors.strip() or process.returncode}")
    return output


def last_words(*logs: Path) -> str:
    """The last line that a program wrote, to quote when it has died."""
    output = "".join(log.read_text(errors="replace") for log in logs if log.exists())
    return output.strip().rpartition("\n")[2]
